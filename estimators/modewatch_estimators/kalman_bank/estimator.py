"""`bank`: infers the mode, the time of each switch, and the state with a 99% interval."""

import math

import numpy as np

from modewatch_estimators.base.findings import UNDECIDED, Finding, Switch
from modewatch_estimators.base.interface import Block, Estimates, Estimator
from modewatch_estimators.base.sensor_health import reset_health, sensor_findings
from modewatch_estimators.jit.entry import for_fixed_types
from modewatch_estimators.kalman_bank.arrays import STATUS, Memory, Sizes, allocate_scratch, memory_layout
from modewatch_estimators.kalman_bank.design import design_bank
from modewatch_estimators.kalman_bank.loop import attend
from modewatch_estimators.kalman_bank.routine import cruise_for
from modewatch_estimators.kalman_bank.settings import BankSettings
from modewatch_schemas.state_space import Initial, StateSpaceModel

_STATUS_FIELDS = STATUS.names or ()
_NOISE_AT_START = 1.5
_NOTABLE_EVIDENCE = 0.2
"""A channel is named as evidence if it gave this share of what the strongest one gave."""


_attend = for_fixed_types(attend)


class Bank(Estimator[Memory]):
    name = "bank"
    settings_type = BankSettings
    interval = "statistical"

    def __init__(self, model: StateSpaceModel, settings: BankSettings) -> None:
        super().__init__(model, settings)
        self._initial = model.initial or Initial()
        self._design = design_bank(model, settings)
        self._sizes = Sizes(len(model.states), len(model.inputs), len(model.outputs), len(model.modes))
        parameters = self._design.sensitivity.shape[1]
        self._scratch = allocate_scratch(self._sizes, parameters)
        self.layout = memory_layout(self._sizes, parameters)
        memory = self.layout.view(self.layout.allocate())
        self._cruise = cruise_for(self._sizes, self._design, memory, self._scratch)

    def reset(self, memory: Memory, *, use_initial: bool) -> None:
        reset_health(memory.health)
        status, initial, n = memory.status, self._initial, self._sizes.states
        status["mode"], status["searching"], status["search_samples"] = UNDECIDED, 1, -1
        memory.dynamics[:] = self._design.dynamics
        memory.signal[:, -1] = 1.0
        memory.noise[:, 0] = memory.trial_noise[:, 0] = _NOISE_AT_START
        memory.parameter_covariance[:] = np.eye(len(memory.parameters))
        if use_initial and initial.state is not None and initial.radius is not None:
            status["search_samples"] = 0
            memory.joint_mean[:, :n] = initial.state
            variances = np.r_[np.square(initial.radius), np.ones(len(memory.parameters))]
            memory.joint_covariance[:] = np.diag(variances)
        if use_initial and initial.mode is not None:
            status["mode"], status["switched"] = list(self.model.modes).index(initial.mode), 1
            status["confidence"] = math.nan

    def advance(self, memory: Memory, block: Block, estimates: Estimates) -> list[Finding]:
        findings: list[Finding] = []
        arguments = self._design, memory, self._scratch, block.first, block.u, block.y, estimates
        row, rows = 0, len(block.y)
        while row < rows and (row := self._cruise(*arguments, row)) < rows:
            row, has_news = _attend(self._sizes, *arguments, row)
            if has_news:
                findings += sensor_findings(memory.health, block.first + row - 1)
            if memory.status["switched"][0]:
                findings.append(_take_switch(memory, block.first + row - 1))
        return findings


def _take_switch(memory: Memory, index: int) -> Switch:
    memory.status["switched"] = 0
    status = dict(zip(_STATUS_FIELDS, memory.status.item(), strict=True))
    evidence = memory.evidence[-1].tolist()
    least = max(_NOTABLE_EVIDENCE * max(evidence), 0.0)
    outputs = sorted((o for o, size in enumerate(evidence) if size > least), key=lambda o: -evidence[o])
    return Switch(
        index=index,
        mode=status["mode"],
        switched=min(round(status["switched_at"], 2), index),
        detected=status["detected_at"],
        confidence=None if math.isnan(status["confidence"]) else status["confidence"],
        evidence=tuple(outputs) or None,
    )
