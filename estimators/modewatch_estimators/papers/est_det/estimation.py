"""Lines 1 to 8 of algorithm EST: for each mode, the state that fits a window best, and what it leaves."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.lookback.affine import AffineSystem
from modewatch_estimators.papers.lookback.information import backward_update, best_state, run_sweep


class Distances(NamedTuple):
    residuals: Floats
    """The root of the paper's I_i, for each mode."""
    equations: list[Floats]

    def first_state(self, mode: int) -> Floats:
        """The paper's X_i*."""
        return best_state(self.equations[mode])


class MinimumDistance:
    """Least squares by rotations. The paper's z' = -A^T z overflows for a fast, stable mode."""

    def __init__(self, system: AffineSystem, weights: Floats, prior: Floats, period: float) -> None:
        self._system, modes = system, len(system.F)
        weights = np.tile(weights * period**0.5, (modes, 1))
        faint = prior * (weights * system.sigma).min()
        self._update = backward_update(system.F, 0 * system.W, faint, weights)

    def measure(self, samples: Floats) -> Distances:
        sweeps = [
            run_sweep(self._system, self._update, mode, samples, forward=False, end_weight=0.5**0.5)
            for mode in range(len(self._system.F))
        ]
        return Distances(
            np.sqrt([sweep.cost[0] for sweep in sweeps]), [sweep.information[0] for sweep in sweeps]
        )
