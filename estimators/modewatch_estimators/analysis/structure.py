"""What each mode hides of the state, and how that moves while the mode lasts. All in natural units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm

from modewatch_estimators.analysis import subspaces as sub
from modewatch_estimators.analysis.constants import MOST_STEPS
from modewatch_estimators.analysis.units import Units, natural_units
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.system import ModeArrays, allowed_switches, mode_arrays
from modewatch_schemas.state_space import StateSpaceModel


@dataclass(frozen=True)
class ModeStructure:
    """One mode. Durations are in the model's time base: seconds, or samples if it is discrete."""

    A: Floats
    C: Floats
    jump: Floats
    discrete: bool
    motion: Floats
    """A, or A - I if discrete, at norm one: it has A's invariant subspaces, also under fast sampling."""
    hidden: Floats
    """The unobservable subspace, ker G."""

    def transition(self, duration: float) -> Floats:
        with np.errstate(all="ignore"):
            if self.discrete:
                return np.linalg.matrix_power(self.A, round(duration))
            return np.asarray(expm(self.A * duration))

    def silent_from(self, start: Floats, duration: float) -> Floats:
        """Where the states of `start` that give no output end up."""
        if self._is_brief(duration):
            for _ in range(round(duration)):
                start = sub.image(self.A, sub.intersection(start, sub.null(self.C)))
            return start
        W = self.hidden
        return W @ self._carried(W.T @ sub.intersection(W, start), duration, transposed=False)

    def silent_to(self, end: Floats, duration: float) -> Floats:
        """The states that give no output and end up in `end`."""
        if self._is_brief(duration):
            for _ in range(round(duration)):
                end = sub.intersection(sub.null(self.C), sub.preimage(self.A, end))
            return end
        W = self.hidden
        normals = sub.complement(W.T @ sub.intersection(W, end))
        return W @ sub.complement(self._carried(normals, duration, transposed=True))

    def lasting(self, space: Floats) -> Floats:
        """What is left of a subspace once a singular discrete A has erased all that it can."""
        for _ in range(len(self.A) * self.discrete):
            space = sub.image(self.A, space)
        return space

    def erased(self) -> Floats:
        """The states that a singular discrete A takes to zero."""
        space = np.zeros((len(self.A), 0))
        for _ in range(len(self.A) * self.discrete):
            space = sub.preimage(self.A, space)
        return space

    def _is_brief(self, duration: float) -> bool:
        return self.discrete and duration < len(self.A)

    def _carried(self, space: Floats, duration: float, *, transposed: bool) -> Floats:
        """Move a subspace, given in the coordinates of `hidden`, along the flow or its transpose."""
        A, motion = (self.hidden.T @ (M.T if transposed else M) @ self.hidden for M in (self.A, self.motion))
        if self.discrete:
            for _ in range(len(self.A)):
                space = sub.span(A @ space / (np.linalg.norm(self.A) or 1.0))
            duration = round(duration) - len(self.A)
        # Rounding would let a long flow pull the subspace out of the invariant one around it.
        around = sub.smallest_invariant(space, motion)
        if around.shape[1] == space.shape[1]:
            return space
        space = around.T @ space
        for step in _short_steps(around.T @ A @ around, duration, discrete=self.discrete):
            space = np.linalg.qr(step @ space)[0]
        return around @ space


class Structure:
    """A model's modes in natural units."""

    def __init__(self, model: StateSpaceModel) -> None:
        self.units = natural_units(model)
        self.modes = [_in_units(mode, self.units, model.time == "discrete") for mode in mode_arrays(model)]
        self.allowed = allowed_switches(model)

    def jointly_observable(self, first: int, second: int) -> bool:
        """Whether the two modes never give the same output without inputs, unless both are at rest."""
        a, b = self.modes[first], self.modes[second]
        motion = _motion(block_diag(a.A, b.A), a.discrete)
        return not sub.largest_invariant(sub.null(_unit_rows(np.c_[a.C, -b.C])), motion).size

    def never_determined(self) -> list[Floats]:
        """For each mode, a subspace that stays undeterminable under every switching that the model allows."""
        spaces = [mode.lasting(mode.hidden) for mode in self.modes]
        while True:
            before = sum(space.size for space in spaces)
            for source, target in np.argwhere(self.allowed):
                arriving = sub.image(self.modes[source].jump, spaces[source])
                shared, mode = sub.intersection(spaces[target], arriving), self.modes[target]
                spaces[target] = sub.largest_invariant(shared, mode.motion)
            if sum(space.size for space in spaces) == before:
                return spaces


def _in_units(mode: ModeArrays, units: Units, discrete: bool) -> ModeStructure:
    similar = units.state / units.state[:, None]
    A, C = mode.A * similar, mode.C * units.state / units.output[:, None]
    motion = _motion(A, discrete)
    hidden = sub.largest_invariant(sub.null(_unit_rows(C)), motion)
    return ModeStructure(A, C, mode.jump * similar, discrete, motion, hidden)


def _motion(A: Floats, discrete: bool) -> Floats:
    return sub.normalised(A - np.eye(len(A)) * discrete)


def _unit_rows(C: Floats) -> Floats:
    return np.array([sub.normalised(row) for row in C])


def _short_steps(A: Floats, duration: float, *, discrete: bool) -> list[Floats]:
    """The flow, up to a factor, in steps short enough that no direction swamps another."""
    values = np.linalg.eigvals(A)
    if discrete:
        A = A / (np.abs(values).max() or 1.0)
        length, rest = divmod(round(duration), MOST_STEPS)
        return [A] * rest + [np.linalg.matrix_power(A, length)] * (MOST_STEPS if length else 0)
    count = int(min(np.ptp(values.real) * duration + 1, MOST_STEPS))
    return [expm((A - values.real.max() * np.eye(len(A))) * duration / count)] * count
