"""Refine a hand-written model on a recording, by the likelihood of its innovations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.findings import UNKNOWN
from modewatch_estimators.refining.defects import (
    EVIDENCE_NEEDED,
    Defect,
    Part,
    parts_of,
    try_parts,
    with_better_noises,
    with_measured_tones,
    without,
)
from modewatch_estimators.refining.posterior import Posterior, Problem
from modewatch_estimators.refining.unknowns import Unknown, Values, at_centre

_ORDER: tuple[Defect, ...] = ("hum", "colour", "load", "filter", "delay", "switch", "modes")
"""The noises first, since every other test rests on them."""
_FIRST_STAY = 400
"""Without labels, so many first samples are tried as each mode in turn."""
_MOST_STARTS = 6
SETTLED_SHARE = 0.002
"""Of the samples. If fewer change their mode, the modes have been found."""
_AS_STATED = 0.3
"""With no noise further above the stated one than this, in logarithms, no other start can do better."""


class Refined(NamedTuple):
    values: dict[Unknown, float]
    posterior: Posterior
    """With every unknown free that could move the states, used or not."""


def refine(problem: Problem, progress: Callable[[float], None] = lambda share: None) -> Refined:
    """Fit the gains and the noises, and add each defect that the recording gives evidence of.

    This is the prediction error method (Ljung, System Identification, 1999) with a normal prior around
    the model as written. Modes without a label are found in turn with the numbers, by the Viterbi
    algorithm. A defect stays if the evidence for the whole model is greater with it than without.
    """
    unknowns = problem.unknowns
    values = at_centre(*unknowns.noises(), *unknowns.gains()) | unknowns.stated()
    if not problem.is_labelled:
        values = find_modes(problem, values)
    values |= at_centre(*unknowns.differences())
    gains = [*unknowns.gains(), *unknowns.differences()]
    start = with_better_noises(problem, problem.fit(values, unknowns.noises(), 4).values, gains)
    fitted, added = problem.fit(start, steps=15), list[Part]()
    biases = [
        part
        for o in range(len(problem.model.outputs))
        if not (part := unknowns.bias(o)).keys() & values.keys()
    ]
    rounds: list[Defect] = [*_ORDER, "bias", "gain", *_ORDER]
    for done, defect in enumerate(rounds):
        progress((done + 2) / (len(rounds) + 4))
        if defect == "bias":
            parts = biases
        elif defect == "gain":
            parts = [at_centre(*unknowns.offsets())] if unknowns.has_parameters else []
        else:
            parts = parts_of(defect, problem, fitted.values)
        if parts and (better := _with_parts(problem, fitted, parts)):
            fitted = _decoded(problem, better)
            added += [part for part in parts if part.keys() <= fitted.values.keys()]
    fitted = _pruned(problem, fitted, added)
    unused = at_centre(
        *unknowns.offsets(), *unknowns.own_entries(), *(each for part in biases for each in part)
    )
    return Refined(with_measured_tones(problem, fitted.values), problem.fit(unused | fitted.values, steps=0))


def _with_parts(problem: Problem, fitted: Posterior, parts: list[Part]) -> Posterior | None:
    """A quick trial, and only if that is promising a fit of everything."""
    trial = try_parts(problem, fitted.values, parts, along=True)
    if (
        len(trial.values) == len(fitted.values)
        or trial.surprisal() > fitted.surprisal() - EVIDENCE_NEEDED / 3
    ):
        return None
    trial = problem.fit(trial.values, steps=4)
    if trial.surprisal() < fitted.surprisal() - EVIDENCE_NEEDED:
        return trial
    problem.fit(fitted.values, steps=0)
    return None


def _decoded(problem: Problem, fitted: Posterior) -> Posterior:
    if problem.is_labelled or not problem.decode(fitted.values):
        return fitted
    return problem.fit(fitted.values, steps=3)


def _pruned(problem: Problem, fitted: Posterior, added: list[Part]) -> Posterior:
    """Drop what only stood in for a defect that was found later."""
    fitted = problem.fit(fitted.values)
    for part in added:
        trial = problem.fit(without(fitted.values, part), problem.unknowns.noises(), 2, along=True)
        if trial.surprisal() < fitted.surprisal() + EVIDENCE_NEEDED / 3:
            fitted = problem.fit(trial.values, steps=2)
    return fitted


def find_modes(problem: Problem, values: Values) -> dict[Unknown, float]:
    """A model that is far off may take one mode for another. So start from several guesses."""
    labels, noises, results = problem.samples.labels, list(problem.unknowns.noises()), []
    gains = list(problem.unknowns.gains())
    first_stay = np.cumsum(labels != UNKNOWN) <= _FIRST_STAY
    for first in None, *range(min(len(problem.model.modes), _MOST_STARTS)):
        if first is None:
            start = problem.fit(values, noises, 5).values
        else:
            problem.modes = np.where(
                first_stay & (labels != UNKNOWN), np.where(labels >= 0, labels, first), UNKNOWN
            )
            start = problem.fit(problem.fit(values, noises, 3).values).values
        for _ in range(5):
            is_settled = problem.decode(start) < SETTLED_SHARE
            fitted = problem.fit(with_better_noises(problem, start, gains), steps=4)
            start = fitted.values
            if is_settled:
                break
        results.append((fitted, problem.modes))
        if all(fitted.values[noise] < _AS_STATED for noise in noises):
            break
    best, problem.modes = min(results, key=lambda result: result[0].cost)
    return best.values
