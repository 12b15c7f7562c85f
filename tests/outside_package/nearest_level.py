"""An estimator for machines that rest at one level in each mode."""

from typing import NamedTuple

import numpy as np

from modewatch.plugin import UNDECIDED, Estimator, Layout, Settings, Switch


class Memory(NamedTuple):
    mode: np.ndarray
    streak: np.ndarray


class NearestSettings(Settings, frozen=True):
    hold: int = 3


class NearestLevel(Estimator):
    name = "nearest-level"
    settings_type = NearestSettings
    tuning = ("hold",)

    def __init__(self, model, settings):
        super().__init__(model, settings)
        self.levels = np.array([mode.output_offset for mode in model.modes.values()])
        self.layout = Layout(Memory, mode=(np.int64, (1,)), streak=(np.int64, (1,)))

    def reset(self, memory, *, use_initial):
        memory.mode[0] = UNDECIDED

    def advance(self, memory, block, estimates):
        findings = []
        for row, y in enumerate(block.y):
            if np.isfinite(y).all():
                nearest = int(np.abs(self.levels - y).sum(axis=1).argmin())
                memory.streak[0] = 0 if nearest == memory.mode[0] else memory.streak[0] + 1
                if memory.streak[0] >= self.settings.hold:
                    index = block.first + row
                    findings.append(Switch(index, nearest, index + 1 - int(memory.streak[0]), index))
                    memory.mode[0], memory.streak[0] = nearest, 0
            estimates.mode[row] = memory.mode[0]
        estimates.valid[:] = estimates.mode != UNDECIDED
        estimates.state[:] = 0.0
        estimates.lo[:] = estimates.hi[:] = np.nan
        return findings
