"""algebraic: integrals over a sliding window notice a switch and give the state, with no observer."""

import math
from typing import Literal

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import AssumptionError, Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.papers.algebraic.filters import STATUS, Filters, Memory, refill, report, watch
from modewatch_estimators.papers.algebraic.instant import ExplicitInstant
from modewatch_estimators.papers.algebraic.kernels import Window
from modewatch_estimators.papers.lookback.assumptions import mode_pairs, require_distinct_modes, require_pairs
from modewatch_estimators.papers.lookback.estimator import LookbackEstimator, recall
from modewatch_estimators.papers.lookback.fit import ModeFit
from modewatch_estimators.papers.lookback.referee import Referee, Ruling
from modewatch_schemas.fields import Positive, Section
from modewatch_schemas.state_space import StateSpaceModel

_LIMIT = 6.0
_ROUNDING = 1e-11
_LONGEST_DEFAULT = 200
_WINDOWS_HEARD = 3
_MOST_WEIGHTS = 30_000_000


class AlgebraicSettings(Section, frozen=True, kw_only=True):
    """The window is in seconds."""

    window: Positive | None = None
    instant: Literal["explicit", "fitted"] | None = None


class Algebraic(LookbackEstimator[Memory]):
    """Tian, Song and Perruquetti, "Algebraic state estimation for a class of switched linear systems".

    The paper's N / D needs the state on both sides of a switch, so it serves where that is measured.
    Otherwise one state is fitted across the switch, a window after a residual has raised the alarm.
    """

    name = "algebraic"
    settings_type = AlgebraicSettings

    def design(self, model: StateSpaceModel) -> None:
        plant, n = self.plant, len(model.states)
        require_distinct_modes(self.name, model, self.structure, plant)
        default = min(self.dwell // 3, self.longest_default, _LONGEST_DEFAULT)
        self.window = count = self.samples_of("window", default, 2 * n + 4)
        self.require_dwell(count + n, "window")
        self._require_room(count)
        self._explicit = ExplicitInstant(plant, self.structure, model.sample_period)
        if self.settings.instant == "explicit":
            require_pairs(
                self.name,
                "for its explicit instant a continuous model without inputs or offsets, whose whole state is "
                "measured, and whose matrices A differ by one of full rank",
                model,
                [pair for pair in mode_pairs(model) if not self._explicit.applies(*pair)],
                "leave out the setting instant, or use bank",
            )
        windows = [Window(plant, mode, self.structure.units.state, count) for mode in range(len(plant.F))]
        residuals = np.array([window.residual_taps() for window in windows])
        states = np.array([window.state_taps() for window in windows])
        self.filters = Filters(
            _flat(residuals), _flat(states), _flat(_ROUNDING * np.abs(residuals).sum(axis=2))
        )
        self._referee = Referee(
            ModeFit(plant, count, continuous=model.time == "continuous"), max(count // 4, n)
        )
        self.layout = Layout(
            Memory,
            status=(STATUS, (1,)),
            history=self.history_shape(_WINDOWS_HEARD * count),
            filled=self.history_shape(2 * count),
            predicted=(n,),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        self._referee.open(memory.status[0], self.window - 1)
        memory.status[0]["limit"] = _LIMIT
        memory.filled[:, len(self.model.inputs)] = 1.0

    def follow(self, memory: Memory, block: Block, row: int, estimates: Estimates) -> int:
        return watch(self.plant, self.filters, memory, block, row, estimates, np.empty(len(memory.predicted)))

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status, switch = memory.status[0], None
        old, alarmed = int(status["mode"]), status["detected"] >= 0
        ruling = self._referee.hear(status, memory.history, index)
        if ruling.mode in (old, UNDECIDED):
            self._carry_on(status, index, confirmed=ruling.is_quiet)
        else:
            switch = self._referee.enact(status, self._timed(memory, index, old, ruling), index)
            status["ready"], status["due"] = status["switched"] + self.window - 1, index + len(memory.history)
        status["peak"] = 0.0
        if status["mode"] != UNDECIDED and (switch or alarmed):
            # The holes were filled from a state that may have been wrong.
            first = max(index + 1 - self.window, int(status["switched"]))
            work, mode = np.empty(len(memory.predicted)), int(status["mode"])
            memory.predicted[:] = self._referee.fit.first_state(recall(memory.history, first, index), mode)
            refill(self.plant, memory, first, index, work)
            report(self.plant, self.filters, memory, index, estimates, row, work)
        return switch

    def _require_room(self, count: int) -> None:
        (modes, n, drives), p = self.plant.G.shape, len(self.model.outputs)
        weights = count * (n + p) * max(modes * (drives + p), n * p)
        if weights > _MOST_WEIGHTS:
            raise AssumptionError(
                f"{self.name} would need {weights:,} weights for the integrals of {self.model.name}, "
                f"and keeps at most {_MOST_WEIGHTS:,}; set a shorter window, or use bank"
            )

    def _carry_on(self, status: Records, index: int, *, confirmed: bool) -> None:
        """Stay in the mode. The fit is repeated without an alarm too, for switches too faint for one."""
        if not confirmed:
            status["due"] = index + self.window // 2
            return
        # A model that is a little off raises alarm after alarm, unless the limit follows its residuals.
        wanted = 1.5 * status["peak"] if status["peak"] < math.inf else _LIMIT
        status["limit"] = max(min(wanted, 4 * status["limit"]), _LIMIT)
        status["detected"], status["due"] = -1, index + _WINDOWS_HEARD * self.window - self.window // 2

    def _timed(self, memory: Memory, index: int, old: int, ruling: Ruling) -> Ruling:
        """With N / D where it applies. By default, not if noise throws it a sample off the fit."""
        setting = self.settings.instant
        if old == UNDECIDED or setting == "fitted" or not self._explicit.applies(old, ruling.mode):
            return ruling
        samples = recall(memory.history, ruling.first, index)
        instant = ruling.first + self._explicit.find(
            old, ruling.mode, samples, ruling.switched - ruling.first
        )
        usable = ruling.first <= instant <= index and (setting or abs(instant - ruling.switched) <= 1)
        return ruling._replace(switched=instant) if usable else ruling


def _flat(taps: Floats) -> Floats:
    return np.ascontiguousarray(taps.reshape(*taps.shape[:2], -1))
