"""The steps of a square-root Kalman filter. `work` has two rows more than there are states."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.hybrid.tables import FilterMemory


@inline_kernel
def row_times(matrices: Floats, mode: int, row: int, vector: Floats) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += matrices[mode, row, j] * vector[j]
    return total


@inline_kernel
def row_norm(matrix: Floats, row: int, width: int) -> float:
    total = 0.0
    for j in range(width):
        total += matrix[row, j] ** 2
    return math.sqrt(total)


@lean_kernel
def restart(memory: FilterMemory, spread: float) -> None:
    """Forget all about the state."""
    for i in range(len(memory.covariance_root)):
        memory.point[i] = 0.0
        for j in range(len(memory.covariance_root)):
            memory.covariance_root[i, j] = memory.diffuse_root[i, j] = spread if i == j else 0.0
    memory.status[0].guessing = 1
    memory.status[0].start_spread = spread


@lean_kernel
def move(matrices: Floats, mode: int, memory: FilterMemory, work: Floats) -> None:
    """Apply a step or a jump. The spread is left in the first columns of `work`, for `gather`."""
    n = len(memory.covariance_root)
    if memory.status[0].guessing:
        _multiply(matrices, mode, memory.diffuse_root, work)
        for i in range(n):
            for j in range(n):
                memory.diffuse_root[i, j] = work[i, j]
    _multiply(matrices, mode, memory.covariance_root, work)
    for i in range(n):
        work[n, i] = row_times(matrices, mode, i, memory.point)
    for i in range(n):
        memory.point[i] = work[n, i]


@lean_kernel
def gather(memory: FilterMemory, work: Floats, width: int) -> None:
    """Make the spread a square root of W W', for the first columns W of `work`, by Gram-Schmidt."""
    n = len(memory.covariance_root)
    for i in range(n):
        norm = row_norm(work, i, width)
        inverse = 1 / norm if norm > 1e-150 else 0.0
        # No state is known better than its own rounding error, however small the model's noise.
        memory.covariance_root[i, i] = math.sqrt(norm**2 + (1e-13 * memory.point[i]) ** 2)
        for below in range(i + 1, n):
            overlap = 0.0
            for j in range(width):
                overlap += work[below, j] * work[i, j]
            overlap *= inverse
            memory.covariance_root[below, i], memory.covariance_root[i, below] = overlap, 0.0
            for j in range(width):
                work[below, j] -= overlap * inverse * work[i, j]


@inline_kernel
def innovation_variance(output: Floats, mode: int, row: int, memory: FilterMemory, work: Floats) -> float:
    """Also leaves what the output sees of the spread in row n of `work`, for `correct`."""
    n = len(memory.covariance_root)
    _project(output, mode, row, memory.covariance_root, work)
    return 1.0 + row_norm(work, n, n) ** 2


@inline_kernel
def correct(
    output: Floats,
    mode: int,
    row: int,
    memory: FilterMemory,
    work: Floats,
    innovation: float,
    variance: float,
) -> None:
    """Potter's update, for one output whose noise has variance one."""
    n = len(memory.covariance_root)
    damping = 1 / (1 + 1 / math.sqrt(variance))
    for i in range(n):
        gain = 0.0
        for j in range(n):
            gain += memory.covariance_root[i, j] * work[n, j]
        gain /= variance
        work[n + 1, i] = gain
        memory.point[i] += gain * innovation
        for j in range(n):
            memory.covariance_root[i, j] -= damping * gain * work[n, j]
    if memory.status[0].guessing:
        _project(output, mode, row, memory.diffuse_root, work)
        for i in range(n):
            for j in range(n):
                memory.diffuse_root[i, j] -= work[n + 1, i] * work[n, j]


@inline_kernel
def _multiply(matrices: Floats, mode: int, square: Floats, work: Floats) -> None:
    n = len(square)
    for i in range(n):
        for j in range(n):
            total = 0.0
            for k in range(n):
                total += matrices[mode, i, k] * square[k, j]
            work[i, j] = total


@inline_kernel
def _project(output: Floats, mode: int, row: int, square: Floats, work: Floats) -> None:
    n = len(square)
    for j in range(n):
        total = 0.0
        for k in range(n):
            total += output[mode, row, k] * square[k, j]
        work[n, j] = total
