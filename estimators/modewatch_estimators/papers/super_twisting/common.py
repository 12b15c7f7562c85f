"""What super-twisting is with and without the look-back fit: the design of the observers and their gains."""

from itertools import permutations
from typing import ClassVar, Literal

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.interface import AssumptionError
from modewatch_estimators.base.memory import Arrays
from modewatch_estimators.papers.lookback.assumptions import listed, require_pairs
from modewatch_estimators.papers.lookback.estimator import InferringEstimator
from modewatch_estimators.papers.super_twisting.constants import (
    DECAYS_PER_DWELL,
    K1_OVER_ROOT_K2,
    K2_OVER_PHI,
)
from modewatch_estimators.papers.super_twisting.sliding import SlidingObserver
from modewatch_schemas.errors import FieldError
from modewatch_schemas.fields import NonNegative, Positive, Section
from modewatch_schemas.state_space import StateSpaceModel


class SuperTwistingSettings(Section, frozen=True, kw_only=True):
    """The gains are the paper's, in seconds and the outputs' own units. Windows are in seconds."""

    method: Literal["paper", "look-back"] | None = None
    residual: Literal["zeroed", "vanishing"] | None = None
    k1: Positive | None = None
    k2: Positive | None = None
    mu: Positive | None = None
    decay_rate: Positive | None = None
    averaging_window: Positive | None = None
    evaluation_window: Positive | None = None
    settling_time: NonNegative | None = None
    """With `method: paper`: the paper's T*."""


class SuperTwistingCore(InferringEstimator[Arrays]):
    name = "super-twisting"
    settings_type = SuperTwistingSettings
    tuning: ClassVar[tuple[str, ...]] = ("k1", "k2", "mu", "decay_rate")

    zeroed: bool
    """Whether the zeroed residual chooses the mode, and not the vanishing one."""

    def design_observers(self, model: StateSpaceModel) -> list[SlidingObserver]:
        rate, units = self.rate(), self.structure.units.state
        observers = [SlidingObserver(self.system, mode, units, rate) for mode in range(len(model.modes))]
        self.zeroed = self._can_zero(model, observers)
        return observers

    def gains_for(self, Phi: Floats) -> Floats:
        """h k1, h^2 k2 and mu for each output: as set, or else in the second set of (20) for h^2 Phi."""
        settings, h, ones = self.settings, self.model.sample_period, np.ones(len(Phi))
        a2 = h * h * settings.k2 * ones if settings.k2 else K2_OVER_PHI * Phi
        a1 = h * settings.k1 * ones if settings.k1 else K1_OVER_ROOT_K2 * np.sqrt(a2)
        gains = np.array([a1, a2, settings.mu * ones if settings.mu else 1 / self.structure.units.output])
        for name, gain in zip(("k1", "k2", "mu"), gains, strict=True):
            if getattr(settings, name) and not 1e-30 < gain[0] < 1e30:
                raise FieldError(("estimators", self.name, name), "is too far from 1 to compute with")
        return gains

    def rate(self) -> float:
        """The paper's gamma, per sample."""
        if self.settings.decay_rate is None:
            return min(DECAYS_PER_DWELL / min(self.dwell, 3 * self.longest_default), 1.0)
        period = self.model.sample_period
        if not 1e-6 <= self.settings.decay_rate * period <= 2:
            problem = f"must be from {1e-6 / period:g} to {2 / period:g} per second for this model"
            raise FieldError(("estimators", self.name, "decay_rate"), problem)
        return float(self.settings.decay_rate * period)

    def _can_zero(self, model: StateSpaceModel, observers: list[SlidingObserver]) -> bool:
        """Whether to use the zeroed residual. It needs Assumption 4 and the condition of Lemma 1."""
        if self.settings.residual == "vanishing":
            return False
        cure = "set residual to vanishing, or use bank"
        full_rank = [
            name for name, observer in zip(model.modes, observers, strict=True) if not len(observer.U)
        ]
        if self.settings.residual and full_rank:
            raise AssumptionError(
                f"{self.name} assumes for its zeroed residual that the unmeasured states leave some "
                f"combination of the outputs alone, which fails for {listed(full_rank)}; {cure}"
            )
        pairs = permutations(range(len(observers)), 2)
        hidden = [] if full_rank else [(i, j) for i, j in pairs if observers[i].zeroed_hides(observers[j])]
        if self.settings.residual:
            assumption = "that the zeroed residual of each observer shows every motion of the other modes"
            require_pairs(self.name, assumption, model, hidden, cure)
        return not (full_rank or hidden)
