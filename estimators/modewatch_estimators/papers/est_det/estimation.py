"""Lines 1 to 8 of algorithm EST: for each mode, the state that fits a window best, and what it leaves."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.lookback.information import backward_passage, best_state, run_sweep
from modewatch_estimators.papers.lookback.plant import Plant


class Distances(NamedTuple):
    residuals: Floats
    """The root of the paper's I_i, for each mode."""
    equations: list[Floats]

    def first_state(self, mode: int) -> Floats:
        """The paper's X_i*."""
        return best_state(self.equations[mode])


class MinimumDistance:
    """Least squares by rotations. The paper's z' = -A^T z overflows for a fast, stable mode."""

    def __init__(self, plant: Plant, weights: Floats, ignorance: Floats, period: float) -> None:
        self._plant, modes = plant, len(plant.F)
        weights = np.tile(weights * period**0.5, (modes, 1))
        faint = ignorance * (weights * plant.sigma).min()
        self._passage = backward_passage(plant.F, 0 * plant.W, faint, weights)

    def measure(self, samples: Floats) -> Distances:
        sweeps = [
            run_sweep(self._plant, self._passage, mode, samples, forward=False, end_weight=0.5**0.5)
            for mode in range(len(self._plant.F))
        ]
        return Distances(np.sqrt([sweep.cost[0] for sweep in sweeps]), [sweep.known[0] for sweep in sweeps])
