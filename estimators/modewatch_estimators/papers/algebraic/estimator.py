"""algebraic: integrals over a sliding window notice a switch and give the state, with no observer."""

import math
from typing import Any

import numpy as np

from modewatch_estimators.base.arrays import Records
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import Estimates, Estimator
from modewatch_estimators.papers.algebraic.common import AlgebraicCore, AlgebraicSettings
from modewatch_estimators.papers.algebraic.constants import (
    FASTEST_RISE,
    LIMIT_OVER_PEAK,
    RESIDUAL_LIMIT,
    WINDOWS_KEPT,
)
from modewatch_estimators.papers.algebraic.filters import Memory
from modewatch_estimators.papers.algebraic.instant import ExplicitInstant
from modewatch_estimators.papers.algebraic.published import PublishedAlgebraic
from modewatch_estimators.papers.lookback.assumptions import mode_pairs, require_distinct_modes, require_pairs
from modewatch_estimators.papers.lookback.confirmation import Candidate, Confirmation
from modewatch_estimators.papers.lookback.estimator import recall
from modewatch_estimators.papers.lookback.fit import ModeFit
from modewatch_estimators.papers.published import refuse_settings_of_the_paper
from modewatch_schemas.state_space import StateSpaceModel


class Algebraic(AlgebraicCore):
    """Integrals over a window of T seconds, which need no first state: the method of modulating functions.

    Y. Tian, C. Song and W. Perruquetti, "Algebraic state estimation for a class of switched linear systems".
    With p the mode's characteristic polynomial, of degree n, and g any free motion of the mode:

        residual   r = int p(-d/ds)[s^n (T - s)^n] y ds       zero while the mode lasts
        state      x(T) from int p(-d/ds)[s^n g(T - s)] y ds   section 5.1
        instant    N . D / D . D                               (3.12), as corrected in `instant`

    For m inputs and q outputs, u is (samples, m), y (samples, q), and the state (samples, n). Each integral
    is a row of weights on the window, of the shape (samples in T, m + 1 + q).

    The paper's N / D needs the state on both sides of a switch, so it serves where that is measured.
    Otherwise one state is fitted across the switch, a window after a residual has raised the alarm.
    """

    calibration = ("status.limit",)

    @classmethod
    def variant(cls, settings: AlgebraicSettings) -> type[Estimator[Any]]:
        return PublishedAlgebraic if settings.method == "paper" else cls

    def design(self, model: StateSpaceModel) -> None:
        system, n = self.system, len(model.states)
        refuse_settings_of_the_paper(self.name, self.settings, "integrations")
        require_distinct_modes(self.name, model, self.structure, system)
        self.window = count = self.samples_of("window", self.default_window, 2 * n + 4)
        self.require_dwell(count + n, "window")
        weights = self.integral_weights(len(model.outputs))
        self._explicit = ExplicitInstant(system, self.structure, model.sample_period)
        if self.settings.instant == "explicit":
            require_pairs(
                self.name,
                "for its explicit instant a continuous model without inputs or offsets, whose whole state is "
                "measured, and whose matrices A differ by one of full rank",
                model,
                [pair for pair in mode_pairs(model) if not self._explicit.applies(*pair)],
                "leave out the setting instant, or use bank",
            )
        residuals = np.array([each.residual_taps() for each in weights])
        self.design_filters(weights, residuals, count - 1, WINDOWS_KEPT * count)
        fit = ModeFit(system, count, continuous=model.time == "continuous")
        self._confirmation = Confirmation(fit, max(count // 4, n))

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status, switch = memory.status[0], None
        old, alarmed = int(status["mode"]), status["detected"] >= 0
        candidate = self._confirmation.test(status, memory.history, index)
        if candidate.mode in (old, UNDECIDED):
            self._carry_on(status, index, confirmed=candidate.is_quiet)
        else:
            switch = self._confirmation.accept(status, self._timed(memory, index, old, candidate), index)
            status["ready"], status["due"] = status["switched"] + self.window - 1, index + len(memory.history)
        status["peak"] = 0.0
        if status["mode"] != UNDECIDED and (switch or alarmed):
            first = max(index + 1 - self.window, int(status["switched"]))
            state = self._confirmation.fit.first_state(
                recall(memory.history, first, index), int(status["mode"])
            )
            self.fill_anew(memory, first, state, index, row, estimates)
        return switch

    def _carry_on(self, status: Records, index: int, *, confirmed: bool) -> None:
        """Stay in the mode. The fit is repeated without an alarm too, for switches too faint for one."""
        if not confirmed:
            status["due"] = index + self.window // 2
            return
        # A model that is a little off raises alarm after alarm, unless the limit follows its residuals.
        wanted = LIMIT_OVER_PEAK * status["peak"] if status["peak"] < math.inf else RESIDUAL_LIMIT
        status["limit"] = max(min(wanted, FASTEST_RISE * status["limit"]), RESIDUAL_LIMIT)
        status["detected"], status["due"] = -1, index + WINDOWS_KEPT * self.window - self.window // 2

    def _timed(self, memory: Memory, index: int, old: int, candidate: Candidate) -> Candidate:
        """With N / D where it applies. By default, not if noise throws it a sample off the fit."""
        setting = self.settings.instant
        if old == UNDECIDED or setting == "fitted" or not self._explicit.applies(old, candidate.mode):
            return candidate
        samples = recall(memory.history, candidate.first, index)
        instant = candidate.first + self._explicit.find(
            old, candidate.mode, samples, candidate.switched - candidate.first
        )
        usable = candidate.first <= instant <= index and (setting or abs(instant - candidate.switched) <= 1)
        return candidate._replace(switched=instant) if usable else candidate
