"""The observers (8), their evaluation signals (45), and the choice (46), sample by sample."""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints, Records
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.lookback.affine import (
    AffineSystem,
    innovation,
    is_measured,
    predict,
    store_sample,
)
from modewatch_estimators.papers.lookback.confirmation import CONFIRMATION_FIELDS
from modewatch_estimators.papers.super_twisting.constants import CONVERGED, LOUD, MARGIN
from modewatch_estimators.papers.super_twisting.injection import twist

STATUS = np.dtype([*CONFIRMATION_FIELDS, ("proposed", np.int64), ("wait", np.int64)])


class Memory(NamedTuple):
    status: Records
    history: Floats
    held: Floats
    """One row: the last inputs that were known, and the constant."""
    states: Floats
    """Each observer's prediction for the next sample."""
    integrals: Floats
    """h nu_2."""
    injections: Floats
    """h nu, as a ring of the samples that are averaged. The last row is their sum."""
    sizes: Floats
    """The lengths of the averaged residuals, as a ring. The last row is their sum, the paper's rho."""
    loud_at: Ints
    """The last sample at which each observer's residual was more than noise."""


class Stack(NamedTuple):
    K: Floats
    """The paper's [L; -I], in the model's own coordinates."""
    slides: Flags
    """False for an output that the others determine. Its error is a residual as it is."""
    a1: Floats
    a2: Floats
    mu: Floats
    """For each output: h k1, h^2 k2 and mu, with h the period."""
    bound: Floats
    to_residual: Floats
    """Takes the summed injection to the chosen residual, whose noise has a mean square length of 1."""
    to_vanishing: Floats
    """The same for the vanishing residual, which shows whether the state has converged."""
    patience: int


@lean_kernel
def observe(
    system: AffineSystem, stack: Stack, memory: Memory, block: Block, row: int, out: Estimates, work: Floats
) -> int:
    """Run from `row` until another mode is proposed, and return that row. `work` is as long as x and y."""
    status, states = memory.status[0], memory.states
    while row < len(block.y):
        index = block.first + row
        slot = index % len(memory.history)
        if store_sample(memory.history, slot, block.u, block.y, row):
            for a in range(memory.held.shape[1]):
                memory.held[0, a] = memory.history[slot, a]
        averaged, integrated = index % (len(memory.injections) - 1), index % (len(memory.sizes) - 1)
        for mode in range(len(states)):
            _correct(system, stack, memory, mode, slot, averaged, work)
            push(memory.sizes, integrated, mode, _length(stack.to_residual, memory.injections, mode))
        best = _choose(memory, index)
        proposing = best != status.mode and index >= status.due
        _report(stack, memory, index, best if proposing else status.mode, out, row)
        for mode in range(len(states)):
            predict(system, mode, states[mode], memory.held, 0, work)
        if proposing:
            status.proposed = best
            break
        row += 1
    return row


@inline_kernel
def _correct(
    system: AffineSystem, stack: Stack, memory: Memory, mode: int, slot: int, averaged: int, work: Floats
) -> None:
    state, outputs = memory.states[mode], system.C.shape[1]
    for output in range(outputs):
        injected = -innovation(system, mode, state, memory.history, slot, output)
        if math.isnan(injected):
            injected = 0.0
        elif stack.slides[mode, output]:
            a1, a2, mu = stack.a1[output], stack.a2[output], stack.mu[output]
            injected, integral = twist(injected, memory.integrals[mode, output], a1, a2, mu)
            memory.integrals[mode, output] = integral
        work[output] = injected
        push(memory.injections, averaged, mode * outputs + output, injected)
    for a in range(len(state)):
        total = state[a]
        for output in range(outputs):
            total += stack.K[mode, a, output] * work[output]
        state[a] = min(max(total, -stack.bound[a]), stack.bound[a])
        if state[a] != total:
            # The clamp keeps the error from growing, so nothing else would unwind the integral.
            for output in range(outputs):
                memory.integrals[mode, output] = 0.0


@inline_kernel
def push(ring: Floats, slot: int, column: int, value: float) -> None:
    last = len(ring) - 1
    total = ring[last, column] + value - ring[slot, column]
    ring[slot, column] = value
    if slot == 0:
        # Summed afresh, so that rounding cannot build up.
        total = 0.0
        for k in range(last):
            total += ring[k, column]
    ring[last, column] = total


@inline_kernel
def _length(whitening: Floats, injections: Floats, mode: int) -> float:
    outputs, square = whitening.shape[2], 0.0
    for a in range(outputs):
        total = 0.0
        for b in range(outputs):
            total += whitening[mode, a, b] * injections[len(injections) - 1, mode * outputs + b]
        square += total * total
    return math.sqrt(square)


@inline_kernel
def _choose(memory: Memory, index: int) -> int:
    """The mode with the least signal, unless the named one is about as good."""
    status, count = memory.status[0], len(memory.sizes) - 1
    signals, best = memory.sizes[count], 0
    for mode in range(len(signals)):
        if signals[mode] < signals[best]:
            best = mode
        if signals[mode] > LOUD * count:
            memory.loud_at[mode] = index
    if status.mode == UNDECIDED:
        return best
    if memory.loud_at[status.mode] < index:
        status.detected, status.wait = -1, 0
        return int(status.mode)
    if status.detected < 0 and index > status.switched + len(memory.injections) + count:
        status.detected = index
    return best if signals[status.mode] > MARGIN * signals[best] else int(status.mode)


@inline_kernel
def _report(stack: Stack, memory: Memory, index: int, shown: int, out: Estimates, row: int) -> None:
    """Write the estimate, with the state of observer `shown`."""
    status = memory.status[0]
    told = status.mode != UNDECIDED
    for mode in range(len(memory.loud_at)):
        told &= mode == status.mode or index - memory.loud_at[mode] <= stack.patience
    out.mode[row] = status.mode if told else UNDECIDED
    out.valid[row] = (
        told
        and shown == status.mode
        and _length(stack.to_vanishing, memory.injections, shown) ** 2 <= CONVERGED**2 * status.level
        and is_measured(memory.history, index % len(memory.history), memory.held.shape[1])
    )
    for a in range(memory.states.shape[1]):
        out.state[row, a] = np.nan if shown == UNDECIDED else memory.states[shown, a]
