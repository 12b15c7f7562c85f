"""Sample values that come at their own times, each holding for a limited age."""

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from modewatch.core.sampling.grid import Run, RunCutter
from modewatch_estimators.base.arrays import Floats

Readings = list[tuple[Floats, Floats]]
"""The times and the values of each column. A NaN value ends the one before it."""

DEFAULT_HOLD = 60
"""In periods, for a source that never repeats an unchanged value."""
TOLERANCE = 0.5
"""In periods. A reading counts for the nearest sample, unless a faster source is being thinned."""
LONGEST_HOLD = 1_000_000
_CELLS_AT_ONCE = 1_000_000

_Times = TypeVar("_Times", float, Floats)


def slot_of(times: _Times, anchor: float, period: float, tolerance: float = TOLERANCE) -> _Times:
    """The first sample that a reading counts for, in periods from `anchor`."""
    position = (times - anchor) / period - tolerance
    return np.ceil(position) if isinstance(position, np.ndarray) else float(math.ceil(position))


class Holder:
    """Each sample takes the latest reading up to `tolerance` periods after it.

    Samples go on for `hold` periods after the source's last sign of life, and then there is a gap. A value
    is missing once it is `age` periods old, by default `hold`; each column may have its own. No value
    outlasts a silence longer than both `hold` and DEFAULT_HOLD. The grid passes through `anchor`, by
    default the first time. The samples do not depend on how the readings are cut into batches.
    """

    def __init__(
        self,
        period: float,
        hold: int,
        tolerance: float = TOLERANCE,
        *,
        age: float | Sequence[float] | None = None,
        anchor: float | None = None,
    ) -> None:
        self._period, self._hold, self._tolerance = period, hold, tolerance
        self._age = hold if age is None else age
        self._anchor = anchor
        self._cutter = RunCutter(period)
        self._latest: Readings = []
        self._pending = np.empty(0)
        self._silences = np.array([-np.inf])
        """The last sign of life before each long silence."""

    def take(self, times: Floats, readings: Readings) -> Iterator[Run]:
        """The samples before that of the last time, which waits for further readings. Read them all.

        `times` rise, and are the signs of life: usually those of all readings, and of unwanted tags too.
        """
        if not self._latest:
            self._anchor = float(times[0]) if self._anchor is None else self._anchor
            self._latest = [(np.array([-np.inf]), np.array([np.nan]))] * len(readings)
            self._cutter.restart(self._anchor)
        known = [
            (np.r_[old_slots, self._slots(new_times)], np.r_[old_values, new_values])
            for (old_slots, old_values), (new_times, new_values) in zip(self._latest, readings, strict=True)
        ]
        marks = np.unique(np.r_[self._pending, self._slots(times)])
        silences = marks[:-1][np.diff(marks) > max(self._hold, DEFAULT_HOLD) + 1]
        self._silences, self._pending = np.r_[self._silences[-1:], silences], marks[-1:]
        newest = [max(int(np.searchsorted(slots, marks[-1], "right")) - 1, 0) for slots, _ in known]
        self._latest = [(slots[i:], values[i:]) for i, (slots, values) in zip(newest, known, strict=True)]
        for slots in _covered(marks, self._hold, _CELLS_AT_ONCE // max(len(known), 8)):
            yield from self._cutter.cut(slots, self._sample(known, slots))

    def finish(self) -> Iterator[Run]:
        """The sample that still waits."""
        if len(self._pending):
            yield from self._cutter.cut(self._pending, self._sample(self._latest, self._pending))

    def _sample(self, known: Readings, slots: Floats) -> Floats:
        samples = np.empty((len(known), len(slots)))
        forgotten = self._silences[np.searchsorted(self._silences, slots - self._hold) - 1]
        ages = np.broadcast_to(self._age, len(known))
        for column, (read_at, values) in enumerate(known):
            newest = np.searchsorted(read_at, slots, "right") - 1
            fresh = (slots - read_at[newest] <= ages[column]) & (read_at[newest] > forgotten)
            samples[column] = np.where(fresh, values[newest], np.nan)
        return samples

    def _slots(self, times: Floats) -> Floats:
        assert self._anchor is not None
        return slot_of(times, self._anchor, self._period, self._tolerance)


def heartbeat_hold(steps: Floats, unchanged: Floats, period: float) -> int | None:
    """In periods, from the steps between a tag's rows, and those of them over which its value stayed.

    A source that writes on change usually repeats a value now and then, and that heartbeat shows how
    old a good value can be. None if there is none.
    """
    if len(unchanged) >= 3:
        heartbeat = float(np.sort(unchanged)[-2])
        if heartbeat >= 2.5 * period and np.quantile(steps, 0.99) <= 1.5 * heartbeat:
            # An outage of the logger leaves long steps too, and must not pass for the heartbeat.
            return round(1.5 * min(heartbeat, 3 * float(np.quantile(unchanged, 0.75))) / period)
    return None


def _covered(marks: Floats, hold: int, most: int) -> Iterator[Floats]:
    """The slots before the last mark that lie within `hold` of a mark, so many at a time."""
    lengths = np.minimum(np.diff(marks), hold + 1)
    starts = np.cumsum(lengths) - lengths
    total = int(lengths.sum())
    for first in range(0, total, most):
        positions = np.arange(first, min(first + most, total), dtype=np.float64)
        owners = np.searchsorted(starts, positions, "right") - 1
        yield marks[owners] + (positions - starts[owners])
