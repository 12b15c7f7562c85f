"""The Kalman filter of one mode: its covariance and gains, and what an innovation says."""

import math

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import Design, Memory, Scratch, Sizes
from modewatch_estimators.kalman_bank.constants import (
    COLOUR_MARGIN,
    INPUT_MEMORY,
    LARGEST_COLOUR,
    LARGEST_COLOUR_STEP,
    LARGEST_NOISE,
    LARGEST_NOISE_STEP,
    LARGEST_Z,
    LEAST_VARIANCE,
    LEVEL_GAIN,
    LONGEST_HOLD,
    NEARLY_STEADY,
    NOISE_RATE,
    OUTLIER_COST,
    SAME_STD,
    SETTLED_CHANGE,
    WHITE_ENOUGH,
    WIDEST,
)


@inline_kernel
def update_filter(design: Design, memory: Memory, scratch: Scratch, sizes: Sizes, mode: int) -> None:
    """Correct one mode's predicted state by the readings, one output after another.

        e_o = y_o - readout_o s - (what the earlier outputs' innovations say of it)
        z_o = e_o weight_o / std_o          cost_o = min(z_o^2 / 2, OUTLIER_COST) + log std_o
        x  <- x + sum_o gain_o e_o          over the outputs that are no outliers

    This is the sequential form of the Kalman filter (Anderson and Moore, Optimal Filtering, 1979), so
    the z_o are independent and standard normal if the mode is right. It reads `memory.signal` (modes,
    n+m+1) and `memory.gain` (modes, p, n+p), and fills the mode's row of `scratch.z` and `scratch.cost`
    (modes, p) and of `scratch.filtered` (modes, n).
    """
    n, signal, gain, reading = sizes.states, memory.signal, memory.gain, scratch.reading
    for o in range(sizes.outputs):
        innovation = z = cost = 0.0
        if memory.used[o]:
            innovation = reading[o].value
            for b in range(n + sizes.inputs + 1):
                innovation -= memory.readout[mode, o, b] * signal[mode, b]
            for earlier in range(o):
                innovation -= gain[mode, earlier, n + o] * scratch.innovation[earlier]
            miss, innovation = forgive_rounding(innovation, reading[o].slack, reading[o].at_rest > 0)
            z = miss * (memory.innovation_std[mode, o].inverse * memory.noise[o].weight)
            cost = 0.5 * z * z
            if not cost < OUTLIER_COST:
                innovation, z, cost = 0.0, z if abs(z) < LARGEST_Z else LARGEST_Z, OUTLIER_COST
            cost += memory.innovation_std[mode, o].log
        scratch.innovation[o], scratch.z[mode, o], scratch.cost[mode, o] = innovation, z, cost
    for a in range(n):
        state = signal[mode, a]
        for o in range(sizes.outputs):
            state += gain[mode, o, a] * scratch.innovation[o]
        scratch.filtered[mode, a] = state


@inner_kernel
def refresh_gains(design: Design, memory: Memory, scratch: Scratch) -> None:
    """Step each mode's Riccati recursion, until it has settled for the outputs that are present.

    With P (modes, n, n): K = P C' (C P C' + R)^-1, and P <- F (P - K C P) F' + Q.
    """
    status = memory.status[0]
    for o in range(len(memory.used)):
        used = not math.isnan(scratch.reading[o].value)
        if used != memory.used[o] or status.inputs_missing:
            memory.used[o], status.settled = used, 0
    if status.settled:
        return
    status.settled = is_whole = status.inputs_missing == 0
    for o in range(len(memory.used)):
        is_whole &= memory.used[o]
    for mode in range(len(design.Q)):
        if is_whole:
            _snap_to_steady(design, memory, mode)
        if not _step_covariance(design, memory, scratch, mode):
            status.settled = 0
    std = memory.innovation_std
    for mode in range(len(design.Q)):
        for o in range(len(memory.used)):
            if abs(std[mode, o].log - std[status.mode, o].log) < SAME_STD:
                std[mode, o].inverse, std[mode, o].log = std[status.mode, o].inverse, std[status.mode, o].log


@inner_kernel
def _snap_to_steady(design: Design, memory: Memory, mode: int) -> None:
    """Skip the long tail of a covariance's approach."""
    P, steady = memory.covariance[mode], design.steady[mode]
    for a in range(len(P)):
        if not abs(P[a, a] - steady[a, a]) <= NEARLY_STEADY * steady[a, a]:
            return
    for a in range(len(P)):
        for b in range(len(P)):
            P[a, b] = steady[a, b]


@inner_kernel
def _step_covariance(design: Design, memory: Memory, scratch: Scratch, mode: int) -> bool:
    """Work out this sample's gains and the next covariance. Return whether nothing changed."""
    P, joint = memory.covariance[mode], scratch.joint
    n, p = len(P), len(memory.used)
    join_outputs(P, memory.readout[mode], design.R[mode], 1.0, n, joint)
    for o in range(p):
        if memory.used[o]:
            variance = max(joint[n + o, n + o], LEAST_VARIANCE * design.R[mode, o, o])
            condition(joint, n + p, n + o, variance, memory.gain[mode, o])
            memory.innovation_std[mode, o].inverse, memory.innovation_std[mode, o].log = (
                variance**-0.5,
                0.5 * math.log(variance),
            )
    unchanged = True
    for a in range(n):
        std = math.sqrt(max(joint[a, a], 0.0))
        if not abs(std - memory.state_std[mode, a]) <= SETTLED_CHANGE * std:
            unchanged = False
        memory.state_std[mode, a] = std
        for b in range(n):
            scratch.transition[a, b] = memory.dynamics[mode, a, b]
    propagate(design, memory, scratch, mode, 1.0, P)
    return unchanged


@inner_kernel
def join_outputs(P: Floats, readout: Floats, R: Floats, inflation: float, states: int, joint: Floats) -> None:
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
            total = inflation * R[o, other]
            for b in range(states):
                total += readout[o, b] * joint[b, size + other]
            joint[size + o, size + other] = joint[size + other, size + o] = total


@inner_kernel
def condition(joint: Floats, size: int, entry: int, variance: float, gain: Floats) -> None:
    """Condition `joint` on one of its entries, and leave that entry's gain in `gain`."""
    for a in range(size):
        gain[a] = joint[entry, a] / variance
    for a in range(size):
        row, own = joint[a], gain[a]
        for b in range(size):
            row[b] -= own * gain[b] * variance


@inner_kernel
def propagate(
    design: Design, memory: Memory, scratch: Scratch, mode: int, inflation: float, P: Floats
) -> None:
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
                total = inflation * design.Q[mode, a, b]
                for c in range(size):
                    total += product[a, c] * transition[b, c]
            P[a, b] = P[b, a] = total
    if memory.status[0].inputs_missing:
        _add_missing_inputs(memory, mode, n, P)
    _keep_in_range(P, design.resolution)


@inner_kernel
def _add_missing_inputs(memory: Memory, mode: int, n: int, P: Floats) -> None:
    """A held input is wrong by the same amount at each step, so the variance grows with their square."""
    steps = min(memory.status[0].inputs_missing, INPUT_MEMORY)
    for i in range(len(memory.inputs)):
        variance = 2 * memory.inputs[i].variance * (2 * steps - 1)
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
                    memory.ekf_covariance[mode, a, b] += response[a] * response[b] / steps


@inner_kernel
def _keep_in_range(P: Floats, resolution: Floats) -> None:
    for a in range(len(resolution)):
        widest = (WIDEST * resolution[a]) ** 2
        if P[a, a] > widest:
            shrink = math.sqrt(widest / P[a, a])
            for b in range(len(P)):
                P[a, b] *= shrink
                P[b, a] *= shrink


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
def follow_noise(noise: Records, o: int, z: float, rate: float) -> None:
    """Track the noise by successive differences, in which the slow misfit of a fault cancels."""
    if z * z < 2 * OUTLIER_COST:
        seen = min(0.5 * (z - noise[o].previous) ** 2, LARGEST_NOISE_STEP) * noise[o].inflation
        noise[o].ratio = min(noise[o].ratio + rate * (seen - noise[o].ratio), LARGEST_NOISE)
        noise[o].previous = z


@inline_kernel
def follow_colour(noise: Records, o: int, level: float, rate: float) -> None:
    """Track the noise by the power of the innovations' level, which colour, hum and a load all raise."""
    seen = min(level * level * (2 - LEVEL_GAIN) / LEVEL_GAIN, LARGEST_COLOUR_STEP) * noise[o].inflation
    rate = rate if seen > noise[o].colour else min(rate, NOISE_RATE)
    noise[o].colour = min(noise[o].colour + rate * (seen - noise[o].colour), LARGEST_COLOUR)


@inline_kernel
def excess_colour(noise: Records, o: int) -> float:
    return float(max(noise[o].colour - WHITE_ENOUGH * max(noise[o].ratio, 1.0), 0.0))


@inline_kernel
def refresh_weights(noise: Records, outputs: int) -> float:
    """Weigh each output by its noise, never above the stated weight, and return the least weight.

    Correlated innovations repeat their evidence, so they count as white ones of a larger variance.
    """
    least = 1.0
    for o in range(outputs):
        noise[o].inflation = max(noise[o].ratio, 1.0) + COLOUR_MARGIN * excess_colour(noise, o)
        noise[o].weight = 1 / math.sqrt(noise[o].inflation)
        least = min(least, noise[o].weight)
    return least
