"""The ways in which a real plant differs from its model, each as the unknowns that would mend it."""

import math
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Literal

import numpy as np

from modewatch_estimators.base.augmented import hum_states, usual_bandwidth
from modewatch_estimators.refining.likelihood import switches_in
from modewatch_estimators.refining.posterior import Posterior, Problem
from modewatch_estimators.refining.unknowns import Unknown, Values, at_centre
from modewatch_schemas.state_space import Hum

Defect = Literal[
    "noise", "gain", "modes", "nonlinear", "bias", "colour", "filter", "hum", "delay", "load", "switch"
]

Part = dict[Unknown, float]
"""Unknowns that come and go together, such as those of one channel, at the values to start from."""

EVIDENCE_NEEDED = 15.0
"""For a defect to be believed. By chance, the best of thousands of frequencies reaches about 10."""
_PART_NEEDED = 8.0
_TRIAL_STEPS = 6
_INFLATED = 0.7
"""The logarithm of a factor on a noise."""
_DELAYS = (0.5, 1, 2, 4, 8, 16, 32, 64)
_SWITCHES = (25, 75, 200)
_SHORTEST_SWITCH = 12
"""In samples. A shorter one is rather an inexact label, and harms nothing."""
_LONGEST_TONE = 1000
"""In samples. A slower swing is a load."""
_CLEAR_PEAK = 15.0
"""Of a tone in the periodogram, over the mean of its neighbours. Chance gives that once in 3 million."""
_SURE_BIAS_STDS = 5.0
_MOST_CURVATURES, _MOST_TRIED_CURVATURES = 4, 200


def parts_of(defect: Defect, problem: Problem, values: Values) -> list[Part]:
    unknowns, model = problem.unknowns, problem.model
    outputs = range(len(model.outputs))

    def best(parts: Iterable[Part]) -> Part:
        return min(parts, key=lambda part: problem.cost({**without(values, part), **part}))

    makers: dict[Defect, Callable[[], Iterable[Part]]] = {
        "noise": lambda: [at_centre(*unknowns.noises())],
        "gain": lambda: [at_centre(*unknowns.gains(), *unknowns.differences())],
        "modes": lambda: [at_centre(*unknowns.own_entries())],
        "nonlinear": lambda: _curvatures(problem, values),
        "bias": lambda: (unknowns.bias(o, _SURE_BIAS_STDS) for o in outputs),
        "colour": lambda: map(unknowns.colour, outputs),
        "filter": lambda: map(unknowns.filter, outputs),
        "hum": lambda: (unknowns.hum(o, hum) for o in outputs if (hum := _tone(problem, values, o))),
        "delay": lambda: (best(unknowns.delay(i, d) for d in _DELAYS) for i in range(len(model.inputs))),
        "load": lambda: map(unknowns.load, range(len(model.states))),
        "switch": lambda: [best(unknowns.switch(s, 0.0 if problem.is_labelled else 0.5) for s in _SWITCHES)],
    }
    if defect == "switch" and not len(switches_in(problem.modes)):
        return []
    return [part for part in makers[defect]() if part and not part.keys() & values.keys()]


def try_parts(problem: Problem, values: Values, parts: list[Part], *, along: bool = False) -> Posterior:
    """Fit new parts together with the noises, and drop those of them that then do nothing."""
    added = {unknown: value for part in parts for unknown, value in part.items()}
    free = [*problem.unknowns.noises(), *added]
    start = {**values, **added} if along else with_better_noises(problem, {**values, **added}, list(added))
    fitted = problem.fit(start, free, _TRIAL_STEPS, along=along)
    kept = fitted.values
    for part in parts:
        if not _is_of_use(problem, kept, part, len(parts) > 1):
            kept = without(kept, part)
    if len(kept) in (len(fitted.values), len(values)):
        return fitted._replace(values=kept)
    return problem.fit(kept, [unknown for unknown in free if unknown in kept], 2, along=along)


def with_better_noises(problem: Problem, values: Values, free: list[Unknown]) -> Values:
    """A start for a fit. Noises that have covered a defect are slow to come down, so try the stated."""
    stated = at_centre(*problem.unknowns.noises())
    if all(abs(values[noise]) < _INFLATED for noise in stated):
        return values
    moved = problem.fit(values, free, 2)
    reset = problem.fit(moved.values | stated, free, 2)
    return min(moved, reset, key=lambda fitted: fitted.cost).values


def without(values: Values, part: Part) -> dict[Unknown, float]:
    return {unknown: value for unknown, value in values.items() if unknown not in part}


def _is_of_use(problem: Problem, values: Values, part: Part, is_one_of_several: bool) -> bool:
    if any(unknown.kind == "switch time" for unknown in part):
        return (
            problem.unknowns.model_at(values).switch_time or 0
        ) > _SHORTEST_SWITCH * problem.model.sample_period
    return not is_one_of_several or problem.cost(without(values, part)) > problem.cost(values) + _PART_NEEDED


def _curvatures(problem: Problem, values: Values) -> list[Part]:
    """The few second-order terms that explain most, by forward selection on their linear effects."""
    terms = list(islice(problem.unknowns.curvatures(), _MOST_TRIED_CURVATURES))
    z = problem.innovations(values).z.ravel()
    effects = np.array([problem.innovations({**values, term: term.spread}).z.ravel() - z for term in terms])
    if not (terms and np.isfinite(effects).all()):
        return []
    gram, gradient = effects @ effects.T + np.eye(len(terms)), effects @ np.clip(z, -4, 4)
    chosen: list[int] = []
    for _ in range(_MOST_CURVATURES):
        gains = gradient**2 / np.maximum(gram.diagonal(), 1.0) / 2
        if gains[best := int(gains.argmax())] < _PART_NEEDED:
            break
        chosen.append(best)
        shares = gram[best] / gram[best, best]
        gram, gradient = gram - np.outer(shares, gram[best]), gradient - shares * gradient[best]
    return [at_centre(terms[i]) for i in chosen]


def with_measured_tones(problem: Problem, values: Values) -> dict[Unknown, float]:
    """The likelihood of a steady tone says little of its amplitude, so read that off the filter's states.

    Nor does one recording show how far the mains will wander, so no line is narrower than the default.
    """
    model, measured = problem.unknowns.model_at(values), dict(values)
    for unknown, value in values.items():
        if unknown.kind == "hum amplitude":
            end = hum_states(model, unknown.place).stop
            tone = problem.innovations(values, end).states[problem.modes >= 0, end - 2 :]
            size = math.log(max(np.median(np.hypot(*tone.T)), 1e-3 * math.exp(value)))
            width = Unknown("hum bandwidth", unknown.place, 0.0, 0.0)
            measured[unknown] = size
            measured[width] = max(values[width] + 2 * (value - size), math.log(usual_bandwidth(model)))
    return measured


def _tone(problem: Problem, values: Values, o: int) -> Hum | None:
    """The highest peak of an output's innovations, if it stands clear of its neighbours."""
    innovations = problem.innovations(values)
    z = np.clip(innovations.z[:, o], -4, 4)
    padding, count = 8, len(z)
    spectrum = np.abs(np.fft.rfft(z - z.mean(), padding * count))
    first = padding * max(count // _LONGEST_TONE, 6)
    if len(spectrum) <= first:
        return None
    peak = first + int(spectrum[first:].argmax())
    around = spectrum[max(peak - 40 * padding, 0) : peak + 40 * padding]
    if spectrum[peak] ** 2 <= _CLEAR_PEAK * np.median(around) ** 2 / np.log(2):
        return None
    amplitude = (
        2 * spectrum[peak] / count * np.exp(np.median(innovations.log_std[problem.samples.is_read[:, o], o]))
    )
    return Hum(frequency=peak / (padding * count * problem.model.sample_period), amplitude=float(amplitude))
