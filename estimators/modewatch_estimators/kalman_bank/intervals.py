"""The estimate of a sample: the state and its 99% interval."""

import math

from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.jit.compiled import inline_kernel
from modewatch_estimators.kalman_bank.arrays import Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.evidence import refresh_weights

HAZARD = 1e-3
"""The prior chance of a switch at a sample. It weighs confidence and intervals, and no decision."""

_INTERVAL_STDS = 2.576
_WORTH_MIXING = 0.05 / HAZARD


@inline_kernel
def refresh_spreads(memory: Memory, sizes: Sizes) -> None:
    """Bring the outputs' weights and the states' deviations up to date with the measured noise."""
    weight = refresh_weights(memory.noise, sizes.outputs)
    for a in range(sizes.states):
        std = memory.state_std[memory.status[0].mode, a] / weight
        memory.reported_std[a] = math.sqrt(std * std + max(memory.calibration_variance[a], 0.0))


@inline_kernel
def write_estimate(
    memory: Memory, scratch: Scratch, sizes: Sizes, odds: float, estimates: Estimates, row: int
) -> None:
    """The current mode's state. While rivals matter, the mean and the spread of all of them."""
    current = memory.status[0].mode
    for a in range(sizes.states):
        state, std = scratch.filtered[current, a], memory.reported_std[a]
        if odds > _WORTH_MIXING:
            total, shift, square = 1 / HAZARD, 0.0, 0.0
            for rival in range(sizes.modes):
                if memory.odds[rival] > 0:
                    apart = scratch.filtered[rival, a] - state
                    total += memory.odds[rival]
                    shift += memory.odds[rival] * apart
                    square += memory.odds[rival] * apart * apart
            state += shift / total
            std = math.sqrt(std * std + max(square / total - (shift / total) ** 2, 0.0))
        write_interval(estimates, row, a, state, std)
    estimates.mode[row], estimates.valid[row] = current, True


@inline_kernel
def write_interval(estimates: Estimates, row: int, a: int, state: float, std: float) -> None:
    estimates.state[row, a] = state
    estimates.lo[row, a] = state - _INTERVAL_STDS * std
    estimates.hi[row, a] = state + _INTERVAL_STDS * std
