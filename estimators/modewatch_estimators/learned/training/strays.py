"""How far healthy residuals stray, as the estimator's baseline and checks would see them."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from scipy.signal import lfilter

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.ensemble.constants import FOLLOWING, LOUDNESS_WINDOW
from modewatch_estimators.learned.ensemble.residuals import SIZE

PATIENCE, WINDOW = 6, 32


class Strays(NamedTuple):
    """What the checks meet in one healthy recording: by row, and for `wander` in all."""

    fast: Floats
    slow: Floats
    loudness: Floats
    wander: Floats


def strays_of(residuals: Floats, whole: int) -> Strays:
    """`residuals` are by row, kind and output, and a baseline takes `whole` of them."""
    # The checks wait through a hole, so each residual's values are taken one after another.
    order = np.argsort(np.isnan(residuals), axis=0, kind="stable")
    rows, packed = np.argsort(order, axis=0), np.take_along_axis(residuals, order, 0)
    packed = np.where(np.isnan(packed), mean_of(packed), packed)
    deviations, followed = _follow(packed, whole)
    above = packed[:, SIZE] - np.maximum(packed[:whole, SIZE].mean(0), 0)
    return Strays(
        np.take_along_axis(_runs(deviations), rows, 0),
        np.take_along_axis(_averages(deviations), rows, 0),
        np.take_along_axis(_smooth(above, LOUDNESS_WINDOW, np.zeros(above.shape[1])), rows[:, SIZE], 0),
        2 * np.ptp(followed[min(FOLLOWING, len(packed)) - 1 :], axis=0),
    )


def mean_of(values: Floats) -> Floats:
    """Along the rows, and 0 where all are missing."""
    mean: Floats = np.nansum(values, 0) / np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return mean


def _follow(residuals: Floats, whole: int) -> tuple[Floats, Floats]:
    """What the estimator's baseline makes of healthy residuals: their deviations, and the followed level."""
    taken: Ints = np.arange(len(residuals))
    means = np.cumsum(residuals, 0) / (taken + 1)[:, None, None]
    followed = means.copy()
    if len(residuals) > FOLLOWING:
        followed[FOLLOWING:] = _smooth(residuals[FOLLOWING:], FOLLOWING, means[FOLLOWING - 1])
    # The first samples are set against a settled mean, or a cold start would be its own baseline.
    before = np.maximum(taken - 1, min(FOLLOWING, len(residuals)) - 1)
    ends = followed[before], means[np.minimum(before, whole - 1)]
    low, high = np.minimum(*ends), np.maximum(*ends)
    low[:whole], high[:whole] = np.minimum(low[:whole], 0), np.maximum(high[:whole], 0)
    low[:, SIZE] = high[:, SIZE]
    return residuals - np.clip(residuals, low, high), followed


def _runs(deviations: Floats) -> Floats:
    """The size that each kept, with one sign, for PATIENCE samples."""
    above, below = (
        np.asarray(least(deviations, PATIENCE, axis=0)) for least in (minimum_filter1d, maximum_filter1d)
    )
    return np.asarray(np.maximum(above, 0) + np.minimum(below, 0))


def _averages(deviations: Floats) -> Floats:
    return _runs(_smooth(deviations, WINDOW, np.zeros(deviations.shape[1:])))


def _smooth(values: Floats, window: int, start: Floats) -> Floats:
    return np.asarray(
        lfilter([1 / window], [1, 1 / window - 1], values, axis=0, zi=start[None] * (1 - 1 / window))[0]
    )
