"""The covariance steps of a Kalman filter, for a state that may be followed by constant parameters."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch

WIDEST = 1e6
"""No state's standard deviation grows beyond this many times its resolution."""

LONGEST_HOLD = 200
"""The longest gap in the inputs that is fully allowed for. A search starts again after a longer one."""

_INPUT_MEMORY = 50


@inner_kernel
def join_outputs(P: Floats, readout: Floats, R: Floats, states: int, joint: Floats) -> None:
    """Fill `joint` with the covariance of the state, of covariance P, and the outputs together."""
    size, outputs = len(P), len(R)
    for a in range(size):
        for b in range(size):
            joint[a, b] = P[a, b]
        for o in range(outputs):
            total = 0.0
            for b in range(states):
                total += P[a, b] * readout[o, b]
            joint[a, size + o] = joint[size + o, a] = total
    for o in range(outputs):
        for other in range(o + 1):
            total = R[o, other]
            for b in range(states):
                total += readout[o, b] * joint[b, size + other]
            joint[size + o, size + other] = joint[size + other, size + o] = total


@inner_kernel
def condition(joint: Floats, size: int, entry: int, variance: float, gain: Floats) -> None:
    """Condition `joint` on one of its entries, and leave that entry's gain in `gain`."""
    for a in range(size):
        gain[a] = joint[entry, a] / variance
    for a in range(size):
        for b in range(size):
            joint[a, b] -= gain[a] * gain[b] * variance


@inner_kernel
def propagate(design: Design, memory: Memory, scratch: Scratch, mode: int, P: Floats) -> None:
    """Step `scratch.joint` through `scratch.transition`, the rows of the state, into P."""
    joint, transition, product = scratch.joint, scratch.transition, scratch.product
    n, size = len(transition), len(P)
    for a in range(n):
        for b in range(size):
            total = 0.0
            for c in range(size):
                total += transition[a, c] * joint[b, c]
            product[a, b] = total
    for a in range(size):
        for b in range(a, size):
            total = joint[a, b] if a >= n else product[a, b]
            if b < n:
                total = design.Q[mode, a, b]
                for c in range(size):
                    total += product[a, c] * transition[b, c]
            P[a, b] = P[b, a] = total
    if memory.status[0].inputs_missing:
        _add_missing_inputs(memory, mode, n, P)
    _keep_in_range(P, design.resolution)


@inner_kernel
def _add_missing_inputs(memory: Memory, mode: int, n: int, P: Floats) -> None:
    """A held input is wrong by the same amount at each step, so the variance grows with their square."""
    steps = min(memory.status[0].inputs_missing, _INPUT_MEMORY)
    for i in range(len(memory.inputs)):
        variance = 2 * memory.inputs[i, 1] * (2 * steps - 1)
        for a in range(n):
            for b in range(n):
                P[a, b] += memory.dynamics[mode, a, n + i] * memory.dynamics[mode, b, n + i] * variance


@inner_kernel
def add_hidden_step(memory: Memory, scratch: Scratch, i: int, size: float) -> None:
    """An input came back changed. It stepped at an unknown sample of the gap, which the state has missed."""
    n, steps = len(memory.reported_std), min(memory.status[0].inputs_missing, LONGEST_HOLD)
    response, previous = scratch.mean, scratch.column
    for mode in range(len(memory.dynamics)):
        for age in range(steps):
            for a in range(n):
                previous[a] = response[a] if age else 0.0
            for a in range(n):
                total = memory.dynamics[mode, a, n + i] * size
                for b in range(n):
                    total += memory.dynamics[mode, a, b] * previous[b]
                response[a] = min(max(total, -1e50), 1e50)
            for a in range(n):
                for b in range(n):
                    memory.covariance[mode, a, b] += response[a] * response[b] / steps
                    memory.joint_covariance[mode, a, b] += response[a] * response[b] / steps


@inner_kernel
def _keep_in_range(P: Floats, resolution: Floats) -> None:
    for a in range(len(resolution)):
        widest = (WIDEST * resolution[a]) ** 2
        if P[a, a] > widest:
            shrink = math.sqrt(widest / P[a, a])
            for b in range(len(P)):
                P[a, b] *= shrink
                P[b, a] *= shrink
