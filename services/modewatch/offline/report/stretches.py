"""Modes as stretches of time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints


@dataclass
class Stretches:
    """Stretch i is `modes[i]` from `starts[i]` to `ends[i]`. A step longer than `gap` ends a stretch."""

    period: float
    gap: float
    starts: list[float] = field(default_factory=list)
    ends: list[float] = field(default_factory=list)
    modes: list[str | None] = field(default_factory=list)

    def add(self, times: Floats, codes: Ints, names: Sequence[str | None]) -> None:
        """Take samples with no step longer than `gap` among them."""
        if not len(times):
            return
        firsts = np.r_[0, np.flatnonzero(np.diff(codes)) + 1]
        ends = [*times[firsts[1:]].tolist(), float(times[-1]) + self.period]
        for start, end, code in zip(times[firsts].tolist(), ends, codes[firsts].tolist(), strict=True):
            if (
                self.modes
                and self.modes[-1] == names[code]
                and start - self.ends[-1] + self.period <= self.gap
            ):
                self.ends[-1] = end
            else:
                self.starts.append(start)
                self.ends.append(end)
                self.modes.append(names[code])
