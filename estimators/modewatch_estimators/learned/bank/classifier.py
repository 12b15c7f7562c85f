"""A classifier on the values of a few channels, where modes differ in level more than in dynamics.

    score[j] = weights[j] . [1, z, max(0, units @ [1, z, z one sample earlier])]

z is each channel's place in its training range, from -1 to 1. Without units the rule is a logistic
regression. With them it is a small network, which can name a mode at its very first sample.
"""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.jit.compiled import inline_kernel, lean_kernel
from modewatch_estimators.learned.bank.arx import Arx, is_absurd
from modewatch_estimators.learned.bank.constants import HUGE, LONE_REACH
from modewatch_estimators.learned.bank.prediction import Predictions
from modewatch_schemas.learned import LearnedModel

_CHANNELS, _UNITS = 0, 1
"""The columns of `Classifier.sizes`."""
_CONSTANT = 0
"""The first column of the weights and of the units."""


class Classifier(NamedTuple):
    """The rules stacked along the first axis, and padded to one size."""

    sizes: Ints
    """The number of channels and of units."""
    channels: Ints
    units: Floats
    weights: Floats


def classifier_of(model: LearnedModel) -> Classifier:
    names, rules = [*model.inputs, *model.outputs], model.level_rules
    sizes = np.array([(len(rule.channels), len(rule.units)) for rule in rules], np.int64).reshape(-1, 2)
    n, h = sizes.max(0, initial=0)
    channels, units = np.zeros((len(rules), n), np.int64), np.zeros((len(rules), h, 1 + 2 * n))
    weights = np.zeros((len(rules), len(model.modes), 1 + n + h))
    for i, (rule, (n, h)) in enumerate(zip(rules, sizes, strict=True)):
        channels[i, :n] = [names.index(name) for name in rule.channels]
        units[i, :h, : 1 + 2 * n] = np.reshape(rule.units, (h, 1 + 2 * n))
        weights[i, :, : 1 + n + h] = [mode.level_scores[i] for mode in model.modes.values()]
    return Classifier(sizes, channels, units, weights)


def classify(
    classifier: Classifier, model: Arx, before: Floats, u: Floats, y: Floats, seen: Predictions
) -> Floats:
    """Each mode's score by the first rule that has all its channels. NaN where no rule has.

    `before` carries each channel's last place from one call to the next.
    """
    scores = np.full((len(y), len(model.offset)), np.nan)
    if len(classifier.sizes):
        _run(classifier, model, before, u, y, seen, np.empty(len(before)), scores)
    return scores


@lean_kernel
def _run(
    classifier: Classifier,
    model: Arx,
    before: Floats,
    u: Floats,
    y: Floats,
    seen: Predictions,
    now: Floats,
    scores: Floats,
) -> None:
    m = u.shape[1]
    for k in range(len(y)):
        for c in range(len(now)):
            now[c] = _place(model, c, u[k, c] if c < m else y[k, c - m], c >= m and seen.lone[k, c - m])
            if np.isnan(before[c]):
                before[c] = now[c]
        for rule in range(len(classifier.sizes)):
            _score(classifier, rule, now, before, scores, k)
            if not np.isnan(scores[k, 0]):
                break
        for c in range(len(now)):
            before[c] = now[c]


@inline_kernel
def _place(model: Arx, c: int, value: float, lone: bool) -> float:
    """NaN for a value that is not to be believed. One beyond the range counts as its end."""
    width = model.high[c] - model.low[c]
    place: float = (2 * value - model.low[c] - model.high[c]) / width if width else 0.0
    if not abs(value) < HUGE or is_absurd(model, c, value) or (lone and abs(place) > LONE_REACH):
        return np.nan
    return min(max(place, -1.0), 1.0)


@inline_kernel
def _score(classifier: Classifier, rule: int, now: Floats, before: Floats, scores: Floats, k: int) -> None:
    n, units = classifier.sizes[rule, _CHANNELS], classifier.units
    for j in range(scores.shape[1]):
        scores[k, j] = classifier.weights[rule, j, _CONSTANT]
        for i in range(n):
            scores[k, j] += classifier.weights[rule, j, 1 + i] * now[classifier.channels[rule, i]]
    for unit in range(classifier.sizes[rule, _UNITS]):
        drive = units[rule, unit, _CONSTANT]
        for i in range(n):
            c = classifier.channels[rule, i]
            drive += (
                classifier.units[rule, unit, 1 + i] * now[c]
                + classifier.units[rule, unit, 1 + n + i] * before[c]
            )
        if drive > 0:
            for j in range(scores.shape[1]):
                scores[k, j] += classifier.weights[rule, j, 1 + n + unit] * drive
