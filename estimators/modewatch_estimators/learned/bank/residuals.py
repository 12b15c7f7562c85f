"""How badly a mode fits: moving averages of each output's residual and of its size, against their limits."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel
from modewatch_estimators.learned.bank.constants import (
    HUGE,
    LARGEST_RESIDUAL,
    MEAN_SIZE,
    MOST_SHARE,
    WITHOUT_A_SENSOR,
)
from modewatch_estimators.learned.bank.prediction import Predictions

BIAS, SCATTER = 0, 1


@inline_kernel
def standard_residual(std: Floats, y: Floats, seen: Predictions, k: int, j: int, c: int) -> float:
    """In standard deviations of mode j. NaN for a sample that is missing, a spike, or unpredicted."""
    if seen.lone[k, c] or not (abs(y[k, c]) < HUGE and seen.widening[k, c] < HUGE):
        return np.nan
    error: float = (y[k, c] - seen.predicted[k, j, c]) / (std[j, c] * seen.widening[k, c])
    return error if abs(error) < LARGEST_RESIDUAL else -LARGEST_RESIDUAL if error < 0 else LARGEST_RESIDUAL


@inline_kernel
def average_residuals(
    averages: Floats, limits: Floats, window: int, std: Floats, y: Floats, seen: Predictions, k: int, j: int
) -> float:
    """Return the largest share of its limit that an average of mode j has reached, or NaN with no news."""
    share, weight = -1.0, 1.0
    for c in range(y.shape[1]):
        weight = WITHOUT_A_SENSOR if np.isnan(y[k, c]) else weight
    for c in range(y.shape[1]):
        error = weight * standard_residual(std, y, seen, k, j, c)
        if np.isnan(error):
            continue
        for kind, value in ((BIAS, error), (SCATTER, abs(error) - MEAN_SIZE)):
            most = MOST_SHARE * limits[kind, c]
            average = averages[j, kind, c] + (value - averages[j, kind, c]) / window
            averages[j, kind, c] = min(max(average, -most), most)
        share = max(share, share_of_limit(averages, limits, j, c))
    return share if share >= 0 else np.nan


@inline_kernel
def share_of_limit(averages: Floats, limits: Floats, j: int, c: int) -> float:
    share: float = max(
        abs(averages[j, BIAS, c]) / limits[BIAS, c], averages[j, SCATTER, c] / limits[SCATTER, c]
    )
    return share
