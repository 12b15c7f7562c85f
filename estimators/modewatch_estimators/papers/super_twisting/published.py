"""super-twisting with `method: paper`."""

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.papers.lookback.assumptions import require_distinct_modes
from modewatch_estimators.papers.published import require_time, unused_settings
from modewatch_estimators.papers.super_twisting.common import SuperTwistingCore
from modewatch_estimators.papers.super_twisting.constants import (
    EVALUATIONS_PER_DWELL,
    LEAST_PERTURBATION,
    NO_BOUND,
    SETTLING_WINDOWS,
    USUAL_WINDOW,
    VANISHING_DECAYS,
)
from modewatch_estimators.papers.super_twisting.location import STATUS, Design, Memory, locate
from modewatch_estimators.papers.super_twisting.perturbation import perturbation_bound
from modewatch_schemas.state_space import StateSpaceModel


class PublishedSuperTwisting(SuperTwistingCore[Memory]):
    """The stack and the choice (46), and nothing else. The equations are those of `SuperTwisting`.

    The gains meet (20) for the Phi of (15) on the domain `state_bound`. Estimates are (46) and (48) as they
    come. By Theorem 2 a wrong choice lasts at most T* + epsilon. So they are valid, and a new mode is an
    event, once the choice has stood for that long.
    """

    tuning = (*SuperTwistingCore.tuning, "settling_time")

    def design(self, model: StateSpaceModel) -> None:
        system, (modes, n, drives), p = self.system, self.system.G.shape, len(model.outputs)
        require_time(self.name, model, "continuous")
        require_distinct_modes(self.name, model, self.structure, system)
        self.warnings = unused_settings(self.name, self.settings, "averaging_window")
        window = self.samples_of(
            "evaluation_window", min(self.dwell // EVALUATIONS_PER_DWELL, USUAL_WINDOW), 2
        )
        observers, units = self.design_observers(model), self.structure.units
        settling = max(SETTLING_WINDOWS * window, 0 if self.zeroed else round(VANISHING_DECAYS / self.rate()))
        hold = window + self.samples_of("settling_time", min(settling, self.dwell // 2 - window), 0)
        self.require_dwell(window + hold, "evaluation_window and settling_time")
        domain = np.array(model.state_bound or units.state)
        inputs = np.r_[model.input_bound or np.ones(drives - 1), 1.0]
        Phi = perturbation_bound(system, observers, domain, inputs)
        a1, a2, mu = self.gains_for(np.maximum(Phi, LEAST_PERTURBATION * units.output))
        self._initial = np.array((model.initial and model.initial.state) or np.zeros(n))
        # The domain takes in the first guess: a clamp that pulled it in would do the injection's work.
        reach = np.maximum(model.state_bound or NO_BOUND, np.abs(self._initial))
        to_xi = np.array([_square(observer.to_xi, n) for observer in observers])
        self.tables = Design(
            K=np.array([observer.K for observer in observers], order="C"),
            slides=np.array([observer.slides for observer in observers]),
            a1=a1,
            a2=a2,
            mu=mu,
            to_residual=np.array([each.residual_map(zeroed=self.zeroed) for each in observers], order="C"),
            to_xi=np.ascontiguousarray(to_xi),
            from_xi=np.array([_square(observer.from_xi, n) for observer in observers], order="C"),
            xi_bound=np.abs(to_xi) @ reach,
            hold=hold,
        )
        self.layout = Layout(
            Memory,
            status=(STATUS, (1,)),
            sample=self.history_shape(1),
            held=(1, drives),
            states=(modes, n),
            integrals=(modes, p),
            sizes=(window + 1, modes),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        memory.status["mode"] = memory.status["choice"] = UNDECIDED
        memory.held[0, -1] = 1.0
        if use_initial:
            memory.states[:] = self._initial

    def follow(self, memory: Memory, block: Block, row: int, estimates: Estimates) -> int:
        work = np.empty(max(self.system.C.shape[1:]))
        return locate(self.system, self.tables, memory, block, row, estimates, work)

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch:
        status = memory.status[0]
        mode, left_at = int(status["choice"]), int(status["left_at"])
        status["mode"], status["left_at"] = mode, -1
        return Switch(index, mode, float(left_at), left_at, decided_by="paper")


def _square(matrix: Floats, size: int) -> Floats:
    return np.pad(matrix, [(0, size - length) for length in matrix.shape])
