"""Run one hypothesis, "the machine switched to this mode at that sample", through the history.

A switch may also fall within the step before that sample. The share of the step that the new mode
had is then one more unknown, which is estimated beside the state as a constant bias.
"""

import math

from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import HISTORY, Design, Memory, Scratch
from modewatch_estimators.kalman_bank.evidence import OUTLIER_COST, capped_cost, forgive_rounding

_SHARE_MEAN, _SHARE_VARIANCE = 0.5, 0.1


@inner_kernel
def replay(
    design: Design,
    memory: Memory,
    scratch: Scratch,
    mode: int,
    first: int,
    last: int,
    within_step: bool,
    gated: bool,
) -> tuple[float, float, int]:
    """Return the log-likelihood ratio over the current mode, the time of the switch, and the outliers.

    `scratch` gets the signal predicted for the next sample, the scaled innovations and the evidence.
    """
    n, p, current = len(design.resolution), len(memory.used), memory.status[0].mode
    signals, innovations, rows = scratch.replayed, scratch.replay_innovations, 1 + within_step
    _start(design, memory, scratch, mode, first, within_step)
    bias, variance, outliers = 0.0, _SHARE_VARIANCE, 0
    for index in range(first, last + 1):
        slot = index % HISTORY
        for b in range(n, signals.shape[1]):
            signals[0, b] = memory.past_signals[slot, b]
        for o in range(p):
            reading, z = memory.past_readings[slot, o, 0], 0.0
            is_used = not math.isnan(reading)
            if is_used:
                for row in range(rows):
                    _innovate(design, memory, scratch, mode, row, o, 0.0 if row else reading)
                scale = memory.spread[mode, o, 0] * memory.noise[o, 2]
                slope = -innovations[1, o] * scale if within_step else 0.0
                miss = forgive_rounding(innovations[0, o], memory.past_readings[slot, o, 1], False)[0]
                z = miss * scale - slope * bias
                cost, widened = memory.spread[mode, o, 1], 1.0
                if within_step:
                    widened = math.sqrt(1 + slope * slope * variance)
                    z, cost = z / widened, cost + math.log(widened)
                is_used = z * z < 2 * OUTLIER_COST or (not gated and abs(z) < 1e6)
                outliers += not is_used
                if is_used and within_step:
                    bias, variance = bias + variance * slope * z / widened, variance / widened**2
                cost += 0.5 * z * z if is_used else OUTLIER_COST
                current_cost = capped_cost(memory.past_readings[slot, o, 2]) + memory.spread[current, o, 1]
                scratch.replay_evidence[o] += current_cost - cost
            scratch.replay_scaled[index - first, o] = z if is_used else 0.0
            if not is_used:
                innovations[0, o] = innovations[1, o] = 0.0
        for row in range(rows):
            _step(design, memory, scratch, mode, row)
    ratio = 0.0
    for o in range(p):
        ratio += scratch.replay_evidence[o]
    if not within_step:
        return ratio, float(first), outliers
    for a in range(n):
        signals[0, a] += bias * signals[1, a]
    return ratio, first - min(max(_SHARE_MEAN + bias, 0.0), 1.0), outliers


@inner_kernel
def step_difference(design: Design, memory: Memory, mode: int, index: int, a: int) -> float:
    """How much further a state moves in the step from `index` under `mode` than under the current one."""
    total, current = 0.0, memory.status[0].mode
    for b in range(memory.signal.shape[1]):
        apart = memory.dynamics[mode, a, b] - memory.dynamics[current, a, b]
        total += apart * memory.past_signals[index % HISTORY, b]
    return total


@inline_kernel
def _start(
    design: Design, memory: Memory, scratch: Scratch, mode: int, first: int, within_step: bool
) -> None:
    current, signals, slot = memory.status[0].mode, scratch.replayed, first % HISTORY
    for a in range(len(design.resolution)):
        state = memory.past_signals[slot, a]
        if mode != current and design.jumps[current]:
            state = 0.0
            for b in range(signals.shape[1]):
                state += design.jump[current, a, b] * memory.past_signals[slot, b]
        signals[1, a] = step_difference(design, memory, mode, first - 1, a) if within_step else 0.0
        signals[0, a] = state + _SHARE_MEAN * signals[1, a]
    for o in range(len(memory.used)):
        scratch.replay_evidence[o] = 0.0


@inline_kernel
def _innovate(
    design: Design, memory: Memory, scratch: Scratch, mode: int, row: int, o: int, innovation: float
) -> None:
    for b in range(scratch.replayed.shape[1]):
        innovation -= design.readout[mode, o, b] * scratch.replayed[row, b]
    for earlier in range(o):
        gain = memory.gain[mode, earlier, len(design.resolution) + o]
        innovation -= gain * scratch.replay_innovations[row, earlier]
    scratch.replay_innovations[row, o] = innovation


@inline_kernel
def _step(design: Design, memory: Memory, scratch: Scratch, mode: int, row: int) -> None:
    n, signals, filtered = len(design.resolution), scratch.replayed, scratch.signal
    for b in range(len(filtered)):
        state = signals[row, b]
        for o in range(len(memory.used) if b < n else 0):
            state += memory.gain[mode, o, b] * scratch.replay_innovations[row, o]
        filtered[b] = state
    for a in range(n):
        state = 0.0
        for b in range(len(filtered)):
            state += memory.dynamics[mode, a, b] * filtered[b]
        signals[row, a] = state
