"""What was learned, as a model."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.learned.training.arx_fit import ArxFit
from modewatch_schemas.learned import LearnedMode

LIMIT_DIGITS, WEIGHT_DIGITS, EXACT_DIGITS = 4, 7, 12


class Names(NamedTuple):
    model: str
    period: float
    inputs: list[str]
    outputs: list[str]
    modes: list[str]


def rounded(value: Any, digits: int) -> Any:
    """The same lists and sections with shorter numbers, so that the file is smaller."""
    if isinstance(value, float):
        return float(f"{value:.{digits}g}")
    if isinstance(value, list):
        return [rounded(item, digits) for item in value]
    if isinstance(value, msgspec.Struct):
        fields = msgspec.structs.asdict(value)
        return type(value)(**{key: rounded(item, _digits(key, digits)) for key, item in fields.items()})
    return value


def _digits(key: str, digits: int) -> int:
    """A channel that lies far from zero needs many, wherever it enters a sum."""
    return EXACT_DIGITS if key in ("level", "relation", "centre", "mean") else digits


def arx_mode(fit: ArxFit, j: int, ranges: Floats) -> LearnedMode:
    offset, weights, covariance, order = fit
    p, middle = offset.shape[1], ranges.mean(1)
    m = len(middle) - p
    short = np.array(rounded(weights[j].tolist(), WEIGHT_DIGITS)).reshape(weights[j].shape)
    # The offset takes up the rounding, which matters for a channel that lies far from zero.
    typical = np.r_[np.tile(middle[m:], order), np.tile(middle[:m], order + 1)]
    return LearnedMode(
        offset=rounded((offset[j] + (weights[j] - short) @ typical).tolist(), 15),
        output_lags=short[:, : order * p].reshape(p, order, p).swapaxes(0, 1).tolist(),
        input_lags=short[:, order * p :].reshape(p, order + 1, m).swapaxes(0, 1).tolist() if m else [],
        covariance=rounded(covariance[j].tolist(), WEIGHT_DIGITS),
    )
