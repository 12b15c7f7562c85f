"""Thin a stream of samples to a bounded number of points, and lose no spike."""

import math

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats

CLOSE_UP = 50
"""The samples on either side of a mark that stay unthinned."""
_HELD_BACK = 1000
"""An event may mark samples that came this long before it."""
_CELLS_AT_ONCE = 500_000


class Envelope:
    """Each point has the lowest and the highest of up to `stride` samples. A point of NaN is a gap.

    About `points` points cover all samples. As many again go to close-ups, which the earliest marks get;
    routine marks leave a third of them to the others.
    """

    def __init__(self, samples: int, points: int, period: float, shortest_gap: float) -> None:
        self.stride = math.ceil(samples / points)
        self.gap = max((self.stride + 0.5) * period, shortest_gap)
        self.has_every_close_up = True
        self._margin = CLOSE_UP * period
        self._spare_points, self._reserve = points, points // 3
        self._marks: list[tuple[float, float, int]] = []
        """The start and the end of each, and the points that it must leave."""
        self._waiting: list[Floats] = []
        self._waiting_samples = 0
        self._latest = math.inf
        self._lows: list[Floats] = []
        self._highs: list[Floats] = []

    def mark(self, start: float, end: float, *, routine: bool = False) -> None:
        if self._spare_points > (reserve := self._reserve if routine else 0):
            self._marks += [(time - self._margin, time + self._margin, reserve) for time in (start, end)]
        elif self.stride > 1:
            self.has_every_close_up = False

    def add(self, samples: Floats) -> None:
        """Take samples in shape (rows, samples), with their times in the first row."""
        self._waiting.append(samples)
        self._waiting_samples += samples.shape[1]
        if self._waiting_samples > _HELD_BACK + _CELLS_AT_ONCE / len(samples):
            self._thin(_HELD_BACK)

    def finish(self) -> tuple[Floats, Floats, Floats]:
        """The time of each point, and the lows and the highs in shape (rows, points)."""
        self._thin(0)
        lows, highs = np.hstack(self._lows), np.hstack(self._highs)
        return (lows[0] + highs[0]) / 2, lows[1:], highs[1:]

    def _thin(self, held_back: int) -> None:
        waiting = np.hstack(self._waiting)
        samples, rest = np.hsplit(waiting, [waiting.shape[1] - held_back])
        self._waiting, self._waiting_samples = [rest], held_back
        samples[np.isinf(samples)] = np.nan
        times = samples[0]
        after_gap = np.diff(times, prepend=self._latest) > self.gap
        begins = after_gap | self._close_ups(times)
        begins[:: self.stride] = True
        firsts = np.flatnonzero(begins)
        breaks = np.flatnonzero(after_gap[firsts])
        blanks = np.full((len(samples), len(breaks)), np.nan)
        blanks[0] = np.r_[self._latest, times][firsts[breaks]] + self.gap / 3
        for points, extreme in ((self._lows, np.fmin), (self._highs, np.fmax)):
            points.append(np.insert(extreme.reduceat(samples, firsts, axis=1), breaks, blanks, axis=1))
        self._latest = times[-1]

    def _close_ups(self, times: Floats) -> Flags:
        near = np.zeros(len(times), np.bool_)
        for start, end, reserve in self._marks:
            if self._spare_points <= reserve:
                self.has_every_close_up &= self.stride == 1
                continue
            rows = slice(*np.searchsorted(times, (start, end)))
            self._spare_points -= int(np.count_nonzero(~near[rows]))
            near[rows] = True
        self._marks = [mark for mark in self._marks if mark[1] > times[-1]]
        return near
