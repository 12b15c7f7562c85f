"""Compare a replay with a column of true modes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modewatch.core.wording import duration
from modewatch.offline.backtest.run import Step
from modewatch.offline.recordings.reader import Recording
from modewatch.offline.recordings.recording import label_codes
from modewatch.simulation.score import Truth, match_changes
from modewatch_schemas.event import ModeChange


@dataclass(frozen=True)
class Totals:
    """A score in figures alone, of one asset or of many. Times are seconds."""

    early: float
    """The tolerance: how long before its label a switch may be found."""
    missed: int
    false: int
    delay_counts: Counter[float]
    """The switches that were found, by the time from the true switch to `identified_at`."""
    lead_counts: Counter[float]
    """The false events that named a missed switch a little too soon, by how much."""
    confusion: Counter[tuple[str, str | None]]
    """Samples by true mode and by the mode that had been reported by then."""

    @staticmethod
    def of(scores: Sequence["Totals"]) -> "Totals":
        return Totals(
            scores[0].early,
            sum(score.missed for score in scores),
            sum(score.false for score in scores),
            sum((score.delay_counts for score in scores), Counter()),
            sum((score.lead_counts for score in scores), Counter()),
            sum((score.confusion for score in scores), Counter()),
        )

    @property
    def found(self) -> int:
        return self.delay_counts.total()

    @property
    def accuracy(self) -> float:
        right = sum(count for (true, said), count in self.confusion.items() if true == said)
        return right / self.confusion.total()

    def delay(self, quantile: float = 0.5) -> float | None:
        return float(np.quantile(list(self.delay_counts.elements()), quantile)) if self.found else None

    def line(self) -> str:
        delay = "" if (median := self.delay()) is None else f", median delay {duration(median)}"
        return (
            f"against the truth: {self.found:,} of {self.found + self.missed:,} switches found, "
            f"{self.false:,} false{delay}, {self.accuracy:.1%} of samples right "
            f"(tolerance: --early {self.early:g})"
        )

    def hint(self) -> str | None:
        """Without it, a label that lags looks like two mistakes."""
        if not self.lead_counts:
            return None
        lead = float(np.quantile(list(self.lead_counts.elements()), 0.9, method="higher"))
        count = sum(count for seconds, count in self.lead_counts.items() if seconds <= lead)
        return (
            f"{count:,} of the missed switches had been named at most {duration(lead)} before the label, "
            f"which counts as false too; if the labels lag, give --early {lead:g}"
        )


@dataclass(frozen=True)
class Verdict(Totals):
    """One asset's score, with the events and the switches behind it."""

    truth: Truth
    delays: dict[str, float]
    """By the id of each event that found a switch."""
    false_ids: set[str]
    missed_switches: list[int]
    """Positions among the stretches of the truth."""
    too_soon: dict[int, tuple[str, float]]
    """For some of the missed switches, the id of the false event that named it, and its lead."""


class Scorer:
    """Listens to a replay of a recording that was opened with a `truth`. Unlabelled samples do not count."""

    def __init__(self, recording: Recording, early: float = 0.0) -> None:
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
        pass

    def verdict(self) -> Verdict | None:
        """None where no sample has a label."""
        if not self._confusion:
            return None
        starts, changes = self._truth.starts, self._changes
        matching = match_changes(self._truth, changes, self._period, self._early)
        delays = {
            changes[i].id: self._whole_samples(changes[i].identified_at - starts[j])
            for i, j in zip(matching.events.tolist(), matching.stretches.tolist(), strict=True)
        }
        false_ids, missed = {changes[i].id for i in matching.false}, matching.missed.tolist()
        too_soon = self._too_soon(missed, false_ids)
        counts = Counter(delays.values()), Counter(lead for _, lead in too_soon.values())
        totals = self._early, len(missed), len(false_ids), *counts, self._confusion
        return Verdict(*totals, self._truth, delays, false_ids, missed, too_soon)

    def _too_soon(self, missed: list[int], false_ids: set[str]) -> dict[int, tuple[str, float]]:
        """Where the event that stood at a switch had its mode, and came late in the stretch before."""
        starts, unfound, found = self._truth.starts, set(missed), {}
        times = [change.identified_at for change in self._changes]
        for i, after in zip(missed, np.searchsorted(times, [starts[i] for i in missed]), strict=True):
            if after and i - 1 not in unfound and (event := self._changes[after - 1]).id in false_ids:
                lead = self._whole_samples(starts[i] - event.identified_at)
                most = math.ceil((starts[i] - starts[i - 1]) / 2 / self._period + 0.01) * self._period
                if event.mode == self._truth.modes[i] and event.previous is not None and 0 < lead <= most:
                    found[i] = event.id, lead
        return found

    def _whole_samples(self, seconds: float) -> float:
        """So that the last bits of two times do not show as a delay."""
        return round(seconds / self._period) * self._period
