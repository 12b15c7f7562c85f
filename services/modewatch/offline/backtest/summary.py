"""What a replay found, in a few figures. It takes the same memory however long the recording is."""

from collections import Counter

import numpy as np

from modewatch.core.monitor.watch import Watch
from modewatch.core.wording import counted, duration, printable
from modewatch.offline.backtest.run import Step
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_schemas.event import ModeChange, OutOfBounds, Restart, SensorChange


class Summary:
    def __init__(self, watch: Watch) -> None:
        self.starts: Counter[str] = Counter()
        """How often each mode was switched to. An asset's first mode is no start."""
        self.findings: Counter[str] = Counter()
        """The events other than mode changes, by the noun for them."""
        self._watch = watch
        self._samples = np.zeros(len(watch.model.modes) - UNDECIDED, np.int64)

    def take(self, step: Step) -> None:
        if step.estimates is not None:
            self._samples += np.bincount(step.estimates.mode - UNDECIDED, minlength=len(self._samples))
        for event in step.events:
            match event:
                case ModeChange() if event.previous is not None:
                    self.starts[event.mode] += 1
                case SensorChange() if event.state != "ok":
                    self.findings["sensor fault"] += 1
                case OutOfBounds():
                    self.findings["out-of-bounds finding"] += 1
                case Restart():
                    self.findings["fresh start"] += 1

    def finish(self) -> None:
        pass

    def seconds(self) -> dict[str | None, float]:
        """The time in each mode, then in `unknown`, then under None while the mode could not be told."""
        period = self._watch.period
        names = self._watch.mode_names.items()
        return {name: float(self._samples[index - UNDECIDED]) * period for index, name in names}

    def lines(self) -> list[str]:
        seconds = self.seconds()
        total = sum(seconds.values())
        found = [
            counted(self.starts.total(), "mode change"),
            *(counted(n, noun) for noun, n in self.findings.items()),
        ]
        lines = [f"{self._watch.estimator.name} found {', '.join(found)} in {duration(total)}"]
        shown = {name: time for name, time in seconds.items() if time or name in self._watch.model.modes}
        width = max(len(printable(name or "undecided")) for name in shown)
        for name, time in shown.items():
            starts = "" if name is None else f"  {counted(self.starts[name], 'start')}"
            label = printable(name or "undecided")
            lines.append(f"  {label:<{width}}  {time / total:6.1%}  {duration(time):>10}{starts}")
        return lines
