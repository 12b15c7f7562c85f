"""The gains of observer (6), and the envelope of its error."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.signal import place_poles

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.papers.est_det.constants import (
    DECAYS_PER_WINDOW,
    MOST_STATES_PLACED,
    POWERS_AT_ONCE,
)
from modewatch_estimators.papers.lookback.affine import powers
from modewatch_estimators.papers.lookback.gains import decaying_gain


class Gains(NamedTuple):
    """L for each mode, with |(F - L C)^k| <= overshoot exp(-decay k): the paper's hat mu and hat lambda."""

    L: Floats
    overshoot: float
    decay: float


def ladder_gains(F: Floats, C: Floats) -> Gains | None:
    """Poles at 2, 3, ... times the speed of the slowest mode, if they can be placed."""
    n = F.shape[1]
    logarithms = np.log(np.linalg.eigvals(F) + 1e-300 + 0j)
    speed = min(float(np.abs(logarithms).max(axis=1).min()), 1 / n)
    if n > MOST_STATES_PLACED or speed < 1e-7:
        return None
    poles = np.expm1(-speed * np.arange(2, n + 2)) / speed
    try:
        with warnings.catch_warnings(action="ignore"):
            pairs = zip((F - np.eye(n)) / speed, C, strict=True)
            L = [place_poles(A.T, seen.T, poles, maxiter=5).gain_matrix.T * speed for A, seen in pairs]
    except (ValueError, FloatingPointError):
        return None
    return _with_envelope(F, C, np.array(L))


def riccati_gains(F: Floats, C: Floats, disturbance: float, window: int) -> list[Gains]:
    """Kalman gains, made to forget at several rates. `disturbance` is per step, over the sensor noise."""
    W, found = min(disturbance, 1e3) * np.eye(F.shape[1]), []
    for rate in np.minimum(np.array(DECAYS_PER_WINDOW) / window, 1.0):
        try:
            L = np.array([decaying_gain(A, seen, W, rate) for A, seen in zip(F, C, strict=True)])
        except (ValueError, FloatingPointError, RuntimeWarning):
            continue
        found.append(_with_envelope(F, C, L))
    return [gains for gains in found if gains]


def _with_envelope(F: Floats, C: Floats, L: Floats) -> Gains | None:
    closed = F - L @ C
    decay = -np.log(max(np.abs(np.linalg.eigvals(closed)).max(), 0.1)) / 2
    if decay <= 0:
        return None
    overshoot = max(_largest_power(matrix * np.exp(decay)) for matrix in closed)
    return Gains(np.ascontiguousarray(L), overshoot, float(decay)) if overshoot < np.inf else None


def _largest_power(matrix: Floats) -> float:
    """A bound on the norm of every power. Once one is at most 1, no later one sets a record."""
    count, power = 1, matrix
    while (norm := np.linalg.norm(power, 2)) > 1:
        if norm > 1e50 or count > 1 << 40:
            return np.inf
        count, power = 2 * count, power @ power
    bound = 1.0
    while count > 1:
        points = min(count, POWERS_AT_ONCE)
        count //= points
        stack = powers(np.linalg.matrix_power(matrix, count), points)
        bound *= np.sqrt(np.linalg.eigvalsh(stack.mT @ stack)[:, -1].max())
    return float(bound)
