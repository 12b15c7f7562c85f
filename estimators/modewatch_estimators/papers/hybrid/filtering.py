"""The least-squares filter, sample by sample."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.hybrid.constants import (
    DETERMINED,
    DOUBT_SAMPLES,
    INTERVAL_SIGMAS,
    LARGEST,
    LONGEST_SPIKE,
    LOST_SPREAD,
    OUTLIER_SIGMAS,
    SMALL_MISS,
    START_SPREAD,
    WIDENING,
)
from modewatch_estimators.papers.hybrid.square_root import (
    correct,
    gather,
    innovation_variance,
    move,
    restart,
    row_norm,
    row_times,
)
from modewatch_estimators.papers.hybrid.tables import Design, FilterMemory


@lean_kernel
def run_filter(
    design: Design, memory: FilterMemory, block: Block, estimates: Estimates, work: Floats
) -> None:
    status = memory.status[0]
    for k in range(len(block.y)):
        _take_inputs(memory, block.u, k)
        mode = block.modes[k]
        if mode < 0:
            status.blind += 1
        else:
            if mode != status.mode and status.mode >= 0:
                _switch(design, memory, mode, work)
            status.mode, status.blind = mode, 0
            _measure(design, memory, block.y, k, work)
        _report(design, memory, estimates, k)
        # Once a whole mode fits into the samples without one, anything may have happened.
        if status.mode < 0 or status.blind >= design.dwell:
            status.mode = -1
            restart(memory, START_SPREAD)
        else:
            _step(design, memory, work)


@inline_kernel
def _take_inputs(memory: FilterMemory, u: Floats, k: int) -> None:
    for j in range(u.shape[1]):
        if abs(u[k, j]) < LARGEST:
            memory.point[len(memory.covariance_root) + j], memory.missing[j] = u[k, j], 0
        else:
            memory.missing[j] += 1


@inline_kernel
def _step(design: Design, memory: FilterMemory, work: Floats) -> None:
    n, mode = len(memory.covariance_root), memory.status[0].mode
    move(design.step, mode, memory, work)
    for i in range(n):
        for j in range(n):
            work[i, n + j] = design.noise[mode, i, j]
    _settle(design, design.step, memory, work, 2 * n)


@lean_kernel
def _switch(design: Design, memory: FilterMemory, mode: int, work: Floats) -> None:
    """Jump, and allow for the switch having happened at any time since the old mode was last given."""
    n, old = len(memory.covariance_root), memory.status[0].mode
    for i in range(n):
        work[n + 1, i] = row_times(design.step, old, i, memory.point) - memory.point[i]
    move(design.jump, old, memory, work)
    steps = memory.status[0].blind + (1 if design.continuous else 0)
    for i in range(n):
        drift = row_times(design.step, mode, i, memory.point) - memory.point[i]
        for j in range(n):
            drift -= design.jump[old, i, j] * work[n + 1, j]
        work[i, n] = drift * steps / math.sqrt(3)
    _settle(design, design.jump, memory, work, n + 1)


@lean_kernel
def _settle(design: Design, moved_by: Floats, memory: FilterMemory, work: Floats, width: int) -> None:
    """Finish a move: add what missing inputs can have done, and start afresh if the state is lost."""
    n, status = len(memory.covariance_root), memory.status[0]
    for j in range(len(memory.missing)):
        if memory.missing[j]:
            # The same error acts at each step, so the variances must add up to the square of their count.
            size = design.input_bound[j] * math.sqrt(2 * memory.missing[j] - 1)
            for i in range(n):
                effect = moved_by[status.mode, i, n + j]
                work[i, width] = effect * size if effect else 0.0
            width += 1
    gather(memory, work, width)
    for i in range(n):
        if not (
            row_norm(memory.covariance_root, i, n) < LOST_SPREAD * status.start_spread
            and abs(memory.point[i]) < LARGEST
        ):
            restart(memory, START_SPREAD)


@inline_kernel
def _measure(design: Design, memory: FilterMemory, y: Floats, k: int, work: Floats) -> None:
    mode = memory.status[0].mode
    for row in range(y.shape[1]):
        reading = _whitened(design, memory, y, k, row)
        if not abs(reading) < LARGEST:
            continue
        innovation = reading - row_times(design.output, mode, row, memory.point)
        variance = innovation_variance(design.output, mode, row, memory, work)
        if innovation**2 <= OUTLIER_SIGMAS**2 * variance + (1e-12 * reading) ** 2:
            memory.outliers[row] = 0
            correct(design.output, mode, row, memory, work, innovation, variance)
        else:
            memory.outliers[row] += 1
            if memory.outliers[row] > LONGEST_SPIKE:
                _give_way(design, memory, row, reading, innovation, work)


@inline_kernel
def _whitened(design: Design, memory: FilterMemory, y: Floats, k: int, row: int) -> float:
    """NaN if it takes an output or an input that is missing."""
    mode, reading = memory.status[0].mode, 0.0
    for j in range(row + 1):
        if design.whiten[mode, row, j]:
            reading += design.whiten[mode, row, j] * y[k, j]
    for j in range(len(memory.missing)):
        if memory.missing[j] and design.output[mode, row, len(memory.covariance_root) + j]:
            return math.nan
    return reading


@lean_kernel
def _give_way(
    design: Design, memory: FilterMemory, row: int, reading: float, innovation: float, work: Floats
) -> None:
    """An output keeps contradicting the estimate. Widen it if the miss is small, or else start afresh."""
    n, status = len(memory.covariance_root), memory.status[0]
    sensitivity, size = 0.0, 1.0
    for i in range(n):
        sensitivity = max(sensitivity, abs(design.output[status.mode, row, i]))
        size = max(size, abs(memory.point[i]))
    if not sensitivity:
        return
    for j in range(len(memory.outliers)):
        memory.outliers[j] = 0
    status.doubt = DOUBT_SAMPLES
    miss = abs(innovation) / sensitivity
    if miss > SMALL_MISS * size:
        restart(memory, max(START_SPREAD, 1e3 * abs(reading) / sensitivity))
        return
    for i in range(n):
        for j in range(n):
            work[i, j], work[i, n + j] = memory.covariance_root[i, j], WIDENING * miss if i == j else 0.0
    gather(memory, work, 2 * n)


@inline_kernel
def _report(design: Design, memory: FilterMemory, estimates: Estimates, k: int) -> None:
    n, status = len(memory.covariance_root), memory.status[0]
    undetermined = 0
    for i in range(n):
        value = memory.point[i] * design.unit[i]
        if status.guessing and row_norm(memory.diffuse_root, i, n) > DETERMINED * status.start_spread:
            value = math.nan
            undetermined += 1
        if status.blind:
            value = math.nan
        margin = INTERVAL_SIGMAS * row_norm(memory.covariance_root, i, n) * design.unit[i]
        estimates.state[k, i], estimates.lo[k, i], estimates.hi[k, i] = value, value - margin, value + margin
    status.guessing = undetermined
    estimates.valid[k] = not (undetermined or status.blind or status.doubt)
    status.doubt = max(status.doubt - 1, 0)
