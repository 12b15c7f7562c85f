"""A level rule with rectified units, for a machine that switches often enough to show how a switch looks.

A sample taken during a switch holds some channels of the old mode and some of the new. Which mode it
belongs to is no linear matter, and where modes last a few samples, those samples decide the result.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import minimize
from scipy.special import log_softmax

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.learned.bank.classifier import LevelRule
from modewatch_estimators.learned.training.logistic import places_of
from modewatch_estimators.learned.training.samples import Samples

_MEMBERS, _UNITS = 4, 12
"""The rule is the mean of several small networks, which depends less on where each of them began."""
_STEPS = 250
_PENALTY = 1e-5
_MOST_ROWS = 7000
"""Of those next to a switch, and of the rest."""
_STRETCH_WEIGHT = 2.0
"""A stretch counts as this many samples more than it has, since missing it costs an event."""


class Network:
    def __init__(self, samples: Samples, channels: list[int], seed: int) -> None:
        self._samples, self._channels, self._seed = samples, sorted(channels), seed

    def fit(self, without: int) -> LevelRule:
        samples, n = self._samples, len(self._channels)
        now = places_of(samples)[:, self._channels]
        values = np.c_[now, np.r_[now[:1], now[:-1]]]
        weights = _row_weights(samples) * (np.isfinite(values).all(1) & (samples.fold != without))
        rows = np.flatnonzero(weights)
        centre, spread = np.nanmean(values, 0), np.nanstd(values, 0) + 1e-9
        x = np.c_[np.ones(len(rows)), (values[rows] - centre) / spread].T.copy()
        truth = np.eye(samples.modes)[:, samples.labels[rows]]
        rng = np.random.default_rng(self._seed)
        members = [_train(x, truth, weights[rows] / weights.sum(), rng) for _ in range(_MEMBERS)]
        # From standardised values back to places.
        back = np.diag(np.r_[1.0, 1 / spread])
        back[1:, 0] = -centre / spread
        return averaged(
            [
                LevelRule(
                    tuple(self._channels),
                    units @ back,
                    np.c_[top[:, : 1 + n] @ back[: 1 + n, : 1 + n], top[:, 1 + n :]],
                )
                for units, top in members
            ]
        )


def averaged(rules: list[LevelRule]) -> LevelRule:
    """One rule whose scores are the mean of theirs. They must have the same channels."""
    direct = 1 + len(rules[0].channels)
    weights = [
        np.sum([rule.weights[:, :direct] for rule in rules], 0),
        *(r.weights[:, direct:] for r in rules),
    ]
    return LevelRule(
        rules[0].channels, np.vstack([rule.units for rule in rules]), np.hstack(weights) / len(rules)
    )


def _row_weights(samples: Samples) -> Floats:
    """Rows far from a switch are many and alike, so a few of them stand for the rest."""
    near = maximum_filter1d(samples.age == 0, 3)
    weights = np.zeros(len(near))
    for group in (near, ~near):
        rows = np.flatnonzero(group & (samples.labels >= 0))
        stride = len(rows) // _MOST_ROWS + 1
        weights[rows[::stride]] = stride
    return weights * (1 + _STRETCH_WEIGHT / samples.lengths[samples.stretch])


def _train(x: Floats, truth: Floats, weights: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The units, and the scores' weights on the constant, the present values and the units."""
    direct, split = (len(x) + 1) // 2, _UNITS * len(x)

    def parts(theta: Floats) -> tuple[Floats, Floats]:
        return theta[:split].reshape(_UNITS, -1), theta[split:].reshape(len(truth), -1)

    def loss_and_gradient(theta: Floats) -> tuple[float, Floats]:
        units, top = parts(theta)
        features = np.vstack([x[:direct], np.maximum(units @ x, 0)])
        log_chance = log_softmax(top @ features, axis=0)
        slope = (np.exp(log_chance) - truth) * weights
        below = top[:, direct:].T @ slope * (features[direct:] > 0)
        loss = _PENALTY * theta @ theta / 2 - (log_chance * truth).sum(0) @ weights
        return loss, np.r_[(below @ x.T).ravel(), (slope @ features.T).ravel()] + _PENALTY * theta

    start = np.r_[rng.normal(0, len(x) ** -0.5, split), np.zeros(len(truth) * (direct + _UNITS))]
    return parts(
        minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS}).x
    )
