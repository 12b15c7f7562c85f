"""The least-squares filter, sample by sample."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.hybrid.square_root import (
    correct,
    gather,
    innovation_variance,
    move,
    restart,
    row_norm,
    row_times,
)
from modewatch_estimators.papers.hybrid.tables import LARGEST, START_SPREAD, Fit, Tables

_SIGMAS = 2.576
"""The half-width of a 99% interval."""
_DETERMINED = 1e-10
"""A state is determined once no more than this share of the starting guess's error is left in it."""
_IMPLAUSIBLE_SIGMAS = 8.0
_LONGEST_SPIKE = 4
_DOUBT_SAMPLES = 20


@lean_kernel
def run_filter(tables: Tables, fit: Fit, block: Block, estimates: Estimates, work: Floats) -> None:
    status = fit.status[0]
    for k in range(len(block.y)):
        _take_inputs(fit, block.u, k)
        mode = block.modes[k]
        if mode < 0:
            status.blind += 1
        else:
            if mode != status.mode and status.mode >= 0:
                _switch(tables, fit, mode, work)
            status.mode, status.blind = mode, 0
            _measure(tables, fit, block.y, k, work)
        _report(tables, fit, estimates, k)
        # Once a whole mode fits into the samples without one, anything may have happened.
        if status.mode < 0 or status.blind >= tables.dwell:
            status.mode = -1
            restart(fit, START_SPREAD)
        else:
            _step(tables, fit, work)


@inline_kernel
def _take_inputs(fit: Fit, u: Floats, k: int) -> None:
    for j in range(u.shape[1]):
        if abs(u[k, j]) < LARGEST:
            fit.point[len(fit.spread) + j], fit.missing[j] = u[k, j], 0
        else:
            fit.missing[j] += 1


@inline_kernel
def _step(tables: Tables, fit: Fit, work: Floats) -> None:
    n, mode = len(fit.spread), fit.status[0].mode
    move(tables.step, mode, fit, work)
    for i in range(n):
        for j in range(n):
            work[i, n + j] = tables.noise[mode, i, j]
    _settle(tables, tables.step, fit, work, 2 * n)


@lean_kernel
def _switch(tables: Tables, fit: Fit, mode: int, work: Floats) -> None:
    """Jump, and allow for the switch having happened at any time since the old mode was last given."""
    n, old = len(fit.spread), fit.status[0].mode
    for i in range(n):
        work[n + 1, i] = row_times(tables.step, old, i, fit.point) - fit.point[i]
    move(tables.jump, old, fit, work)
    steps = fit.status[0].blind + (1 if tables.continuous else 0)
    for i in range(n):
        drift = row_times(tables.step, mode, i, fit.point) - fit.point[i]
        for j in range(n):
            drift -= tables.jump[old, i, j] * work[n + 1, j]
        work[i, n] = drift * steps / math.sqrt(3)
    _settle(tables, tables.jump, fit, work, n + 1)


@lean_kernel
def _settle(tables: Tables, moved_by: Floats, fit: Fit, work: Floats, width: int) -> None:
    """Finish a move: add what missing inputs can have done, and start afresh if the state is lost."""
    n, status = len(fit.spread), fit.status[0]
    for j in range(len(fit.missing)):
        if fit.missing[j]:
            # The same error acts at each step, so the variances must add up to the square of their count.
            size = tables.input_bound[j] * math.sqrt(2 * fit.missing[j] - 1)
            for i in range(n):
                effect = moved_by[status.mode, i, n + j]
                work[i, width] = effect * size if effect else 0.0
            width += 1
    gather(fit, work, width)
    for i in range(n):
        if not (row_norm(fit.spread, i, n) < 1e4 * status.start_spread and abs(fit.point[i]) < LARGEST):
            restart(fit, START_SPREAD)


@inline_kernel
def _measure(tables: Tables, fit: Fit, y: Floats, k: int, work: Floats) -> None:
    mode = fit.status[0].mode
    for row in range(y.shape[1]):
        reading = _whitened(tables, fit, y, k, row)
        if not abs(reading) < LARGEST:
            continue
        innovation = reading - row_times(tables.output, mode, row, fit.point)
        variance = innovation_variance(tables.output, mode, row, fit, work)
        if innovation**2 <= _IMPLAUSIBLE_SIGMAS**2 * variance + (1e-12 * reading) ** 2:
            fit.strikes[row] = 0
            correct(tables.output, mode, row, fit, work, innovation, variance)
        else:
            fit.strikes[row] += 1
            if fit.strikes[row] > _LONGEST_SPIKE:
                _give_way(tables, fit, row, reading, innovation, work)


@inline_kernel
def _whitened(tables: Tables, fit: Fit, y: Floats, k: int, row: int) -> float:
    """NaN if it takes an output or an input that is missing."""
    mode, reading = fit.status[0].mode, 0.0
    for j in range(row + 1):
        if tables.whiten[mode, row, j]:
            reading += tables.whiten[mode, row, j] * y[k, j]
    for j in range(len(fit.missing)):
        if fit.missing[j] and tables.output[mode, row, len(fit.spread) + j]:
            return math.nan
    return reading


@lean_kernel
def _give_way(tables: Tables, fit: Fit, row: int, reading: float, innovation: float, work: Floats) -> None:
    """An output keeps contradicting the estimate. Widen it if the miss is small, or else start afresh."""
    n, status = len(fit.spread), fit.status[0]
    sensitivity, size = 0.0, 1.0
    for i in range(n):
        sensitivity = max(sensitivity, abs(tables.output[status.mode, row, i]))
        size = max(size, abs(fit.point[i]))
    if not sensitivity:
        return
    for j in range(len(fit.strikes)):
        fit.strikes[j] = 0
    status.doubt = _DOUBT_SAMPLES
    miss = abs(innovation) / sensitivity
    if miss > 0.1 * size:
        restart(fit, max(START_SPREAD, 1e3 * abs(reading) / sensitivity))
        return
    for i in range(n):
        for j in range(n):
            work[i, j], work[i, n + j] = fit.spread[i, j], 10 * miss if i == j else 0.0
    gather(fit, work, 2 * n)


@inline_kernel
def _report(tables: Tables, fit: Fit, estimates: Estimates, k: int) -> None:
    n, status = len(fit.spread), fit.status[0]
    undetermined = 0
    for i in range(n):
        value = fit.point[i] * tables.unit[i]
        if status.guessing and row_norm(fit.guess, i, n) > _DETERMINED * status.start_spread:
            value = math.nan
            undetermined += 1
        if status.blind:
            value = math.nan
        margin = _SIGMAS * row_norm(fit.spread, i, n) * tables.unit[i]
        estimates.state[k, i], estimates.lo[k, i], estimates.hi[k, i] = value, value - margin, value + margin
    status.guessing = undetermined
    estimates.valid[k] = not (undetermined or status.blind or status.doubt)
    status.doubt = max(status.doubt - 1, 0)
