"""Units in which a model's matrices are near one, whichever units it was written in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, pinv

from modewatch_estimators.analysis.constants import (
    NEGLIGIBLE_LOGARITHM,
    SAMPLES_PER_TIME_CONSTANT,
    SIGNAL_TO_NOISE,
)
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import ModeArrays, mode_arrays
from modewatch_schemas.state_space import Initial, StateSpaceModel


class Units(NamedTuple):
    """A typical size of each state and output. Rescaling one in the model rescales its size alike."""

    state: Floats
    output: Floats


def natural_units(model: StateSpaceModel) -> Units:
    """Fit the logarithms of the sizes, and of one rate, so that the entries of A, C and jump are near one.

    The matrices fix only ratios. The bounds, the initial state and the noise settle what is left.
    """
    modes, n = mode_arrays(model), len(model.states)
    equations, targets = _equations(model, modes)
    weights = np.ones(len(targets))
    for _ in range(8):
        weighted = equations.T.multiply(weights)
        logs = np.linalg.lstsq((weighted @ equations).toarray(), weighted @ targets, rcond=1e-12)[0]
        weights = (NEGLIGIBLE_LOGARITHM / np.maximum(equations @ logs - targets, NEGLIGIBLE_LOGARITHM)) ** 2
    free = null_space((equations.T @ equations).toarray(), rcond=1e-12)
    hints = [(index, size) for index, size in _hints(model, modes) if 0 < size < np.inf]
    indices, sizes = [index for index, _ in hints], [size for _, size in hints]
    logs += free @ pinv(free[indices], atol=1e-9) @ (np.log(sizes) - logs[indices])
    scales = np.exp(np.clip(logs, -300, 300))
    # A state that starts near zero, or hardly any process noise, must not pull the sizes into the noise.
    scales *= max(1.0, (SIGNAL_TO_NOISE * _sensor_std(modes) / scales[n:-1]).max())
    return Units(scales[:n], scales[n:-1])


def _equations(model: StateSpaceModel, modes: list[ModeArrays]) -> tuple[sparse.csr_array, Floats]:
    """For each entry: log(size of its row) - log(size of its column) + log(rate, in A) = log |entry|."""
    n, p = len(model.states), len(model.outputs)
    unknowns = sparse.eye_array(n + p + 1, format="csr")
    rest = np.eye(n) * (model.time == "discrete")
    blocks, targets = [], []
    for mode in modes:
        for matrix, first_row, is_rate in ((mode.A - rest, 0, 1), (mode.C, n, 0), (mode.jump, 0, 0)):
            rows, columns = np.nonzero(matrix)
            rate = unknowns[np.full(len(rows), n + p)] * is_rate
            blocks.append(unknowns[rows + first_row] - unknowns[columns] + rate)
            targets.append(np.log(np.abs(matrix[rows, columns])))
    return sparse.vstack(blocks, format="csr"), np.concatenate(targets)


def _hints(model: StateSpaceModel, modes: list[ModeArrays]) -> Iterator[tuple[int, float]]:
    n, p, initial = len(model.states), len(model.outputs), model.initial or Initial()
    step = model.sample_period if model.time == "continuous" else 1.0
    yield n + p, 1 / (SAMPLES_PER_TIME_CONSTANT * step)
    yield from enumerate(model.state_bound or [])
    if initial.state is not None:
        yield from enumerate(np.abs(initial.state) + (initial.radius or 0.0))
    process = np.max([mode.push_std for mode in modes], axis=0)
    yield from enumerate(SIGNAL_TO_NOISE * np.r_[process * step, _sensor_std(modes)])


def _sensor_std(modes: list[ModeArrays]) -> Floats:
    return np.asarray(np.max([mode.reading_std for mode in modes], axis=0))
