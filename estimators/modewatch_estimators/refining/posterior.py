"""The likeliest values of some unknowns, and how sure they are."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.refining.filtering import TAIL
from modewatch_estimators.refining.likelihood import Innovations, Samples
from modewatch_estimators.refining.unknowns import Unknown, Unknowns, Values
from modewatch_schemas.errors import InputError
from modewatch_schemas.state_space import StateSpaceModel

_DIFFERENCE = 1e-4
"""Of a prior deviation, for derivatives."""
_WORTH_A_STEP = 1.0
_TRIES = ((0.0, 1.0), (0.0, 0.3), (1e-3, 1.0), (0.1, 1.0), (10.0, 1.0))
"""The damping and the length of a step, until one lowers the cost."""
_LONGEST_STEP = 3.0
"""In prior deviations, for any one unknown."""
_JUDGED_STATES = 500


class Posterior(NamedTuple):
    values: dict[Unknown, float]
    cost: float
    """The negative logarithm of the likelihood times the prior."""
    free: list[Unknown]
    covariance: Floats
    """Of the free ones, in units of their priors."""
    state_error: Floats
    """The standard deviation that their uncertainty gives each state."""

    def surprisal(self) -> float:
        """The negative log evidence, by Laplace's approximation: each unknown pays for what it was tuned."""
        return self.cost - 0.5 * float(np.linalg.slogdet(self.covariance)[1])

    def std(self, unknown: Unknown) -> float:
        i = self.free.index(unknown)
        return unknown.spread * math.sqrt(max(self.covariance[i, i], 0.0))


class Problem:
    """A model, a recording, and the modes that the machine is taken to have been in."""

    def __init__(self, model: StateSpaceModel, u: Floats, y: Floats, labels: Ints) -> None:
        self.model, self.samples = model, Samples(model, u, y, labels)
        self.modes = self.samples.likeliest_modes(model)
        self._slopes: dict[Unknown, Innovations] = {}
        rows = np.flatnonzero(self.modes >= 0)
        self._judged_rows = rows[len(rows) // 50 :: max(len(rows) // _JUDGED_STATES, 1)]
        self.is_labelled = not (self.samples.labels == UNDECIDED).any()
        with np.errstate(all="ignore"):
            states = np.nan_to_num(self.samples.innovations(model, self.modes).states, posinf=0, neginf=0)
        signals = np.abs(np.c_[states, self.samples.u, np.ones(len(u))][self.modes >= 0])
        self.unknowns = Unknowns(model, np.median(signals, 0) if len(signals) else np.ones(signals.shape[1]))
        self._swings = _swings(model, np.c_[states, self.samples.u], rows)

    def decode(self, values: Values) -> float:
        """Find the modes anew, and return the share of the samples that changed theirs."""
        model = self.unknowns.model_at(values)
        before, self.modes = self.modes, self.samples.likeliest_modes(model, self._pushes(values))
        return float(np.mean(before != self.modes))

    def innovations(self, values: Values, states: int | None = None) -> Innovations:
        lead = next((value for unknown, value in values.items() if unknown.kind == "switch lead"), 0.0)
        model = self.unknowns.model_at(values)
        return self.samples.innovations(model, self.modes, lead, self._pushes(values), states)

    def cost(self, values: Values) -> float:
        try:
            with np.errstate(all="ignore"):
                cost = self.innovations(values).cost()
        except (InputError, OverflowError):
            return math.inf  # A trial step went where the model has no meaning.
        prior = sum(
            ((value - each.centre) / each.spread) ** 2 for each, value in values.items() if each.spread
        )
        return cost + 0.5 * prior if cost < math.inf else math.inf

    def fit(
        self, values: Values, free: Iterable[Unknown] | None = None, steps: int = 8, *, along: bool = False
    ) -> Posterior:
        """Minimise the cost over `free`, or over all, by the method of scoring with Marquardt's damping.

        With the innovations z, their deviations s, and J for a derivative by the unknowns t, which are
        standard normal a priori, a step is -H^-1 g, where

            g = J(z)' W z + sum J(log s) + t        H = J(z)' W J(z) + J(log s)' J(log s) + I

        and W lowers the weight of outliers (Gupta and Mehra, IEEE Trans. Autom. Control 19, 1974).
        With `along`, the other unknowns move along by their derivatives of the last fit of all.
        """
        values, cost = dict(values), self.cost(values)
        fresh = [each for each in dict.fromkeys(values if free is None else free) if each.spread]
        stale = [each for each in self._slopes if along and each in values and each not in fresh]
        movable, slopes = [*fresh, *stale], dict(self._slopes)
        hessian = np.eye(len(movable))
        if cost == math.inf or not movable:
            return Posterior(values, cost, movable, hessian, np.zeros(len(self.model.states)))
        for step in range(max(steps, 1)):
            base, before = self.innovations(values), cost
            slopes |= {each: self._slope(values, each, base) for each in fresh}
            gradient, hessian = _linearised(base, [slopes[each] for each in movable])
            gradient += [(values[each] - each.centre) / each.spread for each in movable]
            start = values
            for count in {len(movable), len(fresh) or len(movable)} if step < steps else ():
                found = self._step(start, before, movable[:count], gradient[:count], hessian[:count, :count])
                values, cost = found if found[1] < cost else (values, cost)
            if before - cost < _WORTH_A_STEP:
                break
        if free is None:
            self._slopes = slopes
        covariance = np.asarray(np.linalg.inv(hessian), np.float64)
        by_state = np.array([slopes[each].states for each in movable])
        variances = np.mean(np.tensordot(covariance, by_state, 1) * by_state, 1).sum(0)
        return Posterior(values, cost, movable, covariance, np.sqrt(np.abs(variances)))

    def _pushes(self, values: Values) -> Floats | None:
        terms = {unknown.place: value for unknown, value in values.items() if unknown.kind == "curvature"}
        if not terms:
            return None
        pushes = np.zeros((len(self.modes), len(self.model.states)))
        for (a, i, j), value in terms.items():
            pushes[:, a] += value * self._swings[:, i] * self._swings[:, j]
        return pushes

    def _step(
        self,
        values: dict[Unknown, float],
        cost: float,
        free: list[Unknown],
        gradient: Floats,
        hessian: Floats,
    ) -> tuple[dict[Unknown, float], float]:
        for damping, length in _TRIES:
            move = -np.linalg.solve(hessian + damping * np.diag(hessian.diagonal()), gradient)
            move *= length * _LONGEST_STEP / max(np.abs(move).max(), _LONGEST_STEP)
            moves = zip(free, move.tolist(), strict=True)
            trial = values | {each: values[each] + by * each.spread for each, by in moves}
            if (trial_cost := self.cost(trial)) < cost:
                return trial, trial_cost
        return values, cost

    def _slope(self, values: dict[Unknown, float], unknown: Unknown, base: Innovations) -> Innovations:
        """The derivative of all that a filter gives, with the states thinned out."""
        with np.errstate(all="ignore"):
            moved = self.innovations(values | {unknown: values[unknown] + _DIFFERENCE * unknown.spread})
        moved = moved if np.isfinite(moved.z.sum() + moved.states.sum()) else base
        rows = self._judged_rows
        apart = moved.z - base.z, moved.log_std - base.log_std, moved.states[rows] - base.states[rows]
        return Innovations(*(each / _DIFFERENCE for each in apart))


def _swings(model: StateSpaceModel, signals: Floats, rows: Ints) -> Floats:
    """[x; u] less the point at which the model was linearised, each in units of its range.

    That point is taken to be the initial state if the machine runs there, and else the recording's middle.
    """
    if not len(rows):
        return np.zeros_like(signals)
    low, point, high = np.quantile(signals[rows], [0.01, 0.5, 0.99], axis=0)
    point[len(model.states) :] = signals[rows, len(model.states) :].mean(0)
    half = np.where(high > low, (high - low) / 2, np.inf)
    if model.initial and (stated := model.initial.state):
        own = slice(len(stated))
        if (np.abs(stated - point[own]) < 2 * half[own]).all():
            point[own] = stated
    return np.asarray(np.clip((signals - point) / half, -4, 4))


def _linearised(base: Innovations, slopes: list[Innovations]) -> tuple[Floats, Floats]:
    """The gradient of the likelihood's cost, and the Hessian with the prior's."""
    root_weight = TAIL / np.maximum(np.abs(base.z.ravel()), TAIL)
    by_z = np.array([slope.z.ravel() for slope in slopes]) * root_weight
    by_std = np.array([slope.log_std.ravel() for slope in slopes])
    hessian = by_z @ by_z.T + by_std @ by_std.T + np.eye(len(slopes))
    # The ridge is for unknowns that only matter together, whose rounding errors could exceed the prior.
    hessian += 1e-12 * np.diag(hessian.diagonal())
    return by_z @ (root_weight * base.z.ravel()) + by_std.sum(1), hessian
