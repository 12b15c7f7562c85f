"""est-det: DET notices a switch within one window, and EST names the new mode after another."""

import math

import numpy as np

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED, Switch
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.papers.est_det.detection import STATUS, Detector, Memory, detect, replay
from modewatch_estimators.papers.est_det.estimation import Distances, MinimumDistance
from modewatch_estimators.papers.est_det.norms import EstDetSettings, find_norms
from modewatch_estimators.papers.est_det.theorem import Guarantee, Theorem
from modewatch_estimators.papers.lookback.assumptions import mode_pairs, require_pairs
from modewatch_estimators.papers.lookback.estimator import LookbackEstimator, recall
from modewatch_estimators.papers.lookback.fit import DECISIVE, ModeFit, Verdict
from modewatch_schemas.state_space import StateSpaceModel


class EstDet(LookbackEstimator[Memory]):
    """Ping, Lee and Shim, "Robust estimation algorithm for both switching signal and state ...".

    Where the state is too small for the theorem, DET may sleep through a switch and EST may guess.
    So EST also runs while DET watches, and names a mode only on proof or on clear evidence.
    """

    name = "est-det"
    settings_type = EstDetSettings
    guarantee: Guarantee

    def design(self, model: StateSpaceModel) -> None:
        failing = [pair for pair in mode_pairs(model) if not self.structure.jointly_observable(*pair)]
        require_pairs(self.name, "that each pair of modes is jointly observable", model, failing)
        plant, period, n = self.plant, model.sample_period, len(model.states)
        estimation, detection = self._windows(n)
        norms = find_norms(model, self.settings, plant)
        self.theorem = theorem = Theorem(model, plant, norms, estimation, detection)
        self.guarantee = theorem.guarantee()
        L = theorem.gains.L * norms.weights
        self._detector = Detector(
            L, norms.weights, theorem.state_limit**2, theorem.S_Delta / period, estimation
        )
        self._fit = ModeFit(plant, estimation, continuous=model.time == "continuous")
        self._distance = MinimumDistance(plant, norms.weights, self._fit.ignorance, period)
        self._detection, self._interval = detection, max(estimation, detection)
        # Noise that is only bounded need not average out, so then statistics prove nothing.
        self._only_bounded = all(model.noise_of(mode).sensor_std is None for mode in model.modes)
        self.layout = Layout(
            Memory,
            status=(STATUS, (1,)),
            history=self.history_shape(2 * estimation + self._interval + 1),
            observed=(n,),
            coasting=(n,),
            squares=(detection,),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        status = memory.status[0]
        status["mode"], status["due"] = UNDECIDED, self._detector.estimation
        status["detected"], status["covered"] = -1, 1

    def follow(self, memory: Memory, block: Block, row: int, estimates: Estimates) -> int:
        work = np.empty((2, len(memory.observed)))
        return detect(self.plant, self._detector, memory, block, row, estimates, work)

    def decide(self, memory: Memory, index: int, row: int, estimates: Estimates) -> Switch | None:
        status, estimation = memory.status[0], self._detector.estimation
        window = recall(memory.history, index - estimation, index)
        verdict = self._compare(memory, index, window)
        if status["watching"]:
            status["due"] = index + self._interval
            # Acting only on the second doubt in a row leaves DET all the time that the theorem gives it.
            doubted = status["detected"] >= 0
            if not self._doubts(status, window, verdict):
                status["detected"], status["level"] = -1, verdict.level
                return None
            estimates.valid[row] = False
            if not doubted:
                status["detected"] = index
                return None
            status["covered"] = 0
        distances = self._distance.measure(window)
        mode, proven = self._choose(distances, verdict, float(status["level"]))
        sound, status["level"] = verdict.is_sound(float(status["level"])), verdict.level
        if mode == UNDECIDED:
            status["watching"] = status["covered"] = 0
            status["due"] = index + (max(estimation // 4, 1) if sound else estimation)
            return None
        state = distances.first_state(mode)
        covered = proven and self._is_large(status, state) and not np.isnan(window).any()
        switch = None if mode == status["mode"] else self._report(memory, index, mode, covered)
        self._watch(memory, index, mode, state, window, estimates.state[row])
        status["covered"], estimates.mode[row], estimates.valid[row] = covered, mode, True
        return switch

    def _windows(self, n: int) -> tuple[int, int]:
        dwell, longest = self.dwell, self.longest_default
        estimation = self.samples_of("estimation_window", min(dwell // 2, longest), 2 * n + 3)
        detection = self.samples_of("detection_window", min(dwell // 3, dwell - estimation, longest), n + 2)
        self.require_dwell(estimation + detection, "estimation_window and detection_window")
        return estimation, detection

    def _compare(self, memory: Memory, index: int, window: Floats) -> Verdict:
        """The modes' likelihoods. If the window alone leaves them open, the state before it helps."""
        verdict = self._fit.compare(window)
        if verdict.is_decisive or self._only_bounded or memory.status[0]["mode"] == UNDECIDED:
            return verdict
        return self._locate(memory, index, index - len(window) // 2)

    def _locate(self, memory: Memory, index: int, latest: int) -> Verdict:
        """Suppose a switch by sample `latest`. The times are indices of samples."""
        status = memory.status[0]
        first = max(int(status["switched"]), index + 1 - len(memory.history))
        samples = recall(memory.history, first, index)
        verdict = self._fit.locate(samples, int(status["mode"]), max(latest - first, 0))
        return verdict._replace(times=first + verdict.times)

    def _doubts(self, status: Records, window: Floats, verdict: Verdict) -> bool:
        """Whether a window speaks against the mode. By Lemma 1, none does that the theorem covers."""
        if verdict.scores[status["mode"]] < DECISIVE:
            return False
        if not (self._only_bounded or status["covered"]):
            return True
        return bool(self._distance.measure(window).residuals[status["mode"]] > self.theorem.residual_limit)

    def _choose(self, distances: Distances, verdict: Verdict, level: float) -> tuple[int, bool]:
        """The mode, and whether it alone keeps to (11). Under (4) that is the paper's minimum."""
        fitting = np.flatnonzero(distances.residuals <= self.theorem.residual_limit)
        if len(fitting) == 1 and self.theorem.norms.are_bounds and verdict.scores.any():
            return int(fitting[0]), True
        if verdict.is_decisive and verdict.is_sound(level):
            return verdict.best, False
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
        if guaranteed := guaranteed and self._is_large(status, memory.observed):
            between = float(max(detected - self._detection, 0)), float(detected)
            switched = max(switched, between[0])
        status["switched"] = math.ceil(switched)
        return Switch(index, mode, float(switched), detected, guaranteed=guaranteed, between=between)

    def _watch(
        self, memory: Memory, index: int, mode: int, state: Floats, window: Floats, out: Floats
    ) -> None:
        """Lines 10 and 11 of EST, and the start of DET."""
        status, work = memory.status[0], np.empty((2, len(state)))
        replay(self.plant, self._detector, mode, state, window[:-1], work)
        out[:] = state
        replay(self.plant, self._detector, mode, state, window[-1:], work)
        memory.observed[:] = memory.coasting[:] = state
        memory.squares[:] = 0.0
        status["mode"], status["watching"], status["detected"] = mode, 1, -1
        status["since"], status["due"], status["largest_input"] = index + 1, index + self._interval, 0.0
