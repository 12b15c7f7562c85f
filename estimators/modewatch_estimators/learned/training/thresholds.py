"""Choose the threshold, the cap on evidence and the dwell by what they do on held-out samples."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.learned.bank.cusum_state import Rules
from modewatch_estimators.learned.training.error_limits import LOOSEST_MISFIT, misfit_limit
from modewatch_estimators.learned.training.trial import Trial, outcome_of

_THRESHOLDS = 0.25 * 2 ** (np.arange(25) / 2)
_FEWEST_SAMPLES = 3
"""That it takes to name a mode, so that one odd sample cannot."""
_SHORT_STRETCH, _SHORT_CAP = 60, 8.0
"""Modes that typically last fewer samples cannot wait for that, and get this cap."""
_MISLEADING, _LEAST_CAP = 0.99, 2.0
_CAUTION = (0.4, 0.3, 0.2, 0.1)
"""New data is harder, so the false events at the next lower thresholds count too, with these weights."""
_HORIZON = 30
"""False events are also reckoned for this many times the training's length, by theory."""
_FALSE_COST, _MISSED_COST = 0.5, 0.25
"""An event is as bad as being wrong for this share of a typical stretch. False ones cost more trust."""


class Choice(NamedTuple):
    cost: float
    rules: Rules


def open_rules(trial: Trial, dynamics_weight: float) -> Rules:
    """Rules with no dwell, and nothing that would say `unknown`."""
    modes, p = trial.std.shape
    return Rules(
        threshold=1.0,
        cap=1.0,
        dynamics_weight=dynamics_weight,
        misfit_limit=misfit_limit(trial) if dynamics_weight else LOOSEST_MISFIT,
        dwell=1,
        window=int(np.clip(trial.samples.dwell // 8, 4, 64)),
        patience=1,
        limits=np.full((2, p), np.inf),
        allowed=~np.eye(modes, dtype=np.bool_),
        std=trial.std,
    )


def best_thresholds(trial: Trial, rules: Rules) -> Choice:
    if trial.samples.dwell < _SHORT_STRETCH:
        caps, unseen = np.full(len(_THRESHOLDS), _SHORT_CAP), np.zeros(len(_THRESHOLDS))
    else:
        against = _misleading_evidence(trial, rules)
        # No sample is believed beyond what one in a hundred says for a wrong mode.
        cap = max(float(np.quantile(against, _MISLEADING)), _LEAST_CAP)
        caps = np.minimum(_THRESHOLDS / _FEWEST_SAMPLES, cap)
        # Each misleading sample starts a challenge, which wins with a chance of at most exp(-threshold).
        unseen = _HORIZON * np.count_nonzero(against) * np.exp(-_THRESHOLDS)
    candidates = [
        rules._replace(threshold=float(threshold), cap=float(cap))
        for threshold, cap in zip(_THRESHOLDS, caps, strict=True)
    ]
    slowness, chatter = np.array([_costs(trial, candidate) for candidate in candidates]).T
    padded = np.r_[[chatter[0]] * (len(_CAUTION) - 1), chatter]
    costs = slowness + np.convolve(padded, _CAUTION, "valid") + _FALSE_COST * trial.samples.dwell * unseen
    best = len(costs) - 1 - int(np.argmin(costs[::-1]))
    return Choice(float(costs[best]), candidates[best])


def best_dwell(trial: Trial, rules: Rules) -> Rules:
    """Half the shortest stretch, or less where a wrong mode that is held costs more than chatter."""
    whole = trial.samples.lengths[1:-1]
    shortest = int(whole.min()) if len(whole) >= 3 else 1
    candidates = [rules._replace(dwell=max(shortest // share, 1)) for share in (2, 4, 8, shortest)]
    return min(candidates, key=lambda candidate: sum(_costs(trial, candidate)))


def _misleading_evidence(trial: Trial, rules: Rules) -> Floats:
    """By how much each labelled sample favours a wrong mode, or 0."""
    labels = trial.samples.labels
    evidence = (rules.dynamics_weight * trial.seen.likelihood + np.nan_to_num(trial.levels))[labels >= 0]
    against: Floats = evidence.max(1) - evidence[np.arange(len(evidence)), labels[labels >= 0]]
    return against


def _costs(trial: Trial, rules: Rules) -> tuple[float, float]:
    """In samples: the cost of being late or wrong, and that of false events."""
    outcome = outcome_of(trial.samples, trial.decide(rules, watch_errors=False))
    dwell = max(trial.samples.dwell, 4)
    return outcome.wrong + _MISSED_COST * dwell * outcome.missed, _FALSE_COST * dwell * outcome.false
