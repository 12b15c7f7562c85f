"""`bank`: infers the mode, the time of each switch, and the state with a 99% interval."""

import math
from typing import Any

import numpy as np

from modewatch_estimators.base.arrays import Floats
from modewatch_estimators.base.augmented import augment
from modewatch_estimators.base.delays import delayed, input_delays
from modewatch_estimators.base.findings import UNDECIDED, UNKNOWN, Finding, Switch
from modewatch_estimators.base.interface import Block, Calibrated, Calibration, Estimates, Estimator, Observer
from modewatch_estimators.base.sensor_health import LARGEST_READING, reset_health, sensor_findings
from modewatch_estimators.base.state import State, StoredState
from modewatch_estimators.base.system import equations
from modewatch_estimators.jit.entry import for_fixed_types
from modewatch_estimators.kalman_bank.arrays import STATUS, Memory, Sizes, allocate_scratch, memory_layout
from modewatch_estimators.kalman_bank.constants import (
    INTERVAL_STDS,
    NOTABLE_EVIDENCE,
    START_NOISE_RATIO,
    SURE,
    WIDEST,
)
from modewatch_estimators.kalman_bank.design import BankSettings, design_bank
from modewatch_estimators.kalman_bank.explanation import explain
from modewatch_estimators.kalman_bank.migration import from_version_1
from modewatch_estimators.kalman_bank.parameters import calibration_parameters
from modewatch_estimators.kalman_bank.paths import fast_path_for, slow_path
from modewatch_schemas.state_space import Initial, StateSpaceModel

_STATUS_FIELDS = STATUS.names or ()
_FEWEST_FOR_FAST_PATH = 8
"""The slow path takes routine samples too. For fewer, a second call would cost more than it saves."""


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
        *("parameters", "parameter_covariance", "parameter_scale", "noise.ratio", "noise.colour"),
        *("status.confidence", "status.experience", "status.reach"),
    )
    state_version = 2
    predicts_outputs = True
    honours_plant_keys = True

    def __init__(self, model: StateSpaceModel, settings: BankSettings) -> None:
        super().__init__(model, settings)
        self._model, self._delays = model, input_delays(model)
        self._parameters = calibration_parameters(model, settings.model_tolerance)
        self._scale = np.array([parameter.scale for parameter in self._parameters])
        self._design = design_bank(model, settings, self._parameters)
        self._sizes = Sizes(
            len(self._design.resolution), len(model.inputs), len(model.outputs), len(model.modes)
        )
        self._scratch = allocate_scratch(self._sizes, len(self._scale))
        self.layout = memory_layout(self._sizes, len(self._scale), math.ceil(self._delays.max(initial=0)))
        self._fast_path = for_fixed_types(fast_path_for(self._sizes))
        self._slow_path = for_fixed_types(slow_path)

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        reset_health(memory.health)
        status, initial = memory.status, self._model.initial or Initial()
        status["mode"], status["searching"], status["search_samples"] = UNDECIDED, 1, -1
        memory.dynamics[:], memory.readout[:] = self._design.dynamics, self._design.readout
        memory.signal[:, -1] = 1.0
        memory.past_readings["value"] = math.nan
        for noise in memory.noise, memory.search_noise:
            noise["ratio"], noise["inflation"], noise["colour"] = START_NOISE_RATIO, START_NOISE_RATIO, 1.0
        memory.parameter_covariance[:] = np.eye(len(memory.parameters))
        memory.parameter_scale[:] = self._scale
        if use_initial and initial.state is not None and initial.radius is not None:
            status["search_samples"], own = 0, len(initial.state)
            memory.ekf_mean[:, :own] = initial.state
            added = np.minimum(self._design.usual_std, WIDEST * self._design.resolution)[own:]
            memory.ekf_covariance[:] = np.diag(
                np.r_[initial.radius, added, np.ones(len(self._scale)), 0] ** 2
            )
        if use_initial and initial.mode is not None:
            status["mode"], status["switched"] = list(self.model.modes).index(initial.mode), 1
            status["confidence"] = math.nan

    def resume(self, memory: Memory) -> None:
        self._rescale(memory)
        # What was learned under a doubtful name could make every true mode look wrong.
        if memory.status["confidence"][0] < SURE:
            memory.parameters[:], memory.parameter_covariance[:] = 0.0, np.eye(len(self._scale))

    def adopt(self, other: Estimator[Any], calibration: State) -> State | None:
        """It applies while the modes that both models have are the same, as after one was added."""
        if not isinstance(other, Bank) or self._calibrated_channels() != other._calibrated_channels():
            return None
        mine, theirs = self._filters_by_mode(), other._filters_by_mode()
        shared = mine.keys() & theirs.keys()
        return calibration if shared and all(mine[name] == theirs[name] for name in shared) else None

    def migrate(self, version: int, state: State) -> State:
        fresh = self.start(use_initial=False).state()
        return from_version_1(state, fresh, self._model, self.settings.model_tolerance)

    def restore(self, snapshot: bytes | StoredState) -> Observer:
        observer = super().restore(snapshot)
        self._rescale(observer.memory)
        return observer

    def describe_calibration(self, memory: Memory) -> Calibration:
        """The noise of each output, and those parameters that the data have told from zero."""
        noise = self._design.sensor_std.min(0) * np.sqrt(memory.noise["ratio"])
        colour = memory.noise["colour"] / np.maximum(memory.noise["ratio"], 1e-12)
        entries = [
            Calibrated(quantity, float(value), output)
            for quantity, values in (("noise", noise), ("slow over white noise", colour))
            for output, value in zip(self._model.outputs, values, strict=True)
        ]
        is_clear = np.square(memory.parameters) > INTERVAL_STDS**2 * memory.parameter_covariance.diagonal()
        entries += [
            Calibrated(parameter.quantity, float(value * parameter.scale), parameter.channel)
            for parameter, value, clear in zip(self._parameters, memory.parameters, is_clear, strict=True)
            if clear
        ]
        return Calibration(entries, math.sqrt(np.mean(memory.parameters**2)) if self._parameters else None)

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        findings: list[Finding] = []
        u = self._acting_inputs(memory, block) if len(memory.past_inputs) else block.u
        design, scratch, (first, recorded, y, _) = self._design, self._scratch, block
        row, rows = 0, len(y)
        while row < rows:
            if rows - row >= _FEWEST_FOR_FAST_PATH:
                row = self._fast_path(design, memory, scratch, first, u, y, estimates, row)
            if row < rows:
                row, has_news, has_switched = self._slow_path(
                    self._sizes, design, memory, scratch, first, u, y, estimates, recorded, row
                )
                if has_news:
                    findings += sensor_findings(memory.health, first + row - 1)
                if has_switched:
                    findings.append(self._take_switch(memory, first + row - 1))
        return findings

    def _calibrated_channels(self) -> list[object]:
        model, parameters = self._model, [(each.quantity, each.channel) for each in self._parameters]
        return [model.inputs, model.outputs, model.states, self._delays.tolist(), parameters]

    def _filters_by_mode(self) -> dict[str, list[object]]:
        system = augment(self._model).system
        parts = equations(system), system.Q, system.R
        return {name: [part[j].tolist() for part in parts] for j, name in enumerate(self._model.modes)}

    def _acting_inputs(self, memory: Memory, block: Block) -> Floats:
        recorded, past = np.where(np.abs(block.u) < LARGEST_READING, block.u, math.nan), memory.past_inputs
        if block.first == 0 and len(recorded):
            past[:] = recorded[0]
        acting = delayed(recorded, self._delays, past)
        past[:] = np.concatenate([past, recorded[-len(past) :]])[-len(past) :]
        return acting

    def _take_switch(self, memory: Memory, index: int) -> Switch:
        memory.status["switched"] = 0
        status = dict(zip(_STATUS_FIELDS, memory.status.item(), strict=True))
        evidence = memory.switch_evidence.tolist()
        least = max(NOTABLE_EVIDENCE * max(evidence), 0.0)
        outputs = sorted((o for o, size in enumerate(evidence) if size > least), key=lambda o: -evidence[o])
        misfits, diagnosis = explain(self._model, memory) if status["mode"] == UNKNOWN else ((), None)
        return Switch(
            index=index,
            mode=status["mode"],
            switched=min(round(status["switched_at"], 2), index),
            detected=status["detected_at"],
            confidence=None if math.isnan(status["confidence"]) else status["confidence"],
            evidence=tuple(outputs) or None,
            misfits=misfits,
            diagnosis=diagnosis,
        )

    def _rescale(self, memory: Memory) -> None:
        """Express parameters that were stored with another scale in today's, so they mean the same."""
        if np.array_equal(memory.parameter_scale, self._scale):
            return
        factors = memory.parameter_scale / self._scale
        augmented = np.r_[np.ones(self._sizes.states), factors, 1.0]
        memory.parameters[:] *= factors
        memory.parameter_covariance[:] *= np.outer(factors, factors)
        memory.calibration_covariance[:] *= augmented[:-1]
        memory.ekf_mean[:] *= augmented
        memory.ekf_covariance[:] *= np.outer(augmented, augmented)
        memory.parameter_scale[:] = self._scale
