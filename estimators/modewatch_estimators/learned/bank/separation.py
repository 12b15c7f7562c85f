"""How well a learned model tells each pair of its modes apart, by what the model itself says."""

from dataclasses import dataclass

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.jit.compiled import kernel
from modewatch_estimators.learned.bank.arx import Arx, arx_of
from modewatch_estimators.learned.bank.classifier import classifier_of, classify
from modewatch_estimators.learned.bank.history import new_history
from modewatch_estimators.learned.bank.prediction import predict
from modewatch_estimators.learned.bank.rules import Settings, rules_of
from modewatch_schemas.convert import convert
from modewatch_schemas.learned import LearnedModel

_SAMPLES, _SETTLING, _INPUT_HOLD = 6000, 1000, 35


@dataclass(frozen=True)
class Separation:
    """What a switch from `previous` to `mode` looks like once the machine has settled."""

    previous: str
    mode: str
    evidence: float
    """The mean log-likelihood ratio that a sample gives for `mode`."""
    delay: float
    """The seconds until that reaches the threshold. Infinite if it never does."""


def separations(model: LearnedModel) -> list[Separation]:
    """Run each mode on its own noise, with inputs that step within their range, and weigh the evidence."""
    arx, classifier, names = arx_of(model), classifier_of(model), list(model.modes)
    rules = rules_of(model, arx, convert(model.estimators.get("bank", {}), Settings))
    found = []
    for j, name in enumerate(names):
        u, y = _typical_samples(arx, j, len(model.inputs))
        history = new_history(arx)
        seen = predict(arx, history, u, y)
        evidence = np.nan_to_num(classify(classifier, arx, history.places, u, y, seen))
        evidence += rules.dynamics_weight * seen.likelihood
        mean = np.maximum(evidence - evidence.max(1, keepdims=True), -rules.cap)[_SETTLING:].mean(0)
        for i in np.flatnonzero(rules.allowed[:, j]):
            gain = max(float(mean[j] - mean[i]), 0.0)
            delay = rules.threshold / gain * model.sample_period if gain > 1e-9 else np.inf
            found.append(Separation(names[i], name, gain, delay))
    return sorted(found, key=lambda pair: names.index(pair.previous))


def _typical_samples(model: Arx, j: int, m: int) -> tuple[Floats, Floats]:
    rng, p = np.random.default_rng(0), model.offset.shape[1]
    low, high = np.nan_to_num(model.low[:m], neginf=0.5), np.nan_to_num(model.high[:m], posinf=1.5)
    u = np.repeat(rng.uniform(low, high, (_SAMPLES // _INPUT_HOLD + 1, m)), _INPUT_HOLD, axis=0)[:_SAMPLES]
    y = rng.normal(size=(_SAMPLES, p)) @ np.linalg.cholesky(model.correlation[j]).T * model.std[j]
    _add_dynamics(model, j, u, y)
    return u, y


@kernel
def _add_dynamics(model: Arx, j: int, u: Floats, y: Floats) -> None:
    """Turn the errors in y into outputs, kept to the range that training saw."""
    m, p = u.shape[1], y.shape[1]
    split = model.order * p
    for k in range(len(y)):
        for c in range(p):
            value = y[k, c] + model.offset[j, c]
            for i in range(split):
                value += model.weights[j, c, i] * (y[k - 1 - i // p, i % p] if k > i // p else 0.0)
            for i in range(model.weights.shape[2] - split):
                value += model.weights[j, c, split + i] * u[max(k - i // m, 0), i % m]
            y[k, c] = min(max(value, model.low[m + c]), model.high[m + c])
