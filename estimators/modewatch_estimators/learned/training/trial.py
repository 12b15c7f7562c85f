"""Run the estimator's own kernels over the training samples, each fold with a model that has not seen it."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.learned.bank.contest import Decisions, Rules, new_contest
from modewatch_estimators.learned.bank.decision import decide
from modewatch_estimators.learned.bank.history import new_history
from modewatch_estimators.learned.bank.levels import Levels, level_scores
from modewatch_estimators.learned.bank.prediction import Predictions, predict
from modewatch_estimators.learned.bank.regressions import Regressions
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
    def run(cls, samples: Samples, regressions: list[Regressions], levels: list[Levels]) -> "Trial":
        """Takes the regressions that were fitted without each half, and the levels without each fold."""
        history, seen, scores = new_history(regressions[0]), [], []
        for first, end in pairwise([*np.flatnonzero(np.diff(samples.fold, prepend=-1)), len(samples.y)]):
            fold, u, y = samples.fold[first], samples.u[first:end], samples.y[first:end]
            model = regressions[fold * HALVES // FOLDS]
            seen.append(predict(model, history, u, y))
            scores.append(level_scores(levels[fold], model, history.places, u, y, seen[-1]))
        joined = Predictions(*(np.concatenate(parts) for parts in zip(*seen, strict=True)))
        return cls(samples, np.mean([model.std for model in regressions], 0), joined, np.concatenate(scores))

    def decide(self, rules: Rules, *, watch_errors: bool = True) -> Decisions:
        """Without `watch_errors` it is much quicker, and never says `unknown`."""
        y = self.samples.y if watch_errors else np.empty((len(self.samples.y), 0))
        return decide(rules, new_contest(self.samples.modes, y.shape[1]), 0, y, self.seen, self.levels)


def outcome_of(samples: Samples, decisions: Decisions) -> Outcome:
    """A switch is found by the first event that names its mode while it lasts. Other events are false."""
    rows, starts = np.flatnonzero(decisions.named), samples.starts
    named, now, modes = decisions.mode[rows], samples.stretch[rows], samples.labels[starts]
    following = np.minimum(now + 1, len(starts) - 1)
    early = (starts[following] - rows <= np.ceil(_EARLY * samples.dwell)) & (modes[following] == named)
    stretch = np.where(modes[now] == named, now, np.where(early, following, -1))
    found, first = np.unique(stretch, return_index=True)
    unmatched = np.ones(len(rows), np.bool_)
    unmatched[first[found >= 0]] = False
    # Where no label says what the machine did, nor does an event there count against the model.
    false = np.count_nonzero(unmatched & (samples.labels[rows] >= 0))
    wrong = np.count_nonzero((decisions.mode != samples.labels) & (samples.labels >= 0))
    delays = rows[first[found > 0]] - starts[found[found > 0]]
    return Outcome(int(wrong), int(false), len(starts) - 1 - len(delays), delays)
