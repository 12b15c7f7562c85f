"""The stack (8) and the location observer (45), (46) as published, sample by sample."""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Records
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
from modewatch_estimators.papers.super_twisting.injection import twist
from modewatch_estimators.papers.super_twisting.stack import push

STATUS = np.dtype(
    [
        ("mode", np.int64),  # that of the latest event
        ("choice", np.int64),  # the paper's hat sigma
        ("stood_for", np.int64),  # the samples with a reading since it last changed
        ("left_at", np.int64),  # when the choice left the mode, or -1
    ]
)


class Memory(NamedTuple):
    status: Records
    sample: Floats
    """One row: [u, 1, y]."""
    held: Floats
    """One row: the last inputs that were known, and the constant."""
    states: Floats
    """Each observer's prediction for the next sample."""
    integrals: Floats
    """h nu_2."""
    sizes: Floats
    """The lengths of the residuals, as a ring. The last row is their sum, the paper's rho."""


class Design(NamedTuple):
    """Per mode, but for the gains. The maps of xi are padded with zeros."""

    K: Floats
    """The paper's [L; -I], in the model's own coordinates."""
    slides: Flags
    a1: Floats
    a2: Floats
    mu: Floats
    """For each output: h k1, h^2 k2 and mu."""
    to_residual: Floats
    to_xi: Floats
    from_xi: Floats
    xi_bound: Floats
    hold: int
    """T* + epsilon, in samples."""


@lean_kernel
def locate(
    system: AffineSystem, design: Design, memory: Memory, block: Block, row: int, out: Estimates, work: Floats
) -> int:
    """Run from `row` until the choice has settled on another mode, and return that row."""
    status, states, window = memory.status[0], memory.states, len(memory.sizes) - 1
    while row < len(block.y):
        index = block.first + row
        if store_sample(memory.sample, 0, block.u, block.y, row):
            for a in range(memory.held.shape[1]):
                memory.held[0, a] = memory.sample[0, a]
        measured = is_measured(memory.sample, 0, memory.held.shape[1])
        for mode in range(len(states)):
            push(memory.sizes, index % window, mode, _correct(system, design, memory, mode, work))
        _choose(memory, index, measured)
        is_settled = status.stood_for >= design.hold
        out.mode[row], out.valid[row] = status.choice, is_settled and measured
        for a in range(states.shape[1]):
            out.state[row, a] = np.nan if status.choice == UNDECIDED else states[status.choice, a]
        for mode in range(len(states)):
            predict(system, mode, states[mode], memory.held, 0, work)
        if is_settled and status.choice != status.mode:
            break
        if is_settled:
            status.left_at = -1
        row += 1
    return row


@inline_kernel
def _correct(system: AffineSystem, design: Design, memory: Memory, mode: int, work: Floats) -> float:
    """Inject, keep xi within the domain, and return the length of the residual."""
    state, outputs, square = memory.states[mode], system.C.shape[1], 0.0
    for output in range(outputs):
        work[output] = -innovation(system, mode, state, memory.sample, 0, output)
        if math.isnan(work[output]):
            work[output] = 0.0
        elif design.slides[mode, output]:
            work[output], memory.integrals[mode, output] = twist(
                work[output],
                memory.integrals[mode, output],
                design.a1[output],
                design.a2[output],
                design.mu[output],
            )
    for a in range(outputs):
        square += _dot(design.to_residual[mode, a], work) ** 2
    for a in range(len(state)):
        state[a] += _dot(design.K[mode, a], work)
    for a in range(len(state)):
        xi, bound = _dot(design.to_xi[mode, a], state), design.xi_bound[mode, a]
        excess = xi - min(max(xi, -bound), bound)
        for b in range(len(state)):
            state[b] -= design.from_xi[mode, b, a] * excess
    if not square < np.inf:
        # An unstable mode has outgrown the arithmetic during a gap.
        for a in range(len(state)):
            state[a] = 0.0
        for output in range(outputs):
            memory.integrals[mode, output] = 0.0
        return 0.0
    return math.sqrt(square)


@inline_kernel
def _choose(memory: Memory, index: int, measured: bool) -> None:
    """(46). A tie gives no choice."""
    status, signals = memory.status[0], memory.sizes[len(memory.sizes) - 1]
    best, second = 0, np.inf
    for mode in range(1, len(signals)):
        second = min(second, max(signals[mode], signals[best]))
        if signals[mode] < signals[best]:
            best = mode
    if best != status.choice or not signals[best] < second:
        status.stood_for = 0
    elif measured:
        status.stood_for += 1
    status.choice = best if signals[best] < second else UNDECIDED
    if status.choice != status.mode and status.left_at < 0:
        status.left_at = index


@inline_kernel
def _dot(row: Floats, values: Floats) -> float:
    total = 0.0
    for b in range(len(row)):
        total += row[b] * values[b]
    return total
