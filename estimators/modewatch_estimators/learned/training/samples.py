"""The samples to learn from, and the stretches and folds that they fall into."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints

FOLDS = 4
HALVES = 2
GAP_ROWS = 8
"""Rows of NaN that stand for any longer gap. The estimator trusts no history across so many."""

_BY_QUARTER = (0, 2, 1, 3)
_MOST_OF_A_MODE = 0.75


@dataclass(frozen=True)
class Samples:
    """Evenly spaced rows. NaN is missing, a gap is rows of NaN, and a negative label is not known."""

    u: Floats
    y: Floats
    labels: Ints
    modes: int
    firsts: tuple[int, ...] = (0,)
    """The first row of each recording. Each is calibrated by itself, as an asset would be."""
    machines: tuple[int, ...] = (0,)
    """The machine of each recording, counted from 0."""

    @cached_property
    def channels(self) -> Floats:
        return np.hstack([self.u, self.y])

    @cached_property
    def recordings(self) -> list[slice]:
        return [slice(*ends) for ends in pairwise([*self.firsts, len(self.labels)])]

    @cached_property
    def recording(self) -> Ints:
        """The recording of each row."""
        return np.repeat(np.arange(len(self.firsts)), np.diff([*self.firsts, len(self.labels)]))

    @cached_property
    def starts(self) -> Ints:
        """The first row of each stretch in one mode. Rows without a label do not end a stretch."""
        known = np.flatnonzero(self.labels >= 0)
        key = self.recording[known] * self.modes + self.labels[known]
        return np.compress(np.diff(key, prepend=-1) != 0, known)

    @cached_property
    def switched(self) -> Flags:
        """By stretch, whether a switch began it, and not its recording."""
        switched: Flags = np.diff(self.recording[self.starts], prepend=-1) == 0
        return switched

    @cached_property
    def stretch(self) -> Ints:
        """The stretch of each row."""
        return np.maximum(np.searchsorted(self.starts, np.arange(len(self.labels)), "right") - 1, 0)

    @cached_property
    def age(self) -> Ints:
        """The rows since each row's stretch began."""
        return np.arange(len(self.labels)) - self.starts[self.stretch]

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts, append=len(self.labels))

    @cached_property
    def dwell(self) -> int:
        """The rows that a stretch typically lasts."""
        return int(np.median(self.lengths))

    @cached_property
    def settled(self) -> Ints:
        """The labelled rows, less those just after a switch."""
        return np.flatnonzero((self.labels >= 0) & (self.age >= self.dwell // 10))

    @cached_property
    def machine_folds(self) -> Ints:
        """The fold of each recording, if whole machines can be left out. Otherwise empty."""
        shown = np.zeros((max(self.machines) + 1, self.modes), np.bool_)
        shown[np.take(self.machines, self.recording[self.starts]), self.labels[self.starts]] = True
        folds = (np.cumsum(shown.any(1)) - 1) % FOLDS
        is_shared = [len(set(folds[shown[:, j]])) > 1 for j in range(self.modes)]
        return folds[list(self.machines)] if 2 * sum(is_shared) > self.modes else np.empty(0, np.int64)

    @cached_property
    def fold(self) -> Ints:
        """The fold of each row: by machine, or else by which quarter of its mode's time its stretch lies in.

        So every mode is tried on machines or stretches that the model has not seen. Only a stretch that is
        most of its mode is cut. Even and odd folds are the halves.
        """
        fold = np.zeros(len(self.labels), np.int64)
        for j in range(self.modes):
            own = np.flatnonzero(self.labels == j)
            if len(self.machine_folds) and np.ptp(self.machine_folds[self.recording[own]]):
                fold[own] = self.machine_folds[self.recording[own]]
                continue
            _, first, stretch, size = np.unique(self.stretch[own], True, True, True)
            is_most = size[stretch] > _MOST_OF_A_MODE * len(own)
            place = np.where(is_most, np.arange(len(own)), (first + size // 2)[stretch])
            fold[own] = np.take(_BY_QUARTER, place * FOLDS // max(len(own), 1))
        return fold[self.last_labelled]

    @cached_property
    def last_labelled(self) -> Ints:
        """At each row, the last one that had a label, or else the first."""
        rows: Ints = np.maximum.accumulate(np.where(self.labels >= 0, np.arange(len(self.labels)), 0))
        return rows

    @cached_property
    def half(self) -> Ints:
        return self.fold % HALVES

    @cached_property
    def informed(self) -> Flags:
        informed: Flags = np.any(~np.isnan(self.y), axis=1)
        return informed

    @cached_property
    def ranges(self) -> Floats:
        """The lowest and highest value of each channel."""
        return np.column_stack([np.nanmin(self.channels, 0), np.nanmax(self.channels, 0)])
