"""Turn an estimator's findings into events, with names, times and repeatable ids."""

import math
from dataclasses import dataclass
from typing import Any

from modewatch.core.ids import stable_id
from modewatch.core.monitor.coverage import Lapse
from modewatch.core.monitor.shadow import Dissent
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base import findings
from modewatch_estimators.base.findings import Contradiction, SensorFinding, Switch
from modewatch_schemas.event import (
    EVENT_FORMAT,
    CalibrationChange,
    Disagreement,
    Drift,
    Misfit,
    ModeChange,
    OutOfBounds,
    Restart,
    RestartReason,
    SensorChange,
    Unwatched,
)

_MOST_MISFITS = 5
_LONGEST_DIAGNOSIS = 400


@dataclass(frozen=True, slots=True)
class EventWriter:
    """Writes the events of one asset, for samples counted from `anchor`."""

    watch: Watch
    asset: str
    anchor: float

    def mode_change(self, switch: Switch, previous: str | None, mode: str) -> ModeChange:
        outputs, between = self.watch.model.outputs, switch.between
        return ModeChange(
            **self._header("mode_change", switch.index, previous, mode, round(switch.switched)),
            previous=previous,
            mode=mode,
            switched_at=self.time(switch.switched),
            detected_at=self.time(switch.detected),
            identified_at=self.time(switch.index),
            confidence=None if switch.confidence is None else round(float(switch.confidence), 6),
            evidence=None if switch.evidence is None else [outputs[output] for output in switch.evidence],
            guaranteed=None if switch.guaranteed is None else bool(switch.guaranteed),
            switched_between=None if between is None else (self.time(between[0]), self.time(between[1])),
            decided_by=switch.decided_by,
            misfits=[
                Misfit(outputs[output], _rounded(seen), _rounded(expected))
                for output, seen, expected in switch.misfits[:_MOST_MISFITS]
                if math.isfinite(seen) and math.isfinite(expected)
            ]
            or None,
            diagnosis=switch.diagnosis and switch.diagnosis[:_LONGEST_DIAGNOSIS],
        )

    def sensor_change(self, finding: SensorFinding) -> SensorChange:
        channel = self.watch.channels[finding.channel]
        return SensorChange(
            **self._header("sensor", finding.index, channel, finding.state, int(finding.since)),
            channel=channel,
            state=finding.state,
            since=self.time(finding.since),
            time=self.time(finding.index),
        )

    def out_of_bounds(self, finding: Contradiction) -> OutOfBounds:
        channels = [self.watch.model.outputs[output] for output in finding.outputs]
        header = self._header("out_of_bounds", finding.index, channels)
        return OutOfBounds(**header, channels=channels, time=self.time(finding.index))

    def drift(self, finding: findings.Drift) -> Drift:
        mode, channel = list(self.watch.model.modes)[finding.mode], self.watch.model.outputs[finding.output]
        return Drift(
            **self._header("drift", finding.index, mode, channel),
            mode=mode,
            channel=channel,
            shift=_rounded(finding.shift),
            baseline=_rounded(finding.baseline),
            time=self.time(finding.index),
            ended=bool(finding.ended),
        )

    def calibration_change(self, status: findings.CalibrationStatus) -> CalibrationChange:
        channels = [self.watch.model.outputs[output] for output in status.outputs[:_MOST_MISFITS]]
        header = self._header("calibration", status.index, status.state)
        return CalibrationChange(
            **header, state=status.state, channels=channels, time=self.time(status.index)
        )

    def unwatched(self, lapse: Lapse) -> Unwatched:
        # An outage may be noticed before a fresh start or after it, so its id leaves the anchor out.
        cause, since, until = lapse.cause, lapse.since, lapse.until
        own_id = stable_id(self.asset, self.watch.fingerprint, "unwatched", cause, since, until)
        header = self._header("unwatched", 0)
        header["id"] = own_id
        return Unwatched(
            **header, cause=cause, since=since, time=lapse.time, until=until, detail=lapse.detail
        )

    def disagreement(self, dissent: Dissent) -> Disagreement:
        opinions = self.watch.opinions
        candidate = opinions.candidate if opinions and dissent.source == "candidate" else None
        model_id = candidate.model_id if candidate else None
        return Disagreement(
            **self._header("disagreement", dissent.index, model_id, dissent.source, dissent.until),
            source=dissent.source,
            mode=dissent.mode,
            other=dissent.other,
            since=dissent.since,
            time=self.time(dissent.index),
            until=dissent.until,
            candidate=model_id,
        )

    def restart(self, reason: RestartReason) -> Restart:
        return Restart(**self._header("restart", 0, reason), reason=reason, time=self.anchor)

    def time(self, index: float) -> float:
        return self.anchor + float(index) * self.watch.period

    def _header(self, kind: str, index: int, *content: object) -> dict[str, Any]:
        return {
            "format": EVENT_FORMAT,
            "id": stable_id(self.asset, self.watch.fingerprint, kind, self.anchor, int(index), *content),
            "asset": self.asset,
            "estimator": self.watch.estimator.name,
            "model": self.watch.model_id,
        }


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
