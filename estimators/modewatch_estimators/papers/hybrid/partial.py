"""The copy of the system (14a) and the partial observer (17), through the samples of one mode."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel, kernel
from modewatch_estimators.papers.hybrid.constants import LARGEST


class PartialObserver(NamedTuple):
    """One mode in natural units. `step` and `output` act on [x; u; 1]."""

    step: Floats
    output: Floats
    observable_step: Floats
    injection: Floats
    state_unit: Floats
    output_unit: Floats


@kernel
def run_interval(
    observer: PartialObserver, point: Floats, seen: Floats, u: Floats, y: Floats, states: Floats
) -> None:
    """Advance `point` and `seen`, and write the copy's state at each sample to `states`."""
    n, p = len(seen), y.shape[1]
    innovation, next_point, next_seen = np.empty(p), np.empty(n), np.empty(n)
    for k in range(len(y)):
        for j in range(u.shape[1]):
            point[n + j] = u[k, j]
        for j in range(p):
            innovation[j] = 0.0
            if abs(y[k, j]) < LARGEST:
                miss = _dot(observer.output, j, point) - y[k, j] / observer.output_unit[j]
                innovation[j] = miss - _dot(observer.output, j, seen)
        for i in range(n):
            states[k, i] = point[i] * observer.state_unit[i]
            next_point[i] = _dot(observer.step, i, point)
            next_seen[i] = _dot(observer.observable_step, i, seen) + _dot(observer.injection, i, innovation)
        for i in range(n):
            point[i], seen[i] = next_point[i], next_seen[i]


@inline_kernel
def _dot(matrix: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for j in range(len(vector)):
        total += matrix[row, j] * vector[j]
    return total
