"""The steps of a square-root Kalman filter. `work` has two rows more than there are states."""

import math

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.papers.hybrid.tables import Fit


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
def restart(fit: Fit, spread: float) -> None:
    """Forget all about the state."""
    for i in range(len(fit.spread)):
        fit.point[i] = 0.0
        for j in range(len(fit.spread)):
            fit.spread[i, j] = fit.guess[i, j] = spread if i == j else 0.0
    fit.status[0].guessing = 1
    fit.status[0].start_spread = spread


@lean_kernel
def move(matrices: Floats, mode: int, fit: Fit, work: Floats) -> None:
    """Apply a step or a jump. The spread is left in the first columns of `work`, for `gather`."""
    n = len(fit.spread)
    if fit.status[0].guessing:
        _multiply(matrices, mode, fit.guess, work)
        for i in range(n):
            for j in range(n):
                fit.guess[i, j] = work[i, j]
    _multiply(matrices, mode, fit.spread, work)
    for i in range(n):
        work[n, i] = row_times(matrices, mode, i, fit.point)
    for i in range(n):
        fit.point[i] = work[n, i]


@lean_kernel
def gather(fit: Fit, work: Floats, width: int) -> None:
    """Make the spread a square root of W W', for the first columns W of `work`, by Gram-Schmidt."""
    n = len(fit.spread)
    for i in range(n):
        norm = row_norm(work, i, width)
        inverse = 1 / norm if norm > 1e-150 else 0.0
        # No state is known better than its own rounding error, however small the model's noise.
        fit.spread[i, i] = math.sqrt(norm**2 + (1e-13 * fit.point[i]) ** 2)
        for below in range(i + 1, n):
            overlap = 0.0
            for j in range(width):
                overlap += work[below, j] * work[i, j]
            overlap *= inverse
            fit.spread[below, i], fit.spread[i, below] = overlap, 0.0
            for j in range(width):
                work[below, j] -= overlap * inverse * work[i, j]


@inline_kernel
def innovation_variance(output: Floats, mode: int, row: int, fit: Fit, work: Floats) -> float:
    """Also leaves what the output sees of the spread in row n of `work`, for `correct`."""
    n = len(fit.spread)
    _project(output, mode, row, fit.spread, work)
    return 1.0 + row_norm(work, n, n) ** 2


@inline_kernel
def correct(
    output: Floats, mode: int, row: int, fit: Fit, work: Floats, innovation: float, variance: float
) -> None:
    """Potter's update, for one output whose noise has variance one."""
    n = len(fit.spread)
    damping = 1 / (1 + 1 / math.sqrt(variance))
    for i in range(n):
        gain = 0.0
        for j in range(n):
            gain += fit.spread[i, j] * work[n, j]
        gain /= variance
        work[n + 1, i] = gain
        fit.point[i] += gain * innovation
        for j in range(n):
            fit.spread[i, j] -= damping * gain * work[n, j]
    if fit.status[0].guessing:
        _project(output, mode, row, fit.guess, work)
        for i in range(n):
            for j in range(n):
                fit.guess[i, j] -= work[n + 1, i] * work[n, j]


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
