"""The careful filter: an extended Kalman filter for one mode's state and the calibration together.

It costs several times as much as tracking, so it runs only in a search and in runs of calibration.
"""

import math

from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch
from modewatch_estimators.kalman_bank.covariance import condition, join_outputs, propagate
from modewatch_estimators.kalman_bank.evidence import OUTLIER_COST, capped_cost, forgive_rounding

_FARTHEST_PARAMETERS = 25.0


@inner_kernel
def start_careful(memory: Memory, mode: int) -> None:
    """Take up the calibration so far. The caller fills in the state and its covariance."""
    mean, P = memory.joint_mean[mode], memory.joint_covariance[mode]
    n = len(mean) - len(memory.parameters)
    for a in range(len(mean)):
        mean[a] = memory.parameters[a - n] if a >= n else 0.0
        for b in range(len(mean)):
            P[a, b] = memory.parameter_covariance[a - n, b - n] if a >= n and b >= n else 0.0


@inner_kernel
def update_careful(design: Design, memory: Memory, scratch: Scratch, mode: int, gated: bool) -> float:
    """Take the readings and return their cost. `scratch.scaled` gets the innovations, in its last row."""
    mean, joint, gain, reading = memory.joint_mean[mode], scratch.joint, scratch.column, scratch.reading
    n, size, p = len(design.resolution), len(mean), len(reading)
    is_search = memory.status[0].searching != 0
    noise = memory.trial_noise if is_search else memory.noise
    join_outputs(memory.joint_covariance[mode], design.readout[mode], design.R[mode], n, joint)
    for o in range(p):
        scratch.innovation[o] = reading[o, 0]
        for b in range(len(scratch.signal)):
            scratch.innovation[o] -= design.readout[mode, o, b] * (
                mean[b] if b < n else memory.signal[mode, b]
            )
    total = 0.0
    for o in range(p):
        scratch.scaled[-1, o] = math.nan
        if math.isnan(reading[o, 0]):
            continue
        miss, innovation = forgive_rounding(scratch.innovation[o], reading[o, 1], reading[o, 2] > 0)
        variance = max(joint[size + o, size + o], 1e-9 * design.R[mode, o, o])
        z = miss * noise[o, 2] / math.sqrt(variance)
        scratch.scaled[-1, o] = z = z if abs(z) < 1e6 else 1e6
        # Where the noise is overstated, a narrower prediction is no merit of a mode.
        total += capped_cost(z) + 0.5 * math.log(variance) * (min(noise[o, 0], 1.0) if is_search else 1.0)
        if gated and 0.5 * z * z >= OUTLIER_COST:
            continue
        condition(joint, size + p, size + o, variance, gain)
        for a in range(size):
            mean[a] += gain[a] * innovation
        for later in range(o + 1, p):
            scratch.innovation[later] -= gain[size + later] * innovation
    return total


@inner_kernel
def predict_careful(design: Design, memory: Memory, scratch: Scratch, mode: int, learning: bool) -> None:
    """Step on from `update_careful`. The parameters only learn once the state is roughly known."""
    mean, signal, transition = memory.joint_mean[mode], scratch.signal, scratch.transition
    n, width = len(design.resolution), len(signal)
    for b in range(width):
        signal[b] = mean[b] if b < n else memory.signal[mode, b]
    for a in range(n):
        state = 0.0
        for b in range(width):
            state += design.dynamics[mode, a, b] * signal[b]
        for b in range(n):
            transition[a, b] = memory.dynamics[mode, a, b]
        for i in range(len(memory.parameters)):
            effect = 0.0
            for b in range(width):
                effect += design.sensitivity[mode, i, a, b] * signal[b]
            state += effect * mean[n + i]
            transition[a, n + i] = effect if learning else 0.0
        mean[a] = state
    propagate(design, memory, scratch, mode, memory.joint_covariance[mode])


@inner_kernel
def is_plausible(memory: Memory, mode: int) -> bool:
    """Whether the parameters are within the model's tolerance, so that no fault is learned as normal."""
    count, distance = len(memory.parameters), 0.0
    for i in range(count):
        distance += memory.joint_mean[mode, -1 - i] ** 2
    return distance < _FARTHEST_PARAMETERS + count
