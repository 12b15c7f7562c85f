"""Kalman filters over a whole recording: along given modes, and in search of the likeliest ones."""

import math
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN
from modewatch_estimators.jit.compiled import inline_kernel, inner_kernel, lean_kernel
from modewatch_estimators.jit.references import by_reference
from modewatch_estimators.kalman_bank.kalman import condition, join_outputs

_WARM_SAMPLES, _RICCATI_EVERY, _SETTLED_SAMPLES = 64, 4, 640
"""The covariance takes every step at first, then one in so many, and once it has settled fewer still."""
TAIL = 3.0
"""Beyond so many deviations an innovation's cost grows only with its logarithm."""


class Filters(NamedTuple):
    """A model's filters, by mode, with room to run them. A signal is [x; u; 1], of s entries."""

    equations: Floats
    """(modes, n + p, s)"""
    jump: Floats
    Q: Floats
    R: Floats
    start_std: Floats
    signal: Floats
    covariance: Floats
    gain: Floats
    std: Floats
    joint: Floats
    row: Floats
    z: Floats


def make_filters(equations: Floats, jump: Floats, Q: Floats, R: Floats, start_std: Floats) -> Filters:
    (modes, rows, width), n, p = equations.shape, len(start_std), R.shape[1]
    shapes = (modes, width), (modes, n, n), (modes, p, rows), (modes, p), (rows, rows), (rows,), (p,)
    filters = Filters(equations, jump, Q, R, start_std, *map(np.zeros, shapes))
    filters.signal[:, -1] = 1.0
    return filters


@lean_kernel
def run_along(
    arrays: Filters,
    u: Floats,
    y: Floats,
    old: Ints,
    new: Ints,
    share: Floats,
    z: Floats,
    std: Floats,
    x: Floats,
) -> None:
    """Filter a machine that is `share` of the way from mode `old` to `new`. A mode below 0 is skipped.

    Fill the normalised innovations `z` (samples, p), their deviations `std`, and the states `x`.
    """
    filters, age = by_reference(arrays), 0
    for k in range(len(y)):
        if new[k] < 0:
            age = 0
            continue
        mode = new[k] if share[k] >= 0.5 else old[k]
        _prepare(filters, 0, mode, age, u, k)
        if age and new[k] != new[k - 1]:
            _transform(filters, filters.jump, 0, new[k - 1], new[k - 1], 1.0)
        _correct(filters, 0, old[k], new[k], share[k], y, k)
        for o in range(y.shape[1]):
            z[k, o], std[k, o] = filters.z[o], 1.0 if math.isnan(y[k, o]) else filters.std[0, o]
        for a in range(x.shape[1]):
            x[k, a] = filters.signal[0, a]
        _transform(filters, filters.equations, 0, old[k], new[k], share[k])
        age += 1


@lean_kernel
def run_viterbi(
    arrays: Filters,
    u: Floats,
    y: Floats,
    given: Ints,
    penalties: Floats,
    at_once: bool,
    costs: Floats,
    came: Ints,
) -> None:
    """The Viterbi recursion, in which each mode's surviving path carries its own filter.

    This is per-survivor processing (Raheli, Polydoros and Tzou, IEEE Trans. Commun. 43, 1995). `penalties`
    (modes, modes) are the costs of switches, which show `at_once` or only in the next sample. `given` has a
    mode, UNDECIDED to leave it free, or UNKNOWN to skip the sample. Fill `came` (samples, modes) with the
    mode that each path was in before, and `costs` (modes,) with its total.
    """
    filters, age = by_reference(arrays), 0
    for k in range(len(y)):
        is_early = at_once or age == 0 or given[k] == UNKNOWN
        if is_early:
            _branch(filters, penalties, given[k], age == 0, costs, came[k])
        if given[k] == UNKNOWN:
            age = 0
            continue
        for mode in range(len(costs)):
            _prepare(filters, mode, mode, age, u, k)
            _correct(filters, mode, mode, mode, 1.0, y, k)
            for o in range(y.shape[1]):
                size = abs(filters.z[o]) if abs(filters.z[o]) < 1e100 else 1e100
                cost = 0.5 * size * size if size < TAIL else TAIL * TAIL * (0.5 + math.log(size / TAIL))
                costs[mode] += 0.0 if math.isnan(y[k, o]) else cost + math.log(filters.std[mode, o])
        if not is_early:
            _branch(filters, penalties, given[k], False, costs, came[k])
        for mode in range(len(costs)):
            _transform(filters, filters.equations, mode, mode, mode, 1.0)
            if not (given[k] in (UNDECIDED, mode) and costs[mode] < math.inf):
                costs[mode] = math.inf
        age += 1


@inner_kernel
def _branch(
    filters: Filters, penalties: Floats, given: int, is_free: bool, costs: Floats, came: Ints
) -> None:
    """Let a switch from the best path take the place of each path that costs more."""
    best = 0
    for mode in range(len(costs)):
        best = mode if costs[mode] < costs[best] else best
    for mode in range(len(costs)):
        cost = costs[best] + (0.0 if is_free or given == mode else penalties[best, mode])
        came[mode] = best if cost < costs[mode] else mode
        if cost < costs[mode]:
            costs[mode] = cost
            for b in range(filters.signal.shape[1]):
                filters.signal[mode, b] = filters.signal[best, b]
            _transform(filters, filters.jump, mode, best, best, 1.0)


@inline_kernel
def _prepare(filters: Filters, slot: int, mode: int, age: int, u: Floats, k: int) -> None:
    for i in range(u.shape[1]):
        filters.signal[slot, len(filters.start_std) + i] = u[k, i]
    if age < _WARM_SAMPLES or age % (_RICCATI_EVERY if age < _SETTLED_SAMPLES else 8 * _RICCATI_EVERY) == 0:
        _step_riccati(filters, slot, mode, age)


@inner_kernel
def _step_riccati(filters: Filters, slot: int, mode: int, age: int) -> None:
    P, joint, E, n = filters.covariance[slot], filters.joint, filters.equations[mode], len(filters.start_std)
    for a in range(n if age == 0 else 0):
        filters.signal[slot, a] = 0.0
        for b in range(n):
            P[a, b] = filters.start_std[a] ** 2 if a == b else 0.0
    join_outputs(P, E[n:], filters.R[mode], 1.0, n, joint)
    for o in range(len(filters.z)):
        variance = max(joint[n + o, n + o], filters.R[mode, o, o] * 1e-6)
        condition(joint, len(joint), n + o, variance, filters.gain[slot, o])
        filters.std[slot, o] = math.sqrt(variance)
    for a in range(n):
        for b in range(n):
            filters.row[b] = 0.0
            for c in range(n):
                filters.row[b] += E[a, c] * joint[c, b]
        for b in range(a + 1):
            total = filters.Q[mode, a, b]
            for c in range(n):
                total += filters.row[c] * E[b, c]
            P[a, b] = P[b, a] = total


@inline_kernel
def _correct(filters: Filters, slot: int, old: int, new: int, share: float, y: Floats, k: int) -> None:
    n, p, errors = len(filters.start_std), y.shape[1], filters.row
    for o in range(p):
        errors[o] = y[k, o] - _blended(filters.equations, n + o, filters.signal, slot, old, new, share)
    for o in range(p):
        error = 0.0 if math.isnan(y[k, o]) else errors[o]
        filters.z[o] = error / filters.std[slot, o]
        for a in range(n):
            filters.signal[slot, a] += filters.gain[slot, o, a] * error
        for later in range(o + 1, p):
            errors[later] -= filters.gain[slot, o, n + later] * error


@inner_kernel
def _transform(filters: Filters, matrices: Floats, slot: int, old: int, new: int, share: float) -> None:
    for a in range(len(filters.start_std)):
        filters.row[a] = _blended(matrices, a, filters.signal, slot, old, new, share)
    for a in range(len(filters.start_std)):
        filters.signal[slot, a] = filters.row[a]


@inline_kernel
def _blended(matrices: Floats, a: int, signal: Floats, slot: int, old: int, new: int, share: float) -> float:
    after = before = 0.0
    for b in range(signal.shape[1]):
        after += matrices[new, a, b] * signal[slot, b]
    if share == 1:
        return after
    for b in range(signal.shape[1]):
        before += matrices[old, a, b] * signal[slot, b]
    return share * after + (1 - share) * before
