"""Why a model fits a recording badly: the defects that explain its innovations, the plainest first."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.refining.defects import (
    EVIDENCE_NEEDED,
    Defect,
    Part,
    parts_of,
    try_parts,
    with_measured_tones,
)
from modewatch_estimators.refining.likelihood import switches_in
from modewatch_estimators.refining.posterior import Posterior, Problem
from modewatch_estimators.refining.refinement import SETTLED_SHARE, find_modes
from modewatch_estimators.refining.unknowns import Unknown, at_centre

_SUSPECTS: tuple[Defect, ...] = (
    "bias",
    "colour",
    "filter",
    "hum",
    "delay",
    "load",
    "switch",
    "gain",
    "modes",
    "nonlinear",
)
_CATCH_ALLS: dict[Defect, float] = {"load": 0.9, "modes": 0.9, "colour": 0.9}
"""These can mimic the others, so they must do clearly better to come first."""
_MOST_FINDINGS = 4
_FAR = 1.0
"""The logarithm of a factor on a noise that is still needed, from which the modes found are in doubt."""
_CHANCE = 1e-4
"""Innovations that pass every test at this level are taken as white, and nothing is fitted."""
_LEAST_NOISE_ERROR = 0.25
"""Of the logarithm of a standard deviation. Less does no harm."""
_LEAST_SHARE = 0.03
"""Of the first finding's evidence. A weaker one is more likely what that has left over."""


class Finding(NamedTuple):
    defect: Defect
    evidence: float
    """The log Bayes factor for it, beside the findings that were made before."""
    unknowns: list[Unknown]


class Diagnosis(NamedTuple):
    findings: list[Finding]
    posterior: Posterior | None


def diagnose(problem: Problem) -> Diagnosis:
    """Fit each remedy to the recording, take the one with the most evidence, and go on with the rest.

    The noises are free in every fit, so a defect must explain more than a larger noise would. They
    are a finding themselves if they still differ from the stated ones in the end.
    """
    if _looks_white(problem):
        return Diagnosis([], None)
    noises = list(problem.unknowns.noises())
    stated_cost = problem.cost(at_centre(*noises))
    fitted = _settled(problem, problem.fit(at_centre(*noises)), noises)
    findings: list[Finding] = []
    suspects, may_repeat = list(_SUSPECTS), True
    while suspects and len(findings) < _MOST_FINDINGS:
        base = problem.fit(fitted.values, noises, 2)
        trials = {defect: trial for defect in suspects if (trial := _trial(problem, base, defect))}
        evidence = {defect: base.surprisal() - trial.surprisal() for defect, trial in trials.items()}
        needed = max(EVIDENCE_NEEDED, _LEAST_SHARE * findings[0].evidence if findings else 0)
        if not (believed := [defect for defect in trials if evidence[defect] > needed]):
            break
        best = max(believed, key=lambda defect: evidence[defect] * _CATCH_ALLS.get(defect, 1.0))
        # A wrong model found the modes for the trials. If the best trial finds others, they were unfair.
        has_moved = problem.decode(trials[best].values) > 2 * SETTLED_SHARE
        is_far = not findings and _is_far(base if best in _CATCH_ALLS else trials[best], noises)
        if may_repeat and (has_moved or is_far):
            _revise_modes(problem, trials[best], noises, is_far)
            may_repeat = False
            continue
        added = [unknown for unknown in trials[best].values if unknown not in base.values]
        colours = [unknown for unknown in added if best == "filter" and unknown.kind != "filter"]
        findings.append(
            Finding(best, evidence[best], [unknown for unknown in added if unknown not in colours])
        )
        findings += [Finding("colour", evidence[best], colours)] if colours else []
        found = {finding.defect for finding in findings}
        # A larger defect easily hides a bias, and a load would then stand in for it.
        suspects = [defect for defect in dict.fromkeys(["bias", *believed]) if defect not in found]
        fitted, may_repeat = problem.fit(trials[best].values, steps=4), True
    fitted = problem.fit(fitted.values, steps=2)
    if wrong := [u for u in noises if abs(fitted.values[u]) > max(_LEAST_NOISE_ERROR, 4 * fitted.std(u))]:
        gained = (
            problem.cost(fitted.values | at_centre(*noises)) - fitted.cost
            if findings
            else stated_cost - fitted.cost
        )
        if gained > EVIDENCE_NEEDED:
            findings.append(Finding("noise", gained, wrong))
    return Diagnosis(findings, fitted._replace(values=with_measured_tones(problem, fitted.values)))


def _trial(problem: Problem, base: Posterior, defect: Defect) -> Posterior | None:
    """None if nothing of the remedy is of use. A sensor's filter may colour its noise too."""
    if not (parts := parts_of(defect, problem, base.values)):
        return None
    start, colours = base.values, []
    if defect == "filter":
        # Under noises that have taken up the lag, a filter would shrink to nothing and stay there.
        start, colours = start | at_centre(*problem.unknowns.noises()), parts_of("colour", problem, start)
    trial = try_parts(problem, start, [*parts, *colours])
    if defect == "load":
        trial = _on_seen_states(problem, base, parts, trial)
    return trial if any(part.keys() <= trial.values.keys() for part in parts) else None


def _on_seen_states(problem: Problem, base: Posterior, loads: list[Part], trial: Posterior) -> Posterior:
    """A slow push on a hidden state passes for one on the state that it feeds. That is the plainer answer."""
    is_seen = np.asarray(np.any([mode.C for mode in problem.model.modes.values()], (0, 1)))
    seen = [part for part in loads if is_seen[next(iter(part)).place]]
    if not seen or not any(part.keys() <= trial.values.keys() for part in loads if part not in seen):
        return trial
    plainer = try_parts(problem, base.values, seen)
    return plainer if plainer.surprisal() < trial.surprisal() + EVIDENCE_NEEDED / 3 else trial


def _is_far(fitted: Posterior, noises: list[Unknown]) -> bool:
    return any(fitted.values[noise] > _FAR for noise in noises)


def _revise_modes(problem: Problem, trial: Posterior, noises: list[Unknown], is_far: bool) -> None:
    """Settle on the best trial's modes, unless gains that are far off explain more with others."""
    fitted = _settled(problem, trial, None)
    if is_far:
        modes = problem.modes
        if problem.cost(find_modes(problem, at_centre(*noises, *problem.unknowns.gains()))) > fitted.cost:
            problem.modes = modes


def _settled(problem: Problem, fitted: Posterior, free: list[Unknown] | None) -> Posterior:
    for _ in range(3):
        is_settled = problem.decode(fitted.values) < SETTLED_SHARE
        fitted = problem.fit(fitted.values, free, 4)
        if is_settled:
            break
    return fitted


def _looks_white(problem: Problem) -> bool:
    """Quick tests of the innovations: their size, their means, their spectrum, and links with the inputs."""
    z, is_read = problem.innovations({}).z, problem.samples.is_read
    steps = np.diff(problem.samples.u, axis=0, prepend=problem.samples.u[:1])
    near_switch = (
        np.convolve(np.isin(np.arange(len(z)), switches_in(problem.modes)), np.ones(100), "same") > 0
    )
    for o in np.flatnonzero(is_read.any(0)):
        errors, read = np.clip(np.nan_to_num(z[:, o], nan=4.0), -4, 4), is_read[:, o]
        std = np.sqrt(np.mean(errors[read] ** 2))
        if abs(np.log(max(std, 1e-9))) > max(_LEAST_NOISE_ERROR / 3, 3 / np.sqrt(read.sum())):
            return False
        errors /= std
        links = [[np.roll(step, lag) * read for lag in range(8)] for step in steps.T]
        pasts = [np.roll(errors, lag) * read for lag in range(1, 9)]
        modes = [read * (problem.modes == mode) for mode in range(len(problem.model.modes))]
        chances = [_chance_of_link(errors, np.array(each, np.float64)) for each in (*links, pasts, modes)]
        chances += [
            _chance_of_means(errors * rows, read * rows, size)
            for size in (25, 500)
            for rows in (True, near_switch)
        ]
        chances.append(len(errors) * np.exp(-np.square(np.abs(np.fft.rfft(errors))).max() / read.sum()))
        if min(chances) < _CHANCE:
            return False
    return True


def _chance_of_link(errors: Floats, regressors: Floats) -> float:
    weights, _, rank, _ = np.linalg.lstsq(regressors.T, errors)
    return float(chdtrc(rank, np.square(weights @ regressors).sum())) if rank else 1.0


def _chance_of_means(errors: Floats, is_read: Floats, size: int) -> float:
    edges = np.arange(0, len(errors), size)
    sums, counts = np.add.reduceat(errors, edges), np.add.reduceat(is_read.astype(float), edges)
    return float(chdtrc(max(np.count_nonzero(counts), 1), (sums**2 / np.maximum(counts, 1)).sum()))
