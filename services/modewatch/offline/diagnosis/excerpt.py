"""The stretch of a replay that its diagnosis rests on."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.kalman_bank.constants import LONGEST_SWITCH

SAMPLES = 6000
_WORSE = 0.1
"""A later stretch takes the place of an earlier one if this much more of it is `unknown`."""


class Stretch(NamedTuple):
    times: Floats
    channels: Floats
    """A row for each sample."""
    modes: Ints
    """As they were reported."""

    @property
    def unknown_share(self) -> float:
        return float(np.mean(self.modes == UNKNOWN))

    def labels(self, period: float) -> Ints:
        """Where the model mostly holds, `unknown` is a fault of the machine, and is left out. So are gaps."""
        is_out = np.diff(self.times, prepend=self.times[0]) > 1.5 * period
        if self.unknown_share < 0.5:
            unknown = np.r_[0, np.cumsum(self.modes == UNKNOWN)]
            is_out |= unknown[np.minimum(np.arange(len(is_out)) + LONGEST_SWITCH, len(is_out))] > unknown[:-1]
        return np.where(is_out, UNKNOWN, UNDECIDED)


class Excerpt:
    """Keeps the first stretch, or a later one that went clearly worse."""

    def __init__(self, channels: int) -> None:
        self._open = Stretch(np.empty(0), np.empty((0, channels)), np.empty(0, np.int64))
        self._worst: Stretch | None = None

    def add(self, times: Floats, channels: Floats, modes: Ints) -> None:
        joined = [np.concatenate(pair) for pair in zip(self._open, (times, channels, modes), strict=True)]
        while len(joined[0]) >= SAMPLES:
            whole, joined = Stretch(*(part[:SAMPLES] for part in joined)), [part[SAMPLES:] for part in joined]
            if self._worst is None or whole.unknown_share > self._worst.unknown_share + _WORSE:
                self._worst = whole
        self._open = Stretch(*joined)

    @property
    def stretch(self) -> Stretch:
        return self._worst or self._open
