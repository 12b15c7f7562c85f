"""Run the estimator's own kernels over the training samples, each fold with a model that has not seen it."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis.scoring import match_events
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.bank.arx import Arx
from modewatch_estimators.learned.bank.classifier import Classifier, classify
from modewatch_estimators.learned.bank.cusum import decide
from modewatch_estimators.learned.bank.cusum_state import Decisions, Rules, new_cusum
from modewatch_estimators.learned.bank.history import new_history
from modewatch_estimators.learned.bank.prediction import Predictions, predict
from modewatch_estimators.learned.training.samples import FOLDS, HALVES, Samples

_EARLY = 0.15
"""Labels are not exact, so a mode may be named this share of a typical stretch before its label."""


class Outcome(NamedTuple):
    wrong: int
    """The labelled samples at which another mode, or none, stood reported."""
    false: int
    missed: int
    delays: Ints


@dataclass(frozen=True)
class Trial:
    """The held-out evidence of one candidate, on which any thresholds can be tried."""

    samples: Samples
    std: Floats
    seen: Predictions
    levels: Floats

    @classmethod
    def run(cls, samples: Samples, arx: list[Arx], levels: list[Classifier]) -> "Trial":
        """Takes the regressions that were fitted without each half, and the levels without each fold."""
        history, seen, scores = new_history(arx[0]), [], []
        for first, end in pairwise([*np.flatnonzero(np.diff(samples.fold, prepend=-1)), len(samples.y)]):
            fold, u, y = samples.fold[first], samples.u[first:end], samples.y[first:end]
            model = arx[fold * HALVES // FOLDS]
            seen.append(predict(model, history, u, y))
            scores.append(classify(levels[fold], model, history.places, u, y, seen[-1]))
        joined = Predictions(*(np.concatenate(parts) for parts in zip(*seen, strict=True)))
        return cls(samples, np.mean([model.std for model in arx], 0), joined, np.concatenate(scores))

    def decide(self, rules: Rules, *, watch_errors: bool = True) -> Decisions:
        """Without `watch_errors` it is much quicker, and never says `unknown`."""
        y = self.samples.y if watch_errors else np.empty((len(self.samples.y), 0))
        return decide(rules, new_cusum(self.samples.modes, y.shape[1]), 0, y, self.seen, self.levels)


def outcome_of(samples: Samples, decisions: Decisions) -> Outcome:
    rows, starts = np.flatnonzero(decisions.named), samples.starts
    early = math.ceil(_EARLY * samples.dwell)
    matched = match_events(starts, samples.labels[starts], rows, decisions.mode[rows], early=early)
    # Where no label says what the machine did, nor does an event there count against the model.
    false = np.count_nonzero(samples.labels[rows[matched.false]] >= 0)
    wrong = np.count_nonzero((decisions.mode != samples.labels) & (samples.labels >= 0))
    return Outcome(
        int(wrong), int(false), len(matched.missed), rows[matched.events] - starts[matched.stretches]
    )
