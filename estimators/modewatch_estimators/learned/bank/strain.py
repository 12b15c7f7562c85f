"""How badly a mode fits: running averages of each output's error and of its size, against their limits."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel
from modewatch_estimators.learned.bank.history import HUGE
from modewatch_estimators.learned.bank.prediction import Predictions

BIAS, SCATTER = 0, 1
MOST_STRAIN = 1.5
"""The averages stop at this many times their limit, so that they soon come back."""

_MEAN_SIZE = 0.8
"""Of a standard Gaussian."""
_LARGEST_ERROR = 1000.0
_WITHOUT_A_SENSOR = 0.5
"""Errors count less then, since stand-ins make them wander more than the limits were measured for."""


@inline_kernel
def standard_error(std: Floats, y: Floats, seen: Predictions, k: int, j: int, c: int) -> float:
    """In standard deviations of mode j. NaN for a sample that is missing, a spike, or unpredicted."""
    if seen.lone[k, c] or not (abs(y[k, c]) < HUGE and seen.widening[k, c] < HUGE):
        return np.nan
    error: float = (y[k, c] - seen.predicted[k, j, c]) / (std[j, c] * seen.widening[k, c])
    return error if abs(error) < _LARGEST_ERROR else -_LARGEST_ERROR if error < 0 else _LARGEST_ERROR


@inline_kernel
def update_strain(
    averages: Floats, limits: Floats, window: int, std: Floats, y: Floats, seen: Predictions, k: int, j: int
) -> float:
    """Return the largest share of its limit that an average of mode j has reached, or NaN with no news."""
    strain, weight = -1.0, 1.0
    for c in range(y.shape[1]):
        weight = _WITHOUT_A_SENSOR if np.isnan(y[k, c]) else weight
    for c in range(y.shape[1]):
        error = weight * standard_error(std, y, seen, k, j, c)
        if np.isnan(error):
            continue
        for kind, value in ((BIAS, error), (SCATTER, abs(error) - _MEAN_SIZE)):
            most = MOST_STRAIN * limits[kind, c]
            average = averages[j, kind, c] + (value - averages[j, kind, c]) / window
            averages[j, kind, c] = min(max(average, -most), most)
        strain = max(strain, strain_of(averages, limits, j, c))
    return strain if strain >= 0 else np.nan


@inline_kernel
def strain_of(averages: Floats, limits: Floats, j: int, c: int) -> float:
    strain: float = max(
        abs(averages[j, BIAS, c]) / limits[BIAS, c], averages[j, SCATTER, c] / limits[SCATTER, c]
    )
    return strain
