"""Compare a replay with a column of true modes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from modewatch.core.wording import duration
from modewatch.offline.backtest.run import Step
from modewatch.offline.recordings.reader import Recording
from modewatch.offline.recordings.recording import label_codes
from modewatch.simulation.score import Truth, match_changes
from modewatch_schemas.errors import InputError
from modewatch_schemas.event import ModeChange


@dataclass(frozen=True)
class Verdict:
    """How the mode changes compare with the truth. Times are seconds."""

    truth: Truth
    early: float
    """The tolerance: how long before its label a switch may be found."""
    delays: dict[str, float]
    """From the true switch to `identified_at`, by the id of each event that found one."""
    false_ids: set[str]
    missed_switches: list[int]
    """Positions among the stretches of the truth."""
    confusion: Counter[tuple[str, str | None]]
    """Samples by true mode and by the mode that had been reported by then."""

    @property
    def found(self) -> int:
        return len(self.delays)

    @property
    def missed(self) -> int:
        return len(self.missed_switches)

    @property
    def false(self) -> int:
        return len(self.false_ids)

    @property
    def accuracy(self) -> float:
        return (
            sum(count for (true, said), count in self.confusion.items() if true == said)
            / self.confusion.total()
        )

    def delay(self, quantile: float = 0.5) -> float | None:
        return float(np.quantile(list(self.delays.values()), quantile)) if self.delays else None

    def line(self) -> str:
        delay = "" if (median := self.delay()) is None else f", median delay {duration(median)}"
        return (
            f"against the truth: {self.found:,} of {self.found + self.missed:,} switches found, "
            f"{self.false:,} false{delay}, {self.accuracy:.1%} of samples right "
            f"(tolerance: --early {self.early:g})"
        )


class Scorer:
    """Listens to a replay of a recording that was opened with a `truth`. Unlabelled samples do not count."""

    def __init__(self, recording: Recording, early: float = 0.0) -> None:
        if not 0 <= early < np.inf:
            raise InputError(f"--early is {early:g}; give seconds, 0 or more")
        if not recording.labels[-1]:
            raise InputError(f"{recording.name}: the column for --truth is empty; name another")
        self._labels, self._period, self._early = recording.labels[-1], recording.period, early
        self._truth = Truth()
        self._changes: list[ModeChange] = []
        self._confusion: Counter[tuple[str, str | None]] = Counter()

    def take(self, step: Step) -> None:
        times, codes = step.times, label_codes(step.values[-1])
        reported = [self._changes[-1].mode if self._changes else None]
        changes = [event for event in step.events if isinstance(event, ModeChange)]
        self._changes += changes
        reported += [event.mode for event in changes]
        times, codes = times[codes >= 0], codes[codes >= 0]
        firsts = np.flatnonzero(np.diff(codes, prepend=-1))
        self._truth.extend(times[firsts], [self._labels[code] for code in codes[firsts]])
        latest = np.searchsorted([event.identified_at - self._period / 2 for event in changes], times)
        for pair, count in zip(
            *np.unique(latest * len(self._labels) + codes, return_counts=True), strict=True
        ):
            change, code = divmod(int(pair), len(self._labels))
            self._confusion[self._labels[code], reported[change]] += int(count)

    def finish(self) -> None:
        if not self._confusion:
            raise InputError("no sample has a label in the column for --truth; name another")

    def verdict(self) -> Verdict:
        starts, changes, period = self._truth.starts, self._changes, self._period
        matching = match_changes(self._truth, changes, period, self._early)
        # Whole samples, so that the last bits of two times do not show as a delay.
        delays = {
            changes[i].id: round((changes[i].identified_at - starts[j]) / period) * period
            for i, j in zip(matching.events, matching.stretches, strict=True)
        }
        false_ids = {changes[i].id for i in matching.false}
        return Verdict(self._truth, self._early, delays, false_ids, matching.missed.tolist(), self._confusion)
