"""est-det: DET notices a switch within one window, and EST names the new mode after another."""

import math

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.base.state import State, renamed
from modewatch_estimators.papers.est_det.constants import (
    DETECTIONS_PER_DWELL,
    ESTIMATIONS_PER_DWELL,
    RETRIES_PER_WINDOW,
)
from modewatch_estimators.papers.est_det.detection import (
    STATUS,
    Detector,
    Memory,
    detect,
    new_scratch,
    rerun_observer,
)
from modewatch_estimators.papers.est_det.estimation import Distances, MinimumDistance
from modewatch_estimators.papers.est_det.norms import EstDetSettings, find_norms
from modewatch_estimators.papers.est_det.theorem import Guarantee, Theorem
from modewatch_estimators.papers.lookback.assumptions import mode_pairs, require_pairs
from modewatch_estimators.papers.lookback.constants import DECISIVE
from modewatch_estimators.papers.lookback.estimator import LookbackEstimator, recall
from modewatch_estimators.papers.lookback.fit import Likelihoods, ModeFit
from modewatch_schemas.state_space import StateSpaceModel


class EstDet(LookbackEstimator[Memory]):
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

    name = "est-det"
    settings_type = EstDetSettings
    tuning = ("input_norm",)
    state_version = 2
    guarantee: Guarantee

    def design(self, model: StateSpaceModel) -> None:
        failing = [pair for pair in mode_pairs(model) if not self.structure.jointly_observable(*pair)]
        require_pairs(self.name, "that each pair of modes is jointly observable", model, failing)
        system, period, n = self.system, model.sample_period, len(model.states)
        estimation, detection = self._windows(n)
        norms = find_norms(model, self.settings, system)
        self.theorem = theorem = Theorem(model, system, norms, estimation, detection)
        self.guarantee = theorem.guarantee()
        L = theorem.gains.L * norms.weights
        self._detector = Detector(
            L, norms.weights, theorem.state_limit**2, theorem.S_Delta / period, estimation
        )
        self._fit = ModeFit(system, estimation, continuous=model.time == "continuous")
        self._distance = MinimumDistance(system, norms.weights, self._fit.prior, period)
        self._detection, self._interval = detection, max(estimation, detection)
        # Noise that is only bounded need not average out, so then statistics prove nothing.
        self._only_bounded = all(model.noise_of(mode).sensor_std is None for mode in model.modes)
        self.layout = Layout(
            Memory,
            status=(STATUS, (1,)),
            history=self.history_shape(2 * estimation + self._interval + 1),
            x_hat=(n,),
            x_check=(n,),
            squares=(detection,),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        status = memory.status[0]
        status["mode"], status["due"] = UNDECIDED, self._detector.estimation
        status["detected"], status["covered"] = -1, 1

    def migrate(self, version: int, state: State) -> State:
        return renamed(state, {"observed": "x_hat", "coasting": "x_check"})

    def follow(self, memory: Memory, block: Block, row: int, estimates: Estimates) -> int:
        work = new_scratch(len(memory.x_hat))
        return detect(self.system, self._detector, memory, block, row, estimates, work)

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status, estimation = memory.status[0], self._detector.estimation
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
        distances = self._distance.measure(window)
        mode, proven = self._choose(distances, likelihoods, float(status["level"]))
        sound, status["level"] = likelihoods.is_sound(float(status["level"])), likelihoods.level
        if mode == UNDECIDED:
            status["watching"] = status["covered"] = 0
            status["due"] = index + (max(estimation // RETRIES_PER_WINDOW, 1) if sound else estimation)
            return None
        state = distances.first_state(mode)
        covered = proven and self._is_large(status, state) and not np.isnan(window).any()
        switch = None if mode == status["mode"] else self._report(memory, index, mode, covered)
        self._watch(memory, index, mode, state, window, estimates.state[row])
        status["covered"], estimates.mode[row], estimates.valid[row] = covered, mode, True
        return switch

    def _windows(self, n: int) -> tuple[int, int]:
        dwell, longest = self.dwell, self.longest_default
        estimation = self.samples_of(
            "estimation_window", min(dwell // ESTIMATIONS_PER_DWELL, longest), 2 * n + 3
        )
        detection = self.samples_of(
            "detection_window", min(dwell // DETECTIONS_PER_DWELL, dwell - estimation, longest), n + 2
        )
        self.require_dwell(estimation + detection, "estimation_window and detection_window")
        return estimation, detection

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
        return bool(self._distance.measure(window).residuals[status["mode"]] > self.theorem.residual_limit)

    def _choose(self, distances: Distances, likelihoods: Likelihoods, level: float) -> tuple[int, bool]:
        """The mode, and whether it alone keeps to (11). Under (4) that is the paper's minimum."""
        fitting = np.flatnonzero(distances.residuals <= self.theorem.residual_limit)
        if len(fitting) == 1 and self.theorem.norms.are_bounds and likelihoods.scores.any():
            return int(fitting[0]), True
        if likelihoods.is_decisive and likelihoods.is_sound(level):
            return likelihoods.best, False
        return UNDECIDED, False

    def _is_large(self, status: Records, state: Floats) -> bool:
        """Whether a state is surely as large as (4) and (5) ask. Without a bound, for the inputs seen."""
        theorem, seen = self.theorem, math.sqrt(status["largest_input"])
        bound = theorem.norms.input
        needed = theorem.state_size(seen if math.isinf(bound) else max(bound, seen))
        return math.hypot(*state) - theorem.error_bound > needed

    def _report(self, memory: Memory, index: int, mode: int, covered: bool) -> Switch:
        status, old = memory.status[0], int(memory.status[0]["mode"])
        guaranteed = bool(covered and status["covered"])
        if old == UNDECIDED:
            status["switched"] = began = index - self._detector.estimation
            return Switch(index, mode, float(began), began, guaranteed=guaranteed)
        detected = int(status["detected"]) if status["detected"] >= 0 else index - self._detector.estimation
        switched = min(float(self._locate(memory, index, detected).times[mode]), detected)
        between = None
        if guaranteed := guaranteed and self._is_large(status, memory.x_hat):
            between = float(max(detected - self._detection, 0)), float(detected)
            switched = max(switched, between[0])
        status["switched"] = math.ceil(switched)
        return Switch(index, mode, float(switched), detected, guaranteed=guaranteed, between=between)

    def _watch(
        self, memory: Memory, index: int, mode: int, state: Floats, window: Floats, out: Floats
    ) -> None:
        """Lines 10 and 11 of EST, and the start of DET."""
        status, work = memory.status[0], new_scratch(len(state))
        rerun_observer(self.system, self._detector, mode, state, window[:-1], work)
        out[:] = state
        rerun_observer(self.system, self._detector, mode, state, window[-1:], work)
        memory.x_hat[:] = memory.x_check[:] = state
        memory.squares[:] = 0.0
        status["mode"], status["watching"], status["detected"] = mode, 1, -1
        status["since"], status["due"], status["largest_input"] = index + 1, index + self._interval, 0.0
