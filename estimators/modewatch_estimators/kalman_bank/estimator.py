"""`bank`: infers the mode, the time of each switch, and the state with a 99% interval."""

import math

import numpy as np

from modewatch_estimators.base.findings import UNDECIDED, Finding, Switch
from modewatch_estimators.base.interface import Block, Estimates, Estimator, Observer
from modewatch_estimators.base.sensor_health import reset_health, sensor_findings
from modewatch_estimators.base.state import State, StoredState
from modewatch_estimators.jit.entry import for_fixed_types
from modewatch_estimators.kalman_bank.arrays import STATUS, Memory, Sizes, allocate_scratch, memory_layout
from modewatch_estimators.kalman_bank.constants import NOTABLE_EVIDENCE, START_NOISE_RATIO, SURE
from modewatch_estimators.kalman_bank.design import BankSettings, design_bank, parameter_scale
from modewatch_estimators.kalman_bank.migration import from_version_1
from modewatch_estimators.kalman_bank.paths import fast_path_for, slow_path
from modewatch_schemas.state_space import Initial, StateSpaceModel

_STATUS_FIELDS = STATUS.names or ()
_slow_path = for_fixed_types(slow_path)


class Bank(Estimator[Memory]):
    """A bank of Kalman filters, one for each mode j of the switched linear system

        x[k+1] = F_j x[k] + G_j u[k] + f_j + w[k]        y[k] = C_j x[k] + D_j u[k] + g_j + v[k]

    with u (samples, m), y (samples, p), the estimate of x (samples, n), and normal noises w and v.

    | Subject | Module | Method |
    |---|---|---|
    | What all assets share | `design` | Sampling, steady filters, the faults' signatures |
    | Missing and stuck readings | `sensors` | |
    | One mode's filter | `kalman` | Sequential Kalman filter that skips outliers |
    | Has the mode ended? | `tracking` | Shiryaev-Roberts statistic, CUSUM test of the fit |
    | Is it rather a fault? | `glr` | Generalised likelihood ratio test |
    | Naming a switch | `decisions` | |
    | The asset's own parameters | `calibration` | Augmented extended Kalman filter |
    | The first mode, and `unknown` | `search` | Static multiple-model estimation |
    | The loops over samples | `paths` | |
    """

    name = "bank"
    settings_type = BankSettings
    interval = "statistical"
    reports = frozenset({"mode_change", "unknown", "sensor_fault"})
    tuning = ("false_events_per_day",)
    calibration = (
        "parameters",
        "parameter_covariance",
        "parameter_scale",
        "noise.ratio",
        "status.confidence",
    )
    state_version = 2

    def __init__(self, model: StateSpaceModel, settings: BankSettings) -> None:
        super().__init__(model, settings)
        self._model, self._scale = model, parameter_scale(model, settings.model_tolerance)
        self._initial = model.initial or Initial()
        self._design = design_bank(model, settings)
        self._sizes = Sizes(len(model.states), len(model.inputs), len(model.outputs), len(model.modes))
        parameters = self._design.sensitivity.shape[1]
        self._scratch = allocate_scratch(self._sizes, parameters)
        self.layout = memory_layout(self._sizes, parameters)
        memory = self.layout.view(self.layout.allocate())
        self._fast_path = fast_path_for(self._sizes, self._design, memory, self._scratch)

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        reset_health(memory.health)
        status, initial, n = memory.status, self._initial, self._sizes.states
        status["mode"], status["searching"], status["search_samples"] = UNDECIDED, 1, -1
        memory.dynamics[:] = self._design.dynamics
        memory.signal[:, -1] = 1.0
        memory.noise["ratio"] = memory.search_noise["ratio"] = START_NOISE_RATIO
        memory.parameter_covariance[:] = np.eye(len(memory.parameters))
        memory.parameter_scale[:] = self._scale
        if use_initial and initial.state is not None and initial.radius is not None:
            status["search_samples"] = 0
            memory.ekf_mean[:, :n] = initial.state
            variances = np.r_[np.square(initial.radius), np.ones(len(memory.parameters))]
            memory.ekf_covariance[:] = np.diag(variances)
        if use_initial and initial.mode is not None:
            status["mode"], status["switched"] = list(self.model.modes).index(initial.mode), 1
            status["confidence"] = math.nan

    def resume(self, memory: Memory) -> None:
        self._rescale(memory)
        # What was learned under a doubtful name could make every true mode look wrong.
        if memory.status["confidence"][0] < SURE:
            memory.parameters[:], memory.parameter_covariance[:] = 0.0, np.eye(len(self._scale))

    def migrate(self, version: int, state: State) -> State:
        return from_version_1(state, self._model, self.settings.model_tolerance)

    def restore(self, snapshot: bytes | StoredState) -> Observer:
        observer = super().restore(snapshot)
        self._rescale(observer.memory)
        return observer

    def _rescale(self, memory: Memory) -> None:
        """Express parameters that were stored with another scale in today's, so they mean the same."""
        if np.array_equal(memory.parameter_scale, self._scale):
            return
        factors = memory.parameter_scale / self._scale
        augmented = np.r_[np.ones(self._sizes.states), factors]
        memory.parameters[:] *= factors
        memory.parameter_covariance[:] *= np.outer(factors, factors)
        memory.ekf_mean[:] *= augmented
        memory.ekf_covariance[:] *= np.outer(augmented, augmented)
        memory.parameter_scale[:] = self._scale

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        findings: list[Finding] = []
        arguments = self._design, memory, self._scratch, block.first, block.u, block.y, estimates
        row, rows = 0, len(block.y)
        while row < rows and (row := self._fast_path(*arguments, row)) < rows:
            row, has_news = _slow_path(self._sizes, *arguments, row)
            if has_news:
                findings += sensor_findings(memory.health, block.first + row - 1)
            if memory.status["switched"][0]:
                findings.append(_take_switch(memory, block.first + row - 1))
        return findings


def _take_switch(memory: Memory, index: int) -> Switch:
    memory.status["switched"] = 0
    status = dict(zip(_STATUS_FIELDS, memory.status.item(), strict=True))
    evidence = memory.switch_evidence.tolist()
    least = max(NOTABLE_EVIDENCE * max(evidence), 0.0)
    outputs = sorted((o for o, size in enumerate(evidence) if size > least), key=lambda o: -evidence[o])
    return Switch(
        index=index,
        mode=status["mode"],
        switched=min(round(status["switched_at"], 2), index),
        detected=status["detected_at"],
        confidence=None if math.isnan(status["confidence"]) else status["confidence"],
        evidence=tuple(outputs) or None,
    )
