"""est-det: DET notices a switch within one window, and EST names the new mode after another."""

import math
from functools import partial
from typing import Any

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import Estimates, Estimator
from modewatch_estimators.base.state import State, renamed
from modewatch_estimators.papers.est_det.common import EstDetCore
from modewatch_estimators.papers.est_det.constants import RETRIES_PER_WINDOW
from modewatch_estimators.papers.est_det.detection import Memory
from modewatch_estimators.papers.est_det.estimation import Distances
from modewatch_estimators.papers.est_det.norms import EstDetSettings
from modewatch_estimators.papers.est_det.published import PublishedEstDet
from modewatch_estimators.papers.lookback.constants import DECISIVE
from modewatch_estimators.papers.lookback.estimator import recall
from modewatch_estimators.papers.lookback.fit import Likelihoods, ModeFit
from modewatch_estimators.papers.published import refuse_settings_of_the_paper
from modewatch_schemas.state_space import StateSpaceModel


class EstDet(EstDetCore):
    """A Luenberger observer in the named mode, a test for its end (DET), and a fit for the next (EST).

    Z. Ping, C. Lee and H. Shim, "Robust estimation algorithm for both switching signal and state of switched
    linear systems". With xh the observer, xc a copy without feedback, and the constants of `Theorem`:

        xh' = A xh + B u + L (y - C xh)                                            (6)
        xc' = A xc + B u,  xc = xh every Delta                                     (14)
        DET: alarm if |xc - xh| > state_limit, or int |y - C xc|^2 > S_Delta       (18), (19)
        EST: mode = argmin over i of min over X of int |y - y_i(X, u)|^2

    DET integrates over the last Delta seconds, and EST over the delta that follow the alarm. For n states,
    m inputs and p outputs, u is (samples, m), y (samples, p), the state (samples, n), and L (modes, n, p).

    Where the state is too small for the theorem, DET may sleep through a switch and EST may guess.
    So EST also runs while DET watches, and names a mode only on proof or on clear evidence.
    """

    @classmethod
    def variant(cls, settings: EstDetSettings) -> type[Estimator[Any]]:
        return PublishedEstDet if settings.method == "paper" else cls

    def design(self, model: StateSpaceModel) -> None:
        refuse_settings_of_the_paper(self.name, self.settings, "computing_time")
        self.design_observer(model)
        self._fit = ModeFit(self.system, self.estimation, continuous=model.time == "continuous")
        self._interval = max(self.estimation, self.detection)
        # Noise that is only bounded need not average out, so then statistics prove nothing.
        self._only_bounded = all(model.noise_of(mode).sensor_std is None for mode in model.modes)
        self.layout = self.layout_with(2 * self.estimation + self._interval + 1)

    def migrate(self, version: int, state: State) -> State:
        return renamed(state, {"observed": "x_hat", "coasting": "x_check"})

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status, estimation = memory.status[0], self.estimation
        window = recall(memory.history, index - estimation, index)
        likelihoods = self._compare(memory, index, window)
        if status["watching"]:
            status["due"] = index + self._interval
            # Acting only on the second doubt in a row leaves DET all the time that the theorem gives it.
            doubted = status["detected"] >= 0
            if not self._doubts(status, window, likelihoods):
                status["detected"], status["level"] = -1, likelihoods.level
                return None
            estimates.valid[row] = False
            if not doubted:
                status["detected"] = index
                return None
            status["covered"] = 0
        distances = self.distance.measure(window)
        mode, proven = self._choose(distances, likelihoods, float(status["level"]))
        sound, status["level"] = likelihoods.is_sound(float(status["level"])), likelihoods.level
        if mode == UNDECIDED:
            status["watching"] = status["covered"] = 0
            status["due"] = index + (max(estimation // RETRIES_PER_WINDOW, 1) if sound else estimation)
            return None
        state = distances.first_state(mode)
        covered = proven and self.is_large(status, state) and not np.isnan(window).any()
        switch = None if mode == status["mode"] else self._report(memory, index, mode, proven, covered)
        self.start_detection(memory, index, mode, state, window, estimates.state[row])
        status["due"] = index + self._interval
        status["covered"], estimates.mode[row], estimates.valid[row] = covered, mode, True
        return switch

    def _compare(self, memory: Memory, index: int, window: Floats) -> Likelihoods:
        """The modes' likelihoods. If the window alone leaves them open, the state before it helps."""
        likelihoods = self._fit.compare(window)
        if likelihoods.is_decisive or self._only_bounded or memory.status[0]["mode"] == UNDECIDED:
            return likelihoods
        return self._locate(memory, index, index - len(window) // 2)

    def _locate(self, memory: Memory, index: int, latest: int) -> Likelihoods:
        """Suppose a switch by sample `latest`. The times are indices of samples."""
        status = memory.status[0]
        first = max(int(status["switched"]), index + 1 - len(memory.history))
        samples = recall(memory.history, first, index)
        likelihoods = self._fit.locate(samples, int(status["mode"]), max(latest - first, 0))
        return likelihoods._replace(times=first + likelihoods.times)

    def _doubts(self, status: Records, window: Floats, likelihoods: Likelihoods) -> bool:
        """Whether a window speaks against the mode. By Lemma 1, none does that the theorem covers."""
        if likelihoods.scores[status["mode"]] < DECISIVE:
            return False
        if not (self._only_bounded or status["covered"]):
            return True
        return bool(self.distance.measure(window).residuals[status["mode"]] > self.theorem.residual_limit)

    def _choose(self, distances: Distances, likelihoods: Likelihoods, level: float) -> tuple[int, bool]:
        """The mode, and whether it alone keeps to (11). Under (4) that is the paper's minimum."""
        fitting = np.flatnonzero(distances.residuals <= self.theorem.residual_limit)
        if len(fitting) == 1 and self.theorem.norms.are_bounds and likelihoods.scores.any():
            return int(fitting[0]), True
        if likelihoods.is_decisive and likelihoods.is_sound(level):
            return likelihoods.best, False
        return UNDECIDED, False

    def _report(self, memory: Memory, index: int, mode: int, proven: bool, covered: bool) -> Switch:
        status, began = memory.status[0], index - self.estimation
        detected = int(status["detected"]) if status["detected"] >= 0 else began
        # A doubt of the fit's leaves `watching` on, or lies more than one window back.
        is_papers = proven and not status["watching"] and detected == began
        found = partial(Switch, index, mode, decided_by="paper" if is_papers else "look-back")
        if status["mode"] == UNDECIDED:
            status["switched"] = began
            return found(float(began), began, guaranteed=False)
        switched = min(float(self._locate(memory, index, detected).times[mode]), detected)
        if between := self.bracket(memory, detected, covered=covered):
            switched = max(switched, between[0])
        status["switched"] = math.ceil(switched)
        return found(float(switched), detected, guaranteed=between is not None, between=between)
