"""super-twisting: one sliding-mode observer per mode, and the mode is the one that needs no injection."""

from typing import Any

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.interface import Block, Estimates, Estimator
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.papers.lookback.assumptions import mode_pairs, require_distinct_modes
from modewatch_estimators.papers.lookback.confirmation import Confirmation
from modewatch_estimators.papers.lookback.fit import ModeFit
from modewatch_estimators.papers.published import refuse_settings_of_the_paper
from modewatch_estimators.papers.super_twisting.common import SuperTwistingCore, SuperTwistingSettings
from modewatch_estimators.papers.super_twisting.constants import (
    CLEAR_DRIFT,
    LONGEST_DEFAULT_WINDOW,
    NO_BOUND,
    NOISE_COVERED,
    USUAL_WINDOW,
    WINDOWS_PER_DWELL,
)
from modewatch_estimators.papers.super_twisting.published import PublishedSuperTwisting
from modewatch_estimators.papers.super_twisting.sliding import SlidingObserver
from modewatch_estimators.papers.super_twisting.stack import STATUS, Memory, Stack, observe
from modewatch_schemas.state_space import StateSpaceModel


class SuperTwisting(SuperTwistingCore[Memory]):
    """A stack of observers with the generalised super-twisting injection, one for each mode.

    D. Mincarelli, A. Pisano, T. Floquet and E. Usai, "Uniformly convergent sliding mode-based observation for
    switched linear systems", Int. J. Robust Nonlinear Control 26(7), 2016. With z = [xi, y] and e = yh - y:

        zh'  = A zh + B u + [L; -I] nu                              (8)
        nu   = k1 phi1(e) - nu2,  nu2' = -k2 phi2(e)                (16), (17)
        phi1 = (|e|^(1/2) + mu |e|^(3/2)) sign e                    (18)
        phi2 = (1/2 + 2 mu |e| + 3/2 mu^2 e^2) sign e               (19)
        rho  = int |r| over the last epsilon,  mode = argmin rho    (45), (46)

    The residual r is nu, or U nu with U A21 = 0. For n states, m inputs and p outputs, u is (samples, m),
    y (samples, p), the state (samples, n), and [L; -I] (modes, n, p).

    The mode that is named is always the paper's choice (46). A fit over the latest samples has to
    agree before it becomes an event, and supplies the time of the switch, which the paper lacks.
    """

    @classmethod
    def variant(cls, settings: SuperTwistingSettings) -> type[Estimator[Any]]:
        return PublishedSuperTwisting if settings.method == "paper" else cls

    def design(self, model: StateSpaceModel) -> None:
        system, (modes, n, drives), p = self.system, self.system.G.shape, len(model.outputs)
        refuse_settings_of_the_paper(self.name, self.settings, "settling_time")
        require_distinct_modes(self.name, model, self.structure, system)
        default = min(self.dwell // WINDOWS_PER_DWELL, self._window_needed(model))
        averaging = self.samples_of("averaging_window", default, 1)
        evaluation = self.samples_of("evaluation_window", default, 1)
        self._fewest = max(min(averaging, evaluation) // 4, n + 2)
        self.require_dwell(
            max(averaging + evaluation, 2 * self._fewest), "averaging_window and evaluation_window"
        )
        observers = self.design_observers(model)
        looked_back = max(
            min(self.dwell, self.longest_default), 2 * (averaging + evaluation), 4 * self._fewest
        )
        a1, a2, mu = self._twisting(model, observers)
        self.stack = Stack(
            K=np.array([observer.K for observer in observers], order="C"),
            slides=np.array([observer.slides for observer in observers]),
            a1=a1,
            a2=a2,
            mu=mu,
            bound=np.array(model.state_bound or [NO_BOUND] * n, np.float64),
            to_residual=np.array([o.whitening(averaging, zeroed=self.zeroed) for o in observers], order="C"),
            to_vanishing=np.array([o.whitening(averaging, zeroed=False) for o in observers], order="C"),
            patience=looked_back,
        )
        self._confirmation = Confirmation(
            ModeFit(system, looked_back, continuous=model.time == "continuous"), self._fewest
        )
        self._first_due = averaging + evaluation
        self._initial = model.initial.state if model.initial else None
        self.layout = Layout(
            Memory,
            status=(STATUS, (1,)),
            history=self.history_shape(looked_back),
            held=(1, drives),
            states=(modes, n),
            integrals=(modes, p),
            injections=(averaging + 1, modes * p),
            sizes=(evaluation + 1, modes),
            loud_at=(np.int64, (modes,)),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        self._confirmation.reset(memory.status[0], self._first_due)
        memory.held[0, -1] = 1.0
        if use_initial and self._initial is not None:
            memory.states[:] = self._initial

    def follow(self, memory: Memory, block: Block, row: int, estimates: Estimates) -> int:
        work = np.empty(max(self.system.C.shape[1:]))
        return observe(self.system, self.stack, memory, block, row, estimates, work)

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status = memory.status[0]
        candidate = self._confirmation.test(status, memory.history, index)
        if candidate.mode != status["proposed"]:
            # Ever longer pauses keep the cost down while the two disagree.
            status["wait"] = min(max(status["wait"] * 3 // 2, self._fewest), len(memory.history) // 2)
            status["due"] = index + status["wait"]
            estimates.state[row] = np.nan
            return None
        status["wait"], memory.loud_at[:], estimates.mode[row] = 0, index, candidate.mode
        return self._confirmation.accept(status, candidate, index)

    def _window_needed(self, model: StateSpaceModel) -> int:
        """More than the usual if, from the initial state, two modes take longer to drift clearly apart."""
        if not (model.initial and model.initial.state and any(model.initial.state)):
            return USUAL_WINDOW
        system, state = self.system, np.array(model.initial.state)
        slopes = (
            np.einsum("jab,jb->ja", system.C, system.F @ state - state + system.G[:, :, -1]) / system.sigma
        )
        drift = min((np.abs(slopes[i] - slopes[j]).max() for i, j in mode_pairs(model)), default=np.inf)
        return max(USUAL_WINDOW, int(CLEAR_DRIFT / max(drift, CLEAR_DRIFT / LONGEST_DEFAULT_WINDOW)))

    def _twisting(self, model: StateSpaceModel, observers: list[SlidingObserver]) -> Floats:
        """Gains in the second set of (20), for a Phi that covers a wrong mode's motion and the noise."""
        system, units = self.system, self.structure.units
        steps = system.F - np.eye(len(units.state))
        slopes = system.C @ steps
        bending = [np.abs((slope - slopes) @ steps) @ (model.state_bound or units.state) for slope in slopes]
        noise = NOISE_COVERED * np.max([observer.injection_std() for observer in observers], axis=0)
        return self.gains_for(np.maximum(np.max(bending, axis=(0, 1)), noise))
