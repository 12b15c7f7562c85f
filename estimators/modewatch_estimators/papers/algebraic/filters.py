"""The residuals and the state of the named mode, as sums over the latest window, sample by sample."""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel, lean_kernel
from modewatch_estimators.papers.algebraic.constants import MOST_HOLES
from modewatch_estimators.papers.lookback.affine import AffineSystem, innovation, predict, store_sample
from modewatch_estimators.papers.lookback.confirmation import CONFIRMATION_FIELDS

STATUS = np.dtype(
    [
        *CONFIRMATION_FIELDS,
        ("ready", np.int64),  # the first sample whose window lies wholly in the mode
        ("limit", np.float64),  # of the residuals, in standard deviations
        ("peak", np.float64),  # the largest residual since the last fit
        ("holes", np.float64),  # a moving average of the share of missing readings
    ]
)


class Memory(NamedTuple):
    status: Records
    history: Floats
    filled: Floats
    """The window with its holes filled, as a ring that is stored twice, so that it is always in one piece."""
    predicted: Floats


class Filters(NamedTuple):
    """For each mode, a row per result, of weights on the window's cells from the oldest on."""

    residuals: Floats
    states: Floats
    rounding: Floats
    """How much rounding can add to each residual, per unit of each column."""
    wait: int
    """The samples from an alarm to its decision."""


@lean_kernel
def watch(
    system: AffineSystem,
    filters: Filters,
    memory: Memory,
    block: Block,
    row: int,
    out: Estimates,
    work: Floats,
) -> int:
    """Run from `row` until a decision is due, and return that row. `work` is as long as the state."""
    status, count = memory.status[0], len(memory.filled) // 2
    while row < len(block.y):
        index = block.first + row
        store_sample(memory.history, index % len(memory.history), block.u, block.y, row)
        missing = _fill(system, memory, max(status.mode, 0), index)
        status.holes += (missing - status.holes) / count
        if status.mode != UNDECIDED and index >= status.ready:
            largest = _largest_residual(filters, memory, index)
            status.peak = max(status.peak, largest)
            if status.detected < 0 and not largest <= status.limit:
                status.detected, status.due = index, index + filters.wait
        report(system, filters, memory, index, out, row, work)
        if index >= status.due:
            break
        row += 1
    return row


@lean_kernel
def report(
    system: AffineSystem, filters: Filters, memory: Memory, index: int, out: Estimates, row: int, work: Floats
) -> None:
    """Write the estimate of a sample, and predict the next state from it."""
    status, state, slot = memory.status[0], memory.predicted, index % (len(memory.filled) // 2)
    known = status.mode != UNDECIDED
    if known and index >= status.ready:
        for a in range(len(state)):
            state[a] = _weigh(filters.states[status.mode, a], memory.filled, slot + 1)
    for a in range(len(state)):
        known &= math.isfinite(state[a])
    out.mode[row] = status.mode
    out.valid[row] = known and index >= status.ready and status.detected < 0 and status.holes < MOST_HOLES
    for a in range(len(state)):
        out.state[row, a] = state[a] if out.valid[row] else np.nan
    if known:
        predict(system, status.mode, state, memory.filled, slot, work)


@lean_kernel
def refill(system: AffineSystem, memory: Memory, first: int, last: int, work: Floats) -> None:
    """Fill the holes from `first` to `last` anew. `predicted` has the state at the first, then the last."""
    mode = memory.status[0].mode
    for index in range(first, last + 1):
        _fill(system, memory, mode, index)
        if index < last:
            predict(system, mode, memory.predicted, memory.filled, index % (len(memory.filled) // 2), work)


@inline_kernel
def _fill(system: AffineSystem, memory: Memory, mode: int, index: int) -> float:
    """Copy a sample, with the last input or a predicted output in each hole. Return the share missing."""
    history, filled, (drives, outputs) = memory.history, memory.filled, (system.D.shape[2], system.D.shape[1])
    count, source, missing = len(filled) // 2, index % len(history), 0
    slot = index % count
    for column in range(drives + outputs):
        value = history[source, column]
        if math.isnan(value) and column < drives:
            value = filled[slot + count - 1, column]
        elif math.isnan(value):
            filled[slot, column], missing = 0.0, missing + 1
            value = -innovation(system, mode, memory.predicted, filled, slot, column - drives)
        filled[slot, column] = filled[slot + count, column] = value
    return float(missing / outputs)


@inline_kernel
def _largest_residual(filters: Filters, memory: Memory, index: int) -> float:
    mode, filled, largest = memory.status[0].mode, memory.filled, 0.0
    slot = index % (len(filled) // 2)
    for output in range(filters.residuals.shape[1]):
        size = abs(_weigh(filters.residuals[mode, output], filled, slot + 1))
        for column in range(filled.shape[1]):
            ends = abs(filled[slot, column]) + abs(filled[slot + 1, column])
            size -= filters.rounding[mode, output, column] * ends
        if not size <= largest:
            largest = size
    return largest


@inner_kernel
def _weigh(taps: Floats, filled: Floats, first: int) -> float:
    # Four sums that do not wait for one another, in an order that is always the same.
    cells, a, b, c, d = filled[first:].reshape(-1), 0.0, 0.0, 0.0, 0.0
    for k in range(len(taps) // 4):
        a, b = a + taps[4 * k] * cells[4 * k], b + taps[4 * k + 1] * cells[4 * k + 1]
        c, d = c + taps[4 * k + 2] * cells[4 * k + 2], d + taps[4 * k + 3] * cells[4 * k + 3]
    for k in range(len(taps) // 4 * 4, len(taps)):
        a += taps[k] * cells[k]
    return (a + b) + (c + d)
