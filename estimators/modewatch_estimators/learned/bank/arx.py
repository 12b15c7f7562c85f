"""The ARX models (autoregressions with inputs) of all modes, as arrays."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import inline_kernel
from modewatch_estimators.learned.bank.constants import ABSURD_WIDTHS, GAUSSIAN_INTERVAL
from modewatch_schemas.learned import LearnedMode, LearnedModel


class Arx(NamedTuple):
    """All modes, stacked along the first axis: y[k] = offset + weights @ past + e.

    `past` holds y[k-1] to y[k-order], then u[k] and as many earlier inputs as the model uses.
    """

    offset: Floats
    weights: Floats
    std: Floats
    correlation: Floats
    order: int
    memory: int
    """The samples after which a value has left `past`."""
    low: Floats
    high: Floats
    """The range seen in training, for the inputs and then the outputs. Infinite where it is not known."""
    interval: Floats
    noise_tracking: float


@inline_kernel
def is_absurd(model: Arx, c: int, value: float) -> bool:
    """Whether a value lies so far outside the training range that it is more likely a status code."""
    room = ABSURD_WIDTHS * (model.high[c] - model.low[c])
    return bool(room > 0 and not model.low[c] - room <= value <= model.high[c] + room)


def arx_of(model: LearnedModel) -> Arx:
    modes, m, p = list(model.modes.values()), len(model.inputs), len(model.outputs)
    order = max(len(mode.output_lags) for mode in modes)
    input_lags = max(len(mode.input_lags) for mode in modes) if m else 0
    unbounded = [[-np.inf, np.inf]]
    ranges = np.array([*(model.input_range or unbounded * m), *(model.output_range or unbounded * p)])
    return assemble(
        np.array([mode.offset for mode in modes]),
        np.array([_weights(mode, order, input_lags, m) for mode in modes]),
        np.array([mode.covariance for mode in modes]),
        order,
        ranges,
        np.array(model.empirical.interval if model.empirical else [GAUSSIAN_INTERVAL] * p),
        model.empirical.noise_tracking if model.empirical else 0.0,
    )


def settled_slopes(arx: Arx, m: int) -> Floats:
    """By mode, output and channel: where the residual settles once that channel has moved by 1."""
    (modes, p), split = arx.offset.shape, arx.order * arx.offset.shape[1]
    inputs = (
        arx.weights[:, :, split:].reshape(modes, p, (arx.weights.shape[2] - split) // max(m, 1), m).sum(2)
    )
    outputs = arx.weights[:, :, :split].reshape(modes, p, arx.order, p).sum(2)
    return np.concatenate([-inputs, np.eye(p) - outputs], axis=2)


def assemble(
    offset: Floats,
    weights: Floats,
    covariance: Floats,
    order: int,
    ranges: Floats,
    interval: Floats,
    noise_tracking: float,
) -> Arx:
    p = offset.shape[1]
    input_lags = (weights.shape[2] - order * p) // max(len(ranges) - p, 1)
    std = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    correlation = covariance / std[:, :, None] / std[:, None, :]
    offset, weights, std, correlation, low, high, interval = (
        np.array(array, np.float64, order="C")
        for array in (offset, weights, std, correlation, *ranges.T, interval)
    )
    memory = max(order, input_lags - 1)
    return Arx(offset, weights, std, correlation, order, memory, low, high, interval, float(noise_tracking))


def _weights(mode: LearnedMode, order: int, input_lags: int, m: int) -> Floats:
    p = len(mode.offset)
    weights = np.zeros((p, order * p + input_lags * m))
    for i, matrix in enumerate(mode.output_lags):
        weights[:, i * p : (i + 1) * p] = matrix
    for i, matrix in enumerate(mode.input_lags if m else []):
        weights[:, order * p + i * m : order * p + (i + 1) * m] = matrix
    return weights
