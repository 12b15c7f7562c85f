"""Learn from labelled samples. Every choice is made on folds that the candidate has not seen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.bank.arx import assemble
from modewatch_estimators.learned.bank.classifier import LevelRule, stack_rules
from modewatch_estimators.learned.bank.constants import GAUSSIAN_INTERVAL
from modewatch_estimators.learned.bank.cusum_state import Rules
from modewatch_estimators.learned.training.arx_fit import ArxFit, Moments
from modewatch_estimators.learned.training.cleaning import (
    mended,
    without_absurd_values,
    without_frozen_values,
)
from modewatch_estimators.learned.training.error_limits import measure_interval, with_error_limits
from modewatch_estimators.learned.training.logistic import LogisticRules
from modewatch_estimators.learned.training.network import Network, averaged
from modewatch_estimators.learned.training.samples import FOLDS, HALVES, Samples
from modewatch_estimators.learned.training.thresholds import Choice, best_dwell, best_thresholds, open_rules
from modewatch_estimators.learned.training.trial import Outcome, Trial, outcome_of

Progress = Callable[[float], None]

_CLOSE_LOSS = 0.01
"""Per sample and output. Of the orders that predict about as well as the best, the lowest is taken."""
_ALIKE, _UNLIKE = 0.5, 1.0
"""The standard errors by which a candidate must beat a safer one. Those of one kind err alike."""
_BLURS = (0.01, 0.001, 0.0)
_NOISE_TRACKING = 1 / 16
_SWITCHES_FOR_A_NETWORK = 100


@dataclass(frozen=True)
class Learned:
    """The model from all samples, and what the same choices did on the held-out folds."""

    dynamics: ArxFit
    noise_tracking: float
    level_rules: list[LevelRule]
    rules: Rules
    ranges: Floats
    interval: Floats
    repeat_limit: Ints
    outcome: Outcome
    reported: Ints
    """The mode that stood reported at each held-out sample."""


class _Candidate(NamedTuple):
    order: int
    blur: float = 0.0
    noise_tracking: float = 0.0
    dynamics_weight: float = 1.0
    levels: Literal["none", "linear", "network"] = "none"


def learn(samples: Samples, seed: int = 0, progress: Progress = lambda share: None) -> Learned:
    """Every mode must have samples in which all channels are present."""
    return _Learner(samples, seed, progress).learn()


class _Learner:
    def __init__(self, samples: Samples, seed: int, progress: Progress) -> None:
        self._samples, self._repeat_limit = without_frozen_values(without_absurd_values(samples))
        self._clean, self._progress = mended(self._samples), progress
        self._moments = Moments(self._clean, np.all(~np.isnan(self._samples.y), axis=1))
        self._shrinkage = {order: self._moments.best_shrinkage(order) for order in self._moments.orders}
        self._linear = LogisticRules(self._clean)
        self._network = Network(self._clean, self._linear.telling, seed)
        self._interval = np.full(samples.y.shape[1], GAUSSIAN_INTERVAL)
        self._choices: dict[_Candidate, Choice] = {}
        self._level_rules = cache(self._fit_level_rules)

    def learn(self) -> Learned:
        # How far off a value must be to count as a spike bears on every trial, so it is measured first.
        predictive = self._predictive()
        self._interval = measure_interval(self._trial(predictive))
        chosen = self._choose(predictive) if self._samples.modes > 1 else predictive
        self._interval = measure_interval(self._trial(chosen))
        trial = self._trial(chosen)
        rules = best_dwell(trial, best_thresholds(trial, open_rules(trial, chosen.dynamics_weight)).rules)
        rules = with_error_limits(trial, rules, chosen.order)
        decisions = trial.decide(rules)
        return Learned(
            dynamics=self._dynamics(chosen, None),
            noise_tracking=chosen.noise_tracking,
            level_rules=self._level_rules(chosen.levels, None),
            rules=rules,
            ranges=self._clean.ranges,
            interval=self._interval,
            repeat_limit=self._repeat_limit,
            outcome=outcome_of(self._samples, decisions),
            reported=decisions.mode,
        )

    def _predictive(self) -> _Candidate:
        losses = {order: loss for order, (_, loss) in self._shrinkage.items()}
        enough = min(losses.values()) + _CLOSE_LOSS * self._samples.y.shape[1]
        return _Candidate(next(order for order, loss in losses.items() if loss <= enough))

    def _choose(self, predictive: _Candidate) -> _Candidate:
        """Settle one thing at a time. Each list begins with what is safest on data unlike the training's."""
        orders, trackings = self._moments.orders, (_NOISE_TRACKING, 0.0)
        best = self._first_good([predictive._replace(noise_tracking=rate) for rate in trackings])
        best = self._first_good([best._replace(order=order) for order in orders])
        if best.order:
            near = orders[orders.index(best.order) :][:2]
            best = self._first_good([best._replace(order=o, blur=blur) for blur in _BLURS for o in near])
        best = self._first_good([best._replace(noise_tracking=rate) for rate in trackings])
        if not self._linear.channels:
            return best
        by_levels = [predictive._replace(dynamics_weight=0.0, levels="linear")]
        if len(self._samples.starts) > _SWITCHES_FOR_A_NETWORK:
            by_levels.append(predictive._replace(dynamics_weight=0.0, levels="network"))
        return self._first_good([*by_levels, best, best._replace(levels="linear")], _UNLIKE)

    def _first_good(self, candidates: list[_Candidate], standard_errors: float = _ALIKE) -> _Candidate:
        """The first that names the modes about as well as any."""
        for candidate in candidates:
            if candidate not in self._choices:
                trial = self._trial(candidate)
                self._choices[candidate] = best_thresholds(
                    trial, open_rules(trial, candidate.dynamics_weight)
                )
                self._progress(min(len(self._choices) / (len(self._moments.orders) + 10), 1.0))
        least = min(self._choices[candidate].cost for candidate in candidates)
        enough = least * (1 + standard_errors / np.sqrt(len(self._samples.starts)))
        return next(candidate for candidate in candidates if self._choices[candidate].cost <= enough)

    def _trial(self, candidate: _Candidate) -> Trial:
        shared = self._clean.ranges, self._interval, candidate.noise_tracking
        arx = [assemble(*self._dynamics(candidate, half), *shared) for half in range(HALVES)]
        rules = [self._level_rules(candidate.levels, fold) for fold in range(FOLDS)]
        return Trial.run(self._samples, arx, [stack_rules(own, self._samples.modes) for own in rules])

    def _dynamics(self, candidate: _Candidate, without: int | None) -> ArxFit:
        return self._moments.fit(
            candidate.order, self._shrinkage[candidate.order][0], candidate.blur, without
        )

    def _fit_level_rules(self, kind: str, without: int | None) -> list[LevelRule]:
        if kind != "network":
            return self._linear.fit(without) if kind == "linear" else []
        if without is None:
            # Together the folds' networks have seen every sample, and they vary less than a new one would.
            network = averaged([self._level_rules(kind, fold)[0] for fold in range(FOLDS)])
        else:
            network = self._network.fit(without)
        return [network, *self._level_rules("linear", without)]
