"""est-det with `method: paper`."""

import math

import numpy as np

from modewatch_estimators.base.findings import Switch
from modewatch_estimators.base.interface import Estimates
from modewatch_estimators.papers.est_det.common import EstDetCore
from modewatch_estimators.papers.est_det.constants import MOST_MISSING, RETRIES_PER_WINDOW
from modewatch_estimators.papers.est_det.detection import Memory
from modewatch_estimators.papers.lookback.estimator import recall
from modewatch_estimators.papers.published import NEVER, refusal, require_time
from modewatch_schemas.state_space import StateSpaceModel


class PublishedEstDet(EstDetCore):
    """Algorithms EST and DET in turn, and nothing else. The equations are those of `EstDet`.

    Only DET ends a mode, and its alarm is the time of the switch. EST always takes the mode that leaves the
    least. Its result comes T_comp after its window, when line 10 runs the observer up to the present.
    """

    def design(self, model: StateSpaceModel) -> None:
        require_time(self.name, model, "continuous")
        self.design_observer(model, self.samples_of("computing_time", 0, 0))
        if not self.theorem.norms.are_bounds:
            raise refusal(
                self.name,
                "bounded noise (Assumption 1)",
                f"{model.name} gives only standard deviations",
                "add process_bound and sensor_bound",
            )
        self.layout = self.layout_with(self.detector.blackout + 1)
        needed = self.theorem.state_size(self.theorem.norms.input if model.input_bound else 0.0)
        if model.state_bound and (largest := math.hypot(*model.state_bound)) < needed:
            self.warnings = (
                f"{self.name} with method: paper may miss every switch of {model.name}: Assumption 1 needs a "
                f"state longer than {needed:.3g}, and state_bound allows {largest:.3g}; leave out method",
            )

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status, first = memory.status[0], index - self.detector.blackout
        samples = recall(memory.history, first, index)
        window = samples[: self.estimation + 1]
        distances = self.distance.measure(window)
        missing = np.isnan(window[:, -len(self.model.outputs) :]).all(axis=1).mean()
        if missing > MOST_MISSING or not np.isfinite(distances.residuals).all():
            status["covered"], status["due"] = 0, index + max(self.estimation // RETRIES_PER_WINDOW, 1)
            return None
        mode = int(distances.residuals.argmin())
        state = distances.first_state(mode)
        is_alone = np.count_nonzero(distances.residuals <= self.theorem.residual_limit) == 1
        covered = bool(is_alone and self.is_large(status, state) and not np.isnan(samples).any())
        switch = None if mode == status["mode"] else self._report(memory, index, mode, first, covered)
        self.start_detection(memory, index, mode, state, samples, estimates.state[row])
        status["covered"], status["due"] = covered, NEVER
        estimates.mode[row], estimates.valid[row] = mode, True
        return switch

    def _report(self, memory: Memory, index: int, mode: int, first: int, covered: bool) -> Switch:
        status = memory.status[0]
        alarm = int(status["detected"]) if status["detected"] >= 0 else first
        between = self.bracket(memory, alarm, covered=covered)
        guaranteed = between is not None
        return Switch(
            index, mode, float(alarm), alarm, guaranteed=guaranteed, between=between, decided_by="paper"
        )
