"""Give each row of values its place on a regular grid."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints

LONG_GAP = 100
"""In periods. After a longer gap the grid starts anew, since the logger may have restarted."""
_JITTER = 0.75
_ON_THE_GRID = 0.05


class Run(NamedTuple):
    """Samples without a gap, in shape (columns, samples). Sample k is at `start + (first + k) * period`."""

    start: float
    first: int
    values: Floats


@dataclass
class Clashes:
    """Rows that had to give way to another."""

    by_column: Floats
    repeated: int = 0
    conflicting: int = 0
    crowded: int = 0
    between: int = 0
    """Those of the crowded that gave way to a row which lies right on the grid."""
    contested: int = 0
    """The samples for which there were several rows."""
    first_time: float | None = None
    """Of a conflicting or crowded row."""

    def note(self, time: float) -> None:
        self.first_time = float(time) if self.first_time is None else self.first_time


def merge_repeats(times: Floats, values: Floats, clashes: Clashes) -> tuple[Floats, Floats]:
    """Make one row of those that share a time. The first value of each column wins."""
    new = np.r_[True, times[1:] != times[:-1]]
    if new.all():
        return times, values
    groups, merged = np.cumsum(new) - 1, values[:, new]
    conflicting, repeated = np.zeros(len(times), np.bool_), np.zeros(len(times), np.bool_)
    for column, cells in enumerate(values):
        rows = np.flatnonzero(np.isfinite(cells))
        leads = np.diff(groups[rows], prepend=-1) > 0
        merged[column, groups[rows[leads]]] = cells[rows[leads]]
        later = rows[~leads]
        repeated[later] = True
        conflicting[later] |= cells[later] != merged[column, groups[later]]
        clashes.by_column[column] += len(later)
    clashes.repeated += int(np.count_nonzero(repeated))
    if conflicting.any():
        clashes.conflicting += int(np.count_nonzero(conflicting))
        clashes.note(times[conflicting.argmax()])
    return times[new], merged


class RunCutter:
    """Cuts samples into runs at their gaps, across batches."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.last = -1.0
        self._anchor = self._start = 0.0
        self._count = 0

    def restart(self, anchor: float) -> None:
        self._anchor, self._count, self.last = anchor, 0, -1.0

    def cut(self, slots: Floats, values: Floats, stamps: Floats | None = None) -> Iterator[Run]:
        unbroken = slots[-1] - slots[0] == len(slots) - 1
        breaks = [] if unbroken else (np.flatnonzero(np.diff(slots) > 1) + 1).tolist()
        for begin, end in pairwise([0, *breaks, len(slots)]):
            if not self._count or slots[begin] > self.last + 1:
                self._start, self._count = self._anchor + float(slots[begin]) * self.period, 0
                # The stamp does not depend on the last bits of the period, so neither do the ids of events.
                if stamps is not None and abs(stamps[begin] - self._start) < 0.01 * self.period:
                    self._start = float(stamps[begin])
            yield Run(self._start, self._count, values[:, begin:end])
            self._count, self.last = self._count + end - begin, float(slots[end - 1])


class RowPlacer:
    """Makes each row one sample, allowing for jitter. An absent row makes a gap.

    Of several rows for one sample, the nearest wins. So the last sample waits for the next rows, or `finish`.
    """

    def __init__(self, period: float, clashes: Clashes) -> None:
        self._period, self._clashes, self._cutter = period, clashes, RunCutter(period)
        self._latest, self._anchor, self._phase = -np.inf, 0.0, 0.0
        self._waiting: tuple[Floats, Floats, Floats] | None = None

    def take(self, times: Floats, values: Floats) -> Iterator[Run]:
        """From rising times, and values in shape (columns, rows). Read all the runs."""
        breaks = np.flatnonzero(np.diff(times) > LONG_GAP * self._period) + 1
        for begin, end in pairwise([0, *breaks.tolist(), len(times)]):
            yield from self._place(times[begin:end], values[:, begin:end])

    def finish(self) -> Iterator[Run]:
        """The sample that still waits."""
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            yield from self._cutter.cut(*waiting)

    def _place(self, times: Floats, values: Floats) -> Iterator[Run]:
        if times[0] - self._latest > LONG_GAP * self._period:
            yield from self.finish()
            self._anchor, self._phase = _first_on_grid(times[:256], self._period)
            self._cutter.restart(self._anchor)
        self._latest = times[-1]
        last = -np.inf if self._waiting is None else float(self._waiting[0][0])
        slots = _slots(self._positions(times), last)
        if self._waiting is not None and slots[0] == last:
            slots, values, times = (
                np.concatenate(pair, axis=-1)
                for pair in zip(self._waiting, (slots, values, times), strict=True)
            )
        else:
            yield from self.finish()
        if not (first := np.diff(slots, prepend=-np.inf) > 0).all():
            rows = self._nearest(slots, times, first)
            slots, times, values = slots[rows], times[rows], values[:, rows]
        self._waiting = slots[-1:], values[:, -1:], times[-1:]
        if len(slots) > 1:
            yield from self._cutter.cut(slots[:-1], values[:, :-1], times[:-1])

    def _positions(self, times: Floats) -> Floats:
        return (times - self._anchor) / self._period - self._phase

    def _nearest(self, slots: Floats, times: Floats, first: Flags) -> Ints:
        distances = np.abs(self._positions(times) - slots)
        winners = np.lexsort((distances, slots))[first]
        losers = np.diff(np.flatnonzero(first), append=len(first)) - 1
        self._clashes.crowded += int(losers.sum())
        self._clashes.between += int(losers[distances[winners] < _ON_THE_GRID].sum())
        self._clashes.contested += int(np.count_nonzero(losers))
        self._clashes.note(times[np.setdiff1d(np.arange(len(times)), winners, assume_unique=True)[0]])
        return winners


def grid_phase(positions: Floats) -> float:
    """Where within a period the rows tend to fall. The first row alone may be far out."""
    return float(np.angle(np.exp(2j * np.pi * positions).sum()) / (2 * np.pi))


def _first_on_grid(times: Floats, period: float) -> tuple[float, float]:
    """The anchor and the phase. Where many rows keep exact time, the others have no say in either."""
    exact = np.abs(np.diff(times) / period - 1) < _ON_THE_GRID / 5
    if np.count_nonzero(exact) > min(len(times) / 3, 8):
        rows = np.flatnonzero(exact)
        positions = (times[rows] - times[0]) / period
        if abs(np.exp(2j * np.pi * positions).mean()) > 0.99:
            phase = grid_phase(positions)
            if abs(phase) < _ON_THE_GRID:
                return float(times[0]), phase
            return float(times[rows[0]] - np.ceil(positions[0]) * period), 0.0
    return float(times[0]), grid_phase((times - times[0]) / period)


def _slots(positions: Floats, last: float) -> Floats:
    slots: Floats = np.rint(positions)
    if slots[0] >= last and np.abs(positions - slots).max() < 1 - _JITTER:
        return slots
    placed = []
    for position in positions.tolist():
        placed.append(last := next_slot(position, last))
    return np.array(placed, np.float64)


def next_slot(position: float, last: float) -> float:
    """A row takes the slot after `last` unless it is far from it. One that is too early repeats `last`."""
    if position > last + 1 + _JITTER:
        return round(position)
    return last + 1 if position >= last + 1 - _JITTER else last
