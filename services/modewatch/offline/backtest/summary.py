"""What a replay found of one asset, in a few figures, all of which come from its events."""

from collections import Counter

from modewatch.core.monitor.watch import Watch
from modewatch.core.usage import NOT_WATCHED, UNDECIDED_MODE, Usage, add_stay
from modewatch.core.wording import counted, drift_words, duration, printable
from modewatch.offline.backtest.run import Step
from modewatch.offline.backtest.stay_log import StayLog
from modewatch.offline.recordings.reader import Recording
from modewatch_schemas.event import (
    CalibrationChange,
    Disagreement,
    Drift,
    Event,
    OutOfBounds,
    Restart,
    SensorChange,
)
from modewatch_schemas.fields import UNKNOWN_MODE


class Summary:
    def __init__(self, watch: Watch, recording: Recording) -> None:
        self.estimator, self.modes = watch.estimator.name, list(watch.model.modes)
        self.period, self.start, self.end = (
            recording.period,
            recording.start,
            recording.end + recording.period,
        )
        self.usage = dict.fromkeys([*self.modes, UNKNOWN_MODE, UNDECIDED_MODE, NOT_WATCHED], Usage())
        """`add_stays` fills it, when the replay has finished."""
        self.findings: Counter[str] = Counter()
        """The events other than mode changes, by the noun for them."""
        self.drifts: dict[tuple[str, str], Drift] = {}
        """The latest event of each mode and channel that has drifted."""
        self.reports_drift = "drift" in watch.estimator.reports
        self.calibration_change: CalibrationChange | None = None

    @property
    def seconds(self) -> float:
        return self.end - self.start

    @property
    def changes(self) -> int:
        return sum(usage.entries for usage in self.usage.values())

    def share(self, mode: str) -> float:
        return min(self.usage[mode].seconds / self.seconds, 1.0)

    def shown_usage(self) -> dict[str, Usage]:
        return {name: usage for name, usage in self.usage.items() if any(usage) or name in self.modes}

    def take(self, step: Step) -> None:
        for event in step.events:
            self._note(event)

    def finish(self) -> None:
        pass

    def add_stays(self, log: StayLog) -> None:
        for stay in log.stays:
            add_stay(self.usage, stay, log.outages)

    def lines(self) -> list[str]:
        found = [
            counted(self.changes, "mode change"),
            *(counted(n, noun) for noun, n in self.findings.items()),
        ]
        lines = [f"{self.estimator} found {', '.join(found)} in {duration(self.seconds)}"]
        shown = self.shown_usage()
        width = max(len(printable(name)) for name in shown)
        for name, (seconds, entries) in shown.items():
            count = (
                "" if name in (UNDECIDED_MODE, NOT_WATCHED) else f"  {counted(entries, 'entry', 'entries')}"
            )
            lines.append(
                f"  {printable(name):<{width}}  {self.share(name):6.1%}  {duration(seconds):>10}{count}"
            )
        return [*lines, *(f"  drift: {printable(drift_words(drift))}" for drift in self.drifts.values())]

    def _note(self, event: Event) -> None:
        match event:
            case SensorChange() if event.state != "ok":
                self.findings["sensor fault"] += 1
            case OutOfBounds():
                self.findings["out-of-bounds finding"] += 1
            case Restart():
                self.findings["fresh start"] += 1
            case Disagreement(until=None):
                self.findings["disagreement"] += 1
            case Drift():
                self.drifts[event.mode, event.channel] = event
            case CalibrationChange():
                self.calibration_change = event
