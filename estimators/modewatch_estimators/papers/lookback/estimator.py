"""The frame of the three estimators: a compiled loop runs until there is something to decide."""

import warnings
from abc import abstractmethod
from typing import Any

import numpy as np

from modewatch_estimators.analysis.structure import Structure
from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import Finding, Switch
from modewatch_estimators.base.interface import AssumptionError, Block, Estimates, Estimator
from modewatch_estimators.base.memory import Arrays
from modewatch_estimators.base.system import dwell_samples
from modewatch_estimators.papers.lookback.affine import affine_system, longest_window
from modewatch_estimators.papers.lookback.assumptions import (
    require_continuous_state,
    require_observable_modes,
)
from modewatch_estimators.papers.lookback.constants import ASSUMED_DWELL, LONGEST_DEFAULT, LONGEST_SETTING
from modewatch_schemas.errors import FieldError
from modewatch_schemas.model import Model
from modewatch_schemas.state_space import StateSpaceModel


class InferringEstimator(Estimator[Arrays]):
    """Its memory has a `history`: a ring of the latest samples, with sample k in row k modulo its length."""

    reports = frozenset({"mode_change"})

    def __init__(self, model: Model, settings: Any) -> None:
        super().__init__(model, settings)
        assert isinstance(model, StateSpaceModel)
        self.structure = Structure(model)
        require_continuous_state(self.name, model)
        require_observable_modes(self.name, model, self.structure)
        self.system = affine_system(model, self.structure.units)
        self.dwell = dwell_samples(model) if model.min_dwell else ASSUMED_DWELL
        self.longest_default = min(longest_window(self.system), LONGEST_DEFAULT)
        try:
            with (
                np.errstate(over="raise", invalid="raise", divide="raise"),
                warnings.catch_warnings(action="error", category=RuntimeWarning),
            ):
                self.design(model)
        except (np.linalg.LinAlgError, FloatingPointError, RuntimeWarning):
            raise AssumptionError(
                f"{self.name} assumes that each mode is observable, and {model.name} shows some state too "
                "faintly for an observer to be designed; use bank"
            ) from None

    @abstractmethod
    def design(self, model: StateSpaceModel) -> None:
        """Check the method's own assumptions, and work out its tables and its layout."""

    @abstractmethod
    def follow(self, memory: Arrays, block: Block, row: int, estimates: Estimates) -> int:
        """Take samples from `row` on. Return the first that calls for a decision, or the block's length."""

    @abstractmethod
    def decide(self, memory: Arrays, index: int, row: int, estimates: Estimates) -> Switch | None:
        """Act on the sample at which `follow` stopped, and correct its estimate."""

    def advance(self, memory: Arrays, block: Block, estimates: Estimates) -> list[Finding]:
        estimates.lo.fill(np.nan)
        estimates.hi.fill(np.nan)
        findings: list[Finding] = []
        row = 0
        while row < len(block.y) and (row := self.follow(memory, block, row, estimates)) < len(block.y):
            if switch := self.decide(memory, block.first + row, row, estimates):
                findings.append(switch)
            row += 1
        return findings

    def samples_of(self, setting: str, default: int, fewest: int) -> int:
        """A setting in seconds as a number of samples."""
        seconds, period = getattr(self.settings, setting), self.model.sample_period
        if seconds is None:
            return max(default, fewest)
        if not fewest - 0.5 < seconds / period < LONGEST_SETTING + 0.5:
            raise FieldError(
                ("estimators", self.name, setting),
                f"must be from {fewest * period:g} to {LONGEST_SETTING * period:g} seconds for this model",
            )
        return round(float(seconds) / period)

    def require_dwell(self, samples: int, settings: str) -> None:
        seconds = samples * self.model.sample_period
        if self.model.min_dwell and samples > self.dwell:
            raise AssumptionError(
                f"{self.name} assumes that every mode lasts at least {seconds:g} s, "
                f"for its {settings}, and min_dwell is {self.model.min_dwell:g} s; set less if the sample "
                "period allows, or use bank"
            )

    def history_shape(self, rows: int) -> tuple[int, int]:
        return rows, len(self.model.inputs) + 1 + len(self.model.outputs)


def recall(history: Floats, first: int, last: int) -> Floats:
    """The samples from `first` to `last`, both included."""
    return history.take(np.arange(first, last + 1) % len(history), axis=0)
