"""What algebraic is with and without the look-back fit: sums over a sliding window."""

import math
from typing import Annotated, Literal

import msgspec
import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import AssumptionError, Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.papers.algebraic.constants import (
    LONGEST_DEFAULT_WINDOW,
    MOST_INTEGRATIONS,
    MOST_WEIGHTS,
    RESIDUAL_LIMIT,
    RESIDUAL_ROUNDING,
    WINDOWS_PER_DWELL,
)
from modewatch_estimators.papers.algebraic.filters import STATUS, Filters, Memory, refill, report, watch
from modewatch_estimators.papers.algebraic.weights import IntegralWeights
from modewatch_estimators.papers.lookback.confirmation import Confirmation
from modewatch_estimators.papers.lookback.estimator import InferringEstimator
from modewatch_schemas.fields import Positive, Section


class AlgebraicSettings(Section, frozen=True, kw_only=True):
    """The window is in seconds."""

    method: Literal["paper", "look-back"] | None = None
    integrations: Annotated[int, msgspec.Meta(ge=0, le=MOST_INTEGRATIONS)] | None = None
    """How often Remark 2 integrates (3.11) once more."""
    window: Positive | None = None
    instant: Literal["explicit", "fitted"] | None = None


class AlgebraicCore(InferringEstimator[Memory]):
    name = "algebraic"
    settings_type = AlgebraicSettings
    tuning = ("instant",)

    window: int
    """In samples."""

    @property
    def default_window(self) -> int:
        return min(self.dwell // WINDOWS_PER_DWELL, self.longest_default, LONGEST_DEFAULT_WINDOW)

    def integral_weights(self, rows: int) -> list[IntegralWeights]:
        """For each mode, if there is room for so many rows of weights on its window."""
        (modes, n, drives), p = self.system.G.shape, len(self.model.outputs)
        weights = self.window * (n + rows) * max(modes * (drives + p), n * p)
        if weights > MOST_WEIGHTS:
            raise AssumptionError(
                f"{self.name} would need {weights:,} weights for the integrals of {self.model.name}, "
                f"and keeps at most {MOST_WEIGHTS:,}; set a shorter window, or use bank"
            )
        units = self.structure.units.state
        return [IntegralWeights(self.system, mode, units, self.window) for mode in range(modes)]

    def design_filters(
        self, weights: list[IntegralWeights], residuals: Floats, wait: int, history: int
    ) -> None:
        """`residuals` has the shape (modes, rows, window, columns), and a standard deviation of 1."""
        states = np.array([each.state_taps() for each in weights])
        rounding = RESIDUAL_ROUNDING * np.abs(residuals).sum(axis=2)
        self.filters = Filters(_flat(residuals), _flat(states), _flat(rounding), wait)
        self.layout = Layout(
            Memory,
            status=(STATUS, (1,)),
            history=self.history_shape(history),
            filled=self.history_shape(2 * self.window),
            predicted=(len(self.model.states),),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        Confirmation.reset(memory.status[0], self.window - 1)
        memory.status[0]["limit"] = RESIDUAL_LIMIT
        memory.filled[:, len(self.model.inputs)] = 1.0

    def follow(self, memory: Memory, block: Block, row: int, estimates: Estimates) -> int:
        return watch(
            self.system, self.filters, memory, block, row, estimates, np.empty(len(memory.predicted))
        )

    def fill_anew(
        self, memory: Memory, first: int, state: Floats, index: int, row: int, out: Estimates
    ) -> None:
        """The holes were filled from a state that may have been wrong. `state` is the one at `first`."""
        work, memory.predicted[:] = np.empty(len(state)), state
        refill(self.system, memory, first, index, work)
        report(self.system, self.filters, memory, index, out, row, work)


def _flat(taps: Floats) -> Floats:
    return np.ascontiguousarray(taps.reshape(*taps.shape[:2], math.prod(taps.shape[2:])))
