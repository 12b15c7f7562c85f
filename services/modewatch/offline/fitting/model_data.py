"""What was learned, as the content of a model file."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from modewatch.offline.fitting.training_set import TrainingSet
from modewatch_estimators.learned.bank.constants import DAY
from modewatch_estimators.learned.bank.residuals import BIAS, SCATTER
from modewatch_estimators.learned.training.learner import Learned
from modewatch_schemas.convert import convert
from modewatch_schemas.learned import LearnedModel

_LIMIT_DIGITS, _WEIGHT_DIGITS = 4, 7


def build_model(
    name: str, data: TrainingSet, learned: Learned, descriptions: list[list[str]]
) -> LearnedModel:
    rules, m, channels = learned.rules, len(data.inputs), [*data.inputs, *data.outputs]
    days = np.count_nonzero(data.samples.labels >= 0) * data.period / DAY
    content = {
        "format": 1,
        "kind": "autoregressive",
        "name": name,
        "sample_period": data.period,
        "inputs": data.inputs,
        "outputs": data.outputs,
        "input_range": learned.ranges[:m].tolist() or None,
        "output_range": learned.ranges[m:].tolist(),
        "min_dwell": _rounded(rules.dwell * data.period, 12) if rules.dwell > 1 else None,
        "level_rules": [
            {"channels": [channels[c] for c in rule.channels], "units": _rounded(rule.units, _WEIGHT_DIGITS)}
            for rule in learned.level_rules
        ],
        "empirical": {
            "threshold": _rounded(rules.threshold, _LIMIT_DIGITS),
            "evidence_cap": _rounded(rules.cap, _LIMIT_DIGITS),
            "dynamics_weight": rules.dynamics_weight,
            "noise_tracking": learned.noise_tracking,
            "misfit_limit": _rounded(rules.misfit_limit, _LIMIT_DIGITS),
            # One more than was seen, since a recording without any says only that they are rarer than that.
            "false_events_per_day": _rounded((learned.outcome.false + 1) / days, _LIMIT_DIGITS),
            "window": rules.window,
            "patience": rules.patience,
            "bias_limit": _rounded(rules.limits[BIAS], _LIMIT_DIGITS),
            "scatter_limit": _rounded(rules.limits[SCATTER], _LIMIT_DIGITS),
            "interval": _rounded(learned.interval, _LIMIT_DIGITS),
            "repeat_limit": learned.repeat_limit.tolist(),
        },
        "modes": {
            mode: {"description": "; ".join(descriptions[j]), **_mode(learned, j, m)}
            for j, mode in enumerate(data.mode_names)
        },
    }
    model = convert(content, LearnedModel)
    model.check()
    return model


def _mode(learned: Learned, j: int, m: int) -> dict[str, Any]:
    offset, weights, covariance, order = learned.dynamics
    p, middle = offset.shape[1], learned.ranges.mean(1)
    short = np.array(_rounded(weights[j], _WEIGHT_DIGITS)).reshape(weights[j].shape)
    # The offset takes up the rounding, which matters for a channel that lies far from zero.
    typical = np.r_[np.tile(middle[m:], order), np.tile(middle[:m], order + 1)]
    return {
        "offset": _rounded(offset[j] + (weights[j] - short) @ typical, 15),
        "output_lags": short[:, : order * p].reshape(p, order, p).swapaxes(0, 1).tolist(),
        "input_lags": short[:, order * p :].reshape(p, order + 1, m).swapaxes(0, 1).tolist() if m else [],
        "covariance": _rounded(covariance[j], _WEIGHT_DIGITS),
        "level_scores": [_rounded(rule.weights[j], _WEIGHT_DIGITS) for rule in learned.level_rules],
    }


def _rounded(values: ArrayLike, digits: int) -> Any:
    array = np.asarray(values, np.float64)
    return np.reshape([float(f"{value:.{digits}g}") for value in array.ravel()], array.shape).tolist()
