"""Choose the ARX models by what they do on the half of the samples that they have not seen."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.learned.bank.arx import assemble
from modewatch_estimators.learned.bank.constants import GAUSSIAN_INTERVAL
from modewatch_estimators.learned.bank.history import new_history
from modewatch_estimators.learned.bank.prediction import Predictions, predict
from modewatch_estimators.learned.training.arx_fit import ArxFit, Moments
from modewatch_estimators.learned.training.samples import HALVES, Samples

_CLOSE_LOSS = 0.01
"""Per sample and output. Of the orders that predict about as well as the best, the lowest is taken."""
_NEXT_LOWER = 0.25
"""The share of what the next lower order costs more, that counts against an order."""
_BLURS = (0.01, 0.001, 0.0)
_TRACKINGS = (1 / 16, 0.0)
_PREDICTED_CELLS = 2_000_000


class Candidate(NamedTuple):
    order: int
    blur: float = 0.0
    noise_tracking: float = _TRACKINGS[0]


class HeldOut(NamedTuple):
    """What the ARX models made of each sample. `seen.predicted` holds only its labelled mode."""

    seen: Predictions
    std: Floats


class Dynamics:
    def __init__(self, samples: Samples, clean: Samples) -> None:
        self._samples, self._ranges = samples, clean.ranges
        self._moments = Moments(clean, np.all(~np.isnan(samples.y), axis=1))
        self.orders = self._moments.orders
        self._shrinkage = {order: self._moments.best_shrinkage(order) for order in self.orders}
        losses = {order: loss for order, (_, loss) in self._shrinkage.items()}
        enough = min(losses.values()) + _CLOSE_LOSS * samples.y.shape[1]
        self.predictive = Candidate(next(order for order, loss in losses.items() if loss <= enough))
        self.interval = np.full(samples.y.shape[1], GAUSSIAN_INTERVAL)

    def settle(self, candidate: Candidate) -> HeldOut:
        """Measure how far off a value must be to count as a spike, which bears on every later trial."""
        self.interval = _intervals(self._samples, *self.held_out(candidate))
        return self.held_out(candidate)

    def most_telling(self, cost: Callable[[Candidate], float], chance: float) -> Candidate:
        """Settle one thing at a time. Each list begins with what is safest on data unlike the training's."""

        def first_good(candidates: list[Candidate], *, are_steps: bool = False) -> Candidate:
            costs = np.array([cost(candidate) for candidate in candidates])
            if are_steps:
                # An order that only just suffices on the training's loads will not on others.
                costs[1:] += _NEXT_LOWER * np.maximum(costs[:-1] - costs[1:], 0)
            return candidates[int(np.argmax(costs <= costs.min() * (1 + chance / 2)))]

        orders = self.orders
        best = first_good([self.predictive._replace(noise_tracking=rate) for rate in _TRACKINGS])
        best = first_good([best._replace(order=order) for order in orders], are_steps=True)
        if best.order:
            near = orders[orders.index(best.order) :][:2]
            best = first_good([best._replace(order=order, blur=blur) for blur in _BLURS for order in near])
        return first_good([best._replace(noise_tracking=rate) for rate in _TRACKINGS])

    def fit(self, candidate: Candidate, without: int | None) -> ArxFit:
        return self._moments.fit(
            candidate.order, self._shrinkage[candidate.order][0], candidate.blur, without
        )

    def held_out(self, candidate: Candidate) -> HeldOut:
        samples, shared = self._samples, (self._ranges, self.interval, candidate.noise_tracking)
        models = [assemble(*self.fit(candidate, half), *shared) for half in range(HALVES)]
        step = _PREDICTED_CELLS // models[0].offset.size + 1
        cuts = np.union1d(np.flatnonzero(np.diff(samples.half)) + 1, np.arange(0, len(samples.y), step))
        history, parts = new_history(models[0]), []
        for first, end in pairwise([*cuts, len(samples.y)]):
            seen = predict(models[samples.half[first]], history, samples.u[first:end], samples.y[first:end])
            own = seen.predicted[np.arange(end - first), np.maximum(samples.labels[first:end], 0)]
            parts.append(seen._replace(predicted=own))
        joined = Predictions._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        return HeldOut(joined, np.mean([model.std for model in models], 0))


def _intervals(samples: Samples, seen: Predictions, std: Floats) -> Floats:
    """Per output, the standard deviations that hold 99% of the errors, and never less than a Gaussian's."""
    rows = samples.settled
    modes = samples.labels[rows]
    with np.errstate(invalid="ignore"):
        errors = np.abs(samples.y[rows] - seen.predicted[rows]) / std[modes] / seen.widening[rows]
    columns = [errors[np.isfinite(errors[:, c] + seen.widening[rows, c]), c] for c in range(errors.shape[1])]
    return np.array([max(np.quantile(e, 0.99) if e.size else 0, GAUSSIAN_INTERVAL) for e in columns])
