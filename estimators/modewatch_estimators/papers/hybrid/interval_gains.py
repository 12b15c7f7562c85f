"""Algorithm 1: each interval gets the gain that (23) asks for, once the durations are known.

The paper stores an interval's samples and runs its observer afterwards. Here observers with a ladder of gains
run side by side, and the choice among them comes afterwards. So memory is fixed however long a mode lasts.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.jit.compiled import kernel
from modewatch_estimators.papers.hybrid.constants import GAIN_LADDER, LARGEST
from modewatch_estimators.papers.hybrid.observer import HybridObserver
from modewatch_estimators.papers.hybrid.partial import PartialObserver, run_interval
from modewatch_estimators.papers.published import refusal
from modewatch_schemas.state_space import StateSpaceModel


class LadderMemory(NamedTuple):
    """See `HybridObserver`. `partial_errors` and `transitions` have an entry for each interval and gain."""

    point: Floats
    trusted: Ints
    modes: Ints
    lengths: Ints
    partial_errors: Floats
    transitions: Floats
    """Z exp((S - L R) tau) Z' as it really was, with any missing outputs. Transposed."""
    corrections: Floats


class IntervalGains(HybridObserver):
    def __init__(
        self, model: StateSpaceModel, structure: Structure, contraction: float, switches: int | None
    ) -> None:
        """`contraction` is c (N + 1), which (24) keeps below 1."""
        super().__init__(model, structure, switches)
        n, gains = len(model.states), len(GAIN_LADDER)
        self._c = contraction / self.kept
        self._ladders = [self._ladder(model, mode) for mode in range(len(model.modes))]
        self.layout = Layout(
            LadderMemory,
            **self.common_arrays,
            partial_errors=(self.kept, gains, n),
            transitions=(self.kept, gains, n, n),
            corrections=(self.kept, n),
        )

    def observe(self, memory: LadderMemory, mode: int, u: Floats, y: Floats, states: Floats) -> None:
        if not memory.lengths[-1]:
            memory.transitions[-1] = self.bases[mode] @ self.bases[mode].T
        observer, injections = self._ladders[mode]
        silence = np.where(np.abs(y) < LARGEST, 0.0, np.nan)
        errors, transitions = memory.partial_errors[-1], memory.transitions[-1]
        _run_ladder(observer, injections, memory.point, errors, transitions, u, y, silence, states)

    def partial_errors(self, memory: LadderMemory) -> Floats | None:
        chosen = self.chosen_gains(memory)
        return None if chosen is None else memory.partial_errors[np.arange(self.kept), chosen]

    def chosen_gains(self, memory: LadderMemory) -> Ints | None:
        """For each interval the lowest rung that meets (23), which has the least noise."""
        n = len(self.units.state)
        units = np.eye(self.kept * n).reshape(self.kept, n, -1)
        with np.errstate(all="ignore"):
            responses = self.system.jump[memory.modes[-1]] @ self.fused(memory, units, 0 * units).state
            products = np.stack(np.hsplit(responses, self.kept))[:, None] @ memory.transitions.mT
        if not np.isfinite(products).all():
            return None
        meets = np.linalg.norm(products, 2, axis=(2, 3)) <= self._c
        return meets.argmax(axis=1) if meets.any(axis=1).all() else None

    def _ladder(self, model: StateSpaceModel, mode: int) -> tuple[PartialObserver, Floats]:
        """A gain that rounding puts out of reach gives its place to the highest that is within it."""
        observers = []
        for rate in GAIN_LADDER:
            with suppress(np.linalg.LinAlgError, ValueError):
                observers.append(self.partial_observer(mode, rate))
        if not observers:
            fact = f"none was found for mode {list(model.modes)[mode]} of {model.name}"
            raise refusal("hybrid", "a gain that makes each partial observer stable", fact)
        observers += observers[-1:] * (len(GAIN_LADDER) - len(observers))
        return observers[0], np.array([observer.injection for observer in observers])


@kernel
def _run_ladder(
    observer: PartialObserver,
    injections: Floats,
    point: Floats,
    errors: Floats,
    transitions: Floats,
    u: Floats,
    y: Floats,
    silence: Floats,
    states: Floats,
) -> None:
    """A transition is what the same observer does to its own error, with the copy and the outputs at zero."""
    start, no_input = point.copy(), np.zeros(u.shape)
    step, output, observable_step, _, state_unit, output_unit = observer
    for gain in range(len(injections)):
        rung = PartialObserver(step, output, observable_step, injections[gain], state_unit, output_unit)
        for a in range(errors.shape[1]):
            run_interval(rung, np.zeros(len(point)), transitions[gain, a], no_input, silence, states)
        for a in range(len(point)):
            point[a] = start[a]
        run_interval(rung, point, errors[gain], u, y, states)
