"""The paper's observer with one gain for all intervals, as in its Example 2."""

from typing import NamedTuple

import numpy as np

from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats, Ints
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.papers.hybrid.observer import HybridObserver
from modewatch_estimators.papers.hybrid.partial import PartialObserver, run_interval
from modewatch_schemas.state_space import StateSpaceModel


class ObserverMemory(NamedTuple):
    """See `HybridObserver`."""

    point: Floats
    trusted: Ints
    modes: Ints
    lengths: Ints
    partial_errors: Floats
    corrections: Floats


class FixedGain(HybridObserver):
    def __init__(
        self, model: StateSpaceModel, structure: Structure, gain: float, switches: int | None
    ) -> None:
        super().__init__(model, structure, switches)
        self._observers = [self._design(model, j, gain) for j in range(len(model.modes))]
        shape = self.kept, len(model.states)
        self.layout = Layout(ObserverMemory, **self.common_arrays, partial_errors=shape, corrections=shape)

    def observe(self, memory: ObserverMemory, mode: int, u: Floats, y: Floats, states: Floats) -> None:
        run_interval(self._observers[mode], memory.point, memory.partial_errors[-1], u, y, states)

    def partial_errors(self, memory: ObserverMemory) -> Floats:
        return memory.partial_errors

    def _design(self, model: StateSpaceModel, j: int, gain: float) -> PartialObserver:
        try:
            return self.partial_observer(j, gain * model.sample_period)
        except (np.linalg.LinAlgError, ValueError):
            raise AssumptionError(
                f"hybrid cannot reach a gain of {gain:g} in mode {list(model.modes)[j]} of {model.name}; "
                "lower the gain, or leave it out to use least squares"
            ) from None
