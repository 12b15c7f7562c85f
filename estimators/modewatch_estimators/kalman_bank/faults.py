"""How much better a replay fits with a simple fault: a push on one state, or an offset on one sensor.

This is the test of Willsky and Jones, with a normal prior on the fault's size in place of its best fit.
"""

import math

from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel
from modewatch_estimators.kalman_bank.arrays import HISTORY, Design, Memory, Scratch

_SIZE_VARIANCE = 1e4
"""A typical fault moves the innovations by 100 standard deviations, summed in squares over the history."""
_AGAINST_GROWTH = 1.2
_AGAINST_GAIN = 3.0
"""Machines lose drive and gain friction far more often than the reverse, or than a sensor jumps."""


@inner_kernel
def fault_gain(
    design: Design, memory: Memory, scratch: Scratch, mode: int, first: int, begin: int, last: int
) -> float:
    """The log Bayes factor of the likeliest fault from `begin`, in the replay that ran from `first`."""
    best = -math.inf
    for fault in range(design.signatures.shape[1]):
        match, precision = 0.0, 1 / _SIZE_VARIANCE
        for age in range(last - begin + 1):
            for o in range(design.signatures.shape[3]):
                effect = design.signatures[mode, fault, age, o]
                match += effect * scratch.replay_scaled[begin - first + age, o]
                precision += effect * effect
        gain = 0.5 * match * match / precision - _unlikeliness(memory, fault, match, begin, last)
        if gain > best:
            best = max(best, gain - 0.5 * math.log(precision * _SIZE_VARIANCE))
    return best


@inline_kernel
def _unlikeliness(memory: Memory, fault: int, size: float, begin: int, last: int) -> float:
    """Faults count the constant pushes, then the growing ones, then the offsets. A loss pushes towards 0."""
    kind, state = divmod(fault, len(memory.reported_std))
    if kind > 1:
        return _AGAINST_GAIN
    is_loss = size * memory.past_signals[(last if kind else begin) % HISTORY, state] < 0
    return _AGAINST_GROWTH * kind + (0.0 if is_loss else _AGAINST_GAIN)


@inner_kernel
def most_fault_gain(scratch: Scratch, first_row: int, last_row: int) -> float:
    """What a fault would gain if it explained these rows of the replay entirely."""
    total = 0.0
    for row in range(first_row, last_row + 1):
        for o in range(scratch.replay_scaled.shape[1]):
            total += 0.5 * scratch.replay_scaled[row, o] ** 2
    return total
