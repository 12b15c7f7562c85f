"""What est-det is with and without the look-back fit: the observer, DET, and the constants of the theorem."""

import math

from modewatch_estimators.base.arrays import Floats, Records
from modewatch_estimators.base.findings import UNDECIDED
from modewatch_estimators.base.interface import Block, Estimates
from modewatch_estimators.base.memory import Layout
from modewatch_estimators.papers.est_det.constants import DETECTIONS_PER_DWELL, ESTIMATIONS_PER_DWELL
from modewatch_estimators.papers.est_det.detection import (
    STATUS,
    Detector,
    Memory,
    detect,
    new_scratch,
    rerun_observer,
)
from modewatch_estimators.papers.est_det.estimation import MinimumDistance
from modewatch_estimators.papers.est_det.norms import EstDetSettings, find_norms
from modewatch_estimators.papers.est_det.theorem import Guarantee, Theorem
from modewatch_estimators.papers.lookback.affine import smallest_scales
from modewatch_estimators.papers.lookback.assumptions import mode_pairs, require_pairs
from modewatch_estimators.papers.lookback.constants import DIFFUSE_PRIOR
from modewatch_estimators.papers.lookback.estimator import InferringEstimator
from modewatch_schemas.state_space import StateSpaceModel


class EstDetCore(InferringEstimator[Memory]):
    name = "est-det"
    settings_type = EstDetSettings
    tuning = ("input_norm",)
    state_version = 2
    guarantee: Guarantee

    def design_observer(self, model: StateSpaceModel, computing: int = 0) -> None:
        """`computing` is T_comp, in samples."""
        failing = [pair for pair in mode_pairs(model) if not self.structure.jointly_observable(*pair)]
        require_pairs(self.name, "that each pair of modes is jointly observable", model, failing)
        system, period = self.system, model.sample_period
        self.estimation, self.detection = self._windows(len(model.states), computing)
        norms = find_norms(model, self.settings, system)
        self.theorem = theorem = Theorem(model, system, norms, self.estimation, self.detection)
        self.guarantee = theorem.guarantee(computing * period)
        L, blackout = theorem.gains.L * norms.weights, self.estimation + computing
        self.detector = Detector(L, norms.weights, theorem.state_limit**2, theorem.S_Delta / period, blackout)
        prior = DIFFUSE_PRIOR / smallest_scales(system, self.estimation)
        self.distance = MinimumDistance(system, norms.weights, prior, period)

    def layout_with(self, history: int) -> Layout[Memory]:
        n = len(self.model.states)
        return Layout(
            Memory,
            status=(STATUS, (1,)),
            history=self.history_shape(history),
            x_hat=(n,),
            x_check=(n,),
            squares=(self.detection,),
        )

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        status = memory.status[0]
        status["mode"], status["due"] = UNDECIDED, self.detector.blackout
        status["detected"], status["covered"] = -1, 1

    def follow(self, memory: Memory, block: Block, row: int, estimates: Estimates) -> int:
        return detect(
            self.system, self.detector, memory, block, row, estimates, new_scratch(len(memory.x_hat))
        )

    def is_large(self, status: Records, state: Floats) -> bool:
        """Whether a state is surely as large as (4) and (5) ask. Without a bound, for the inputs seen."""
        theorem, seen = self.theorem, math.sqrt(status["largest_input"])
        bound = theorem.norms.input
        needed = theorem.state_size(seen if math.isinf(bound) else max(bound, seen))
        return math.hypot(*state) - theorem.error_bound > needed

    def bracket(self, memory: Memory, detected: int, *, covered: bool) -> tuple[float, float] | None:
        """Where Lemma 3 puts a switch, if the theorem held before it and `covered` the EST after it.

        A stream starts at any moment, so nothing says that EST's first window had no switch near its end.
        So the first mode is never guaranteed, and an alarm in DET's first period may be of that switch.
        """
        status = memory.status[0]
        if status["mode"] == UNDECIDED or not (covered and status["covered"]):
            return None
        if not self.is_large(status, memory.x_hat):
            return None
        earliest = detected - self.detection
        if earliest < status["since"]:
            earliest = min(earliest, status["since"] - 1 - self.detector.blackout)
        return float(max(earliest, 0)), float(detected)

    def start_detection(
        self, memory: Memory, index: int, mode: int, state: Floats, window: Floats, out: Floats
    ) -> None:
        """Lines 10 and 11 of EST, and the start of DET."""
        status, work = memory.status[0], new_scratch(len(state))
        rerun_observer(self.system, self.detector, mode, state, window[:-1], work)
        out[:] = state
        rerun_observer(self.system, self.detector, mode, state, window[-1:], work)
        memory.x_hat[:] = memory.x_check[:] = state
        memory.squares[:] = 0.0
        status["mode"], status["watching"], status["detected"] = mode, 1, -1
        status["since"], status["largest_input"] = index + 1, 0.0

    def _windows(self, n: int, computing: int) -> tuple[int, int]:
        room, longest = self.dwell - computing, self.longest_default
        estimation = self.samples_of(
            "estimation_window", min(room // ESTIMATIONS_PER_DWELL, longest), 2 * n + 3
        )
        detection = self.samples_of(
            "detection_window", min(room // DETECTIONS_PER_DWELL, room - estimation, longest), n + 2
        )
        names = "computing_time, " * bool(computing) + "estimation_window and detection_window"
        self.require_dwell(estimation + detection + computing, names)
        return estimation, detection
