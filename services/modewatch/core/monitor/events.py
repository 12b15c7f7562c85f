"""Turn an estimator's findings into events, with names, times and repeatable ids."""

from dataclasses import dataclass
from typing import Any

from modewatch.core.ids import stable_id
from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.findings import Contradiction, SensorFinding, Switch
from modewatch_schemas.event import (
    EVENT_FORMAT,
    ModeChange,
    OutOfBounds,
    Restart,
    RestartReason,
    SensorChange,
)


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
        }
