"""What one scaled innovation z says, as a cost: its negative log-likelihood, less a constant."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel

OUTLIER_COST = 10.0
"""No reading costs more, so a spike counts alike against every mode. It is reached at z = 4.5."""

GOOD_FIT = 1.5
FATAL_MISFIT = 14.0
"""A hypothesis with this misfit is given up."""
MISFIT_OF_CHANGE = 18.0
"""The current mode is in doubt at this misfit, even if no rival is likely."""

_DRIFT_GAIN = 0.35
"""The drift hypothesis takes z for a random walk in noise, and follows it with this gain."""

_DRIFT_LOG_STD = -0.5 * math.log(1 - _DRIFT_GAIN)
_DRIFT_OUTLIER_COST = OUTLIER_COST - 3.0
"""Lower, so that a run of readings that no mode explains speaks for the drift hypothesis."""

_FARTHEST_LEVEL = 6.0
_WORST_MISFIT = 60.0

_LARGEST_NOISE = 9.0
"""The noise variance may be this many times the stated one. More than that is unknown behaviour."""


@inline_kernel
def forgive_rounding(innovation: float, slack: float, is_at_rest: bool) -> tuple[float, float]:
    """Return what counts as evidence, and what corrects the state. At rest, rounding would bias that too."""
    if slack == 0:
        return innovation, innovation
    beyond = innovation - min(max(innovation, -slack), slack)
    return beyond, beyond if is_at_rest else innovation


@inline_kernel
def capped_cost(z: float) -> float:
    return 0.5 * z * z if z * z < 2 * OUTLIER_COST else OUTLIER_COST


@inline_kernel
def judge_fit(drift: Floats, mode: int, o: int, z: float) -> float:
    """Weigh a mode against drift, add what it loses to its misfit, and return what it wins."""
    level = drift[mode, o, 0]
    drift_cost = min(0.5 * (1 - _DRIFT_GAIN) * (z - level) ** 2 + _DRIFT_LOG_STD, _DRIFT_OUTLIER_COST)
    won = drift_cost - capped_cost(z)
    drift[mode, o, 0] = level + _DRIFT_GAIN * (min(max(z, -_FARTHEST_LEVEL), _FARTHEST_LEVEL) - level)
    drift[mode, o, 1] = min(max(drift[mode, o, 1] - won, 0.0), _WORST_MISFIT)
    return float(won)


@inline_kernel
def misfit(drift: Floats, mode: int, outputs: int) -> float:
    """The log-likelihood ratio of drift against a mode, on the output where it is largest."""
    worst = 0.0
    for o in range(outputs):
        worst = max(worst, drift[mode, o, 1])
    return worst


@inline_kernel
def follow_noise(noise: Floats, o: int, z: float, rate: float) -> None:
    """Track the noise by successive differences, in which the slow misfit of a fault cancels."""
    if z * z < 2 * OUTLIER_COST:
        seen = min(0.5 * (z - noise[o, 1]) ** 2, 8.0) * max(noise[o, 0], 1.0)
        noise[o, 0] = min(noise[o, 0] + rate * (seen - noise[o, 0]), _LARGEST_NOISE)
        noise[o, 1] = z


@inline_kernel
def refresh_weights(noise: Floats, outputs: int) -> float:
    """Weigh each output by its noise, never above the stated weight, and return the least weight."""
    least = 1.0
    for o in range(outputs):
        noise[o, 2] = 1 / math.sqrt(max(noise[o, 0], 1.0))
        least = min(least, noise[o, 2])
    return least
