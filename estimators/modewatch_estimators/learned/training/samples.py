"""The samples to learn from, and the stretches and folds that they fall into."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints

FOLDS = 4
HALVES = 2


@dataclass(frozen=True)
class Samples:
    """Evenly spaced rows. NaN is missing, a gap is rows of NaN, and a negative label is not known."""

    u: Floats
    y: Floats
    labels: Ints
    modes: int

    @cached_property
    def channels(self) -> Floats:
        return np.hstack([self.u, self.y])

    @cached_property
    def starts(self) -> Ints:
        """The first row of each stretch in one mode. Rows without a label do not end a stretch."""
        known = np.flatnonzero(self.labels >= 0)
        return np.compress(np.diff(self.labels[known], prepend=-1) != 0, known)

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
    def fold(self) -> Ints:
        """The fold of each row: which quarter of its mode's rows it lies in, in order of time.

        So every mode is tried on times that the model has not seen, however its stretches lie.
        """
        fold = np.zeros(len(self.labels), np.int64)
        for j in range(self.modes):
            own = np.flatnonzero(self.labels == j)
            fold[own] = np.arange(len(own)) * FOLDS // max(len(own), 1)
        last_known: Ints = np.maximum.accumulate(np.where(self.labels >= 0, np.arange(len(fold)), 0))
        return fold[last_known]

    @cached_property
    def half(self) -> Ints:
        return self.fold * HALVES // FOLDS

    @cached_property
    def ranges(self) -> Floats:
        """The lowest and highest value of each channel."""
        return np.column_stack([np.nanmin(self.channels, 0), np.nanmax(self.channels, 0)])
