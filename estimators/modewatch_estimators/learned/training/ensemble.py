"""Try each expert on the folds that it has not seen, and weigh them by how well they name the modes."""

import math
from functools import cache

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Flags, Floats, Ints
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.learned.bank.prediction import Predictions
from modewatch_estimators.learned.ensemble import features as statistics
from modewatch_estimators.learned.ensemble.experts import experts_of, temper, weigh
from modewatch_estimators.learned.ensemble.features import (
    Features,
    Table,
    Windows,
    correct,
    tabulate,
    window_fields,
)
from modewatch_estimators.learned.training.experts import Expert, fit_expert
from modewatch_estimators.learned.training.samples import Samples
from modewatch_schemas.learned_parts import STATISTICS, Classifier, Scores, Term

CAP = 16.0
"""The most that one expert can hold against a mode in one sample."""

_GAUSSIAN_STATISTICS = (statistics.VALUE, statistics.MEAN + 1, statistics.MEAN + 2)
_NOT_LINEAR = (statistics.EARLIER, statistics.SLOPE)
"""These are sums of other statistics."""
_GAUSSIAN_VALUES = 40_000
"""The most that one Gaussian expert may add to the model file."""
_CLEARLY_BETTER, _BY_AT_LEAST = 0.8, 0.01
"""A drifting level is trusted only if that cuts the held-out errors to this share, and by this much."""
_CLOSE_COST, _LEAST_SHARE = 0.1, 0.1
_PRIORS, _SMOOTH_PRIOR = {"trees": 1.5, "gaussian": 1.0, "linear": 0.25}, 0.4
"""The trees are two forests. Gaussians on means repeat that on values, and the linear one is too sure."""
_NEW_DATA = 0.03
"""The cost that any expert adds on other days and machines. Beside it, small leads mean little."""
_NOISE_RANGE, _NOISE_STRETCH = (0.002, 0.03), 300
"""The trees also see the samples with noise of this many scales, drawn anew for so many rows."""


class Panel:
    """The experts that read the features."""

    def __init__(
        self,
        samples: Samples,
        classifier: Classifier,
        features: Features,
        lone: Flags,
        gains: Floats,
        seed: int,
    ) -> None:
        self._samples, self._classifier, self._seed = samples, classifier, seed
        rng, (rows, p) = np.random.default_rng(seed), samples.y.shape
        sizes = np.exp(
            rng.uniform(math.log(_NOISE_RANGE[0]), math.log(_NOISE_RANGE[1]), (rows // _NOISE_STRETCH + 1, p))
        )
        noise = np.repeat(sizes, _NOISE_STRETCH, 0)[:rows] * rng.normal(size=(rows, p))
        noise *= np.ptp(samples.ranges[samples.u.shape[1] :], axis=1) / 2
        self._table, self._noisy = (
            _table(features, samples, y, lone, gains) for y in (samples.y, samples.y + noise)
        )
        self._fit = cache(self._fit_without)
        self.evidence = cache(self._held_out)

    def experts(self, distrusted: Flags) -> list[Expert]:
        """The trees first, and then the Gaussian on the values. Distrusted levels are left out."""
        index = np.arange(len(distrusted) * STATISTICS)
        kind = index % STATISTICS
        allowed = ~(distrusted[index // STATISTICS] & (kind < statistics.LEVELS))
        most = math.isqrt(_GAUSSIAN_VALUES // self._samples.modes)
        experts = [
            Expert("trees", tuple(index[allowed].tolist())),
            *(
                Expert("gaussian", tuple(index[allowed & (kind == own)][:most].tolist()))
                for own in _GAUSSIAN_STATISTICS
            ),
            Expert("linear", tuple(index[allowed & ~np.isin(kind, _NOT_LINEAR)].tolist())),
        ]
        return [expert for expert in experts if expert.features]

    def distrusted(self, drifting: Flags, is_input: Flags) -> Flags:
        """An input that drifts, such as the weather, is never trusted: it is no effect of the mode."""
        wary, trusting = (self._errors(own) for own in (drifting, drifting & is_input))
        return drifting & is_input if trusting < _CLEARLY_BETTER * wary - _BY_AT_LEAST else drifting

    def assemble(self, weights: dict[Expert, float], without: int | None) -> tuple[Classifier, list[Scores]]:
        """The classifier of these experts, and each mode's scores."""
        terms: dict[str, list[Term]] = {"trees": [], "linear": [], "gaussian": []}
        scores = [Scores() for _ in range(self._samples.modes)]
        for expert, weight in weights.items():
            terms[expert.kind].append(Term(features=list(expert.features), weight=weight))
            scores = [
                Scores(
                    trees=old.trees + new.trees,
                    linear=old.linear + new.linear,
                    gaussians=old.gaussians + new.gaussians,
                )
                for old, new in zip(scores, self._fit(expert, without), strict=True)
            ]
        classifier = msgspec.structs.replace(
            self._classifier,
            trees_weight=sum(term.weight for term in terms["trees"]),
            linear=next(iter(terms["linear"]), None),
            gaussians=terms["gaussian"],
        )
        return classifier, scores

    def _errors(self, distrusted: Flags) -> float:
        labels, known = self._samples.labels, self._samples.labels >= 0
        experts = self.experts(distrusted)[:2]
        return float(np.mean([np.mean((self.evidence(own).argmax(1) != labels)[known]) for own in experts]))

    def _fit_without(self, expert: Expert, without: int | None) -> list[Scores]:
        return fit_expert(
            expert, self._table, self._noisy, self._samples, self._samples.fold != without, self._seed
        )

    def _held_out(self, expert: Expert) -> Floats:
        evidence = np.zeros((len(self._table), self._samples.modes))
        for fold in np.unique(self._samples.fold).tolist():
            rows: Ints = np.flatnonzero(self._samples.fold == fold)
            experts = experts_of(*self.assemble({expert: 1.0}, fold), 0.0, CAP)
            evidence[rows] = weigh(experts, self._table[rows], evidence[rows])
        return evidence


def _table(features: Features, samples: Samples, y: Floats, lone: Flags, gains: Floats) -> Table:
    layout = Layout(lambda **arrays: Windows(*arrays.values()), **window_fields(features))
    table = tabulate(features, layout.view(layout.allocate()), samples.u, y, lone)
    for rows, own in zip(samples.recordings, gains, strict=True):
        correct(features, np.r_[np.ones(samples.u.shape[1]), own][features.channels], table[rows])
    return table


def capped(seen: Predictions) -> Floats:
    likelihood = np.empty_like(seen.likelihood)
    temper(seen, likelihood)
    return np.maximum(likelihood, -CAP)


def blend(experts: list[Expert], evidence: list[Floats], costs: list[float], chance: float) -> Floats:
    """The weight of each expert, and last that of the ARX models. All that are nearly the best count."""
    priors = [
        _SMOOTH_PRIOR if own.kind == "gaussian" and own.features[0] % STATISTICS else _PRIORS[own.kind]
        for own in experts
    ]
    ratios = np.add(costs, _NEW_DATA) / (min(costs) + _NEW_DATA)
    shares = np.exp((1 - ratios) / (_CLOSE_COST + chance)) * [*priors, 1.0]
    sizes = [min(np.quantile(-own.min(1), 0.9), CAP / 2) + 1e-3 for own in evidence]
    weights = np.where(shares > _LEAST_SHARE * shares.max(), shares, 0) / sizes
    return np.asarray(weights / weights.sum())
