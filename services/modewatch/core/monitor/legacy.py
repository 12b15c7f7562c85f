"""What passes from one observer to the next when an asset's model is swapped."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec

from modewatch.core.alarms.facts import MOST_DRIFTS, Facts
from modewatch_estimators.base.findings import CalibrationStatus, Drift, Finding
from modewatch_estimators.base.interface import Estimator, Observer
from modewatch_estimators.base.state import State
from modewatch_schemas.event import CalibrationState
from modewatch_schemas.model import Model


class Standing(msgspec.Struct, omit_defaults=True):
    """What an observer has said of its calibration. One that resumes it says so only when that changes."""

    drifts: list[Drift] = msgspec.field(default_factory=list)
    status: CalibrationStatus | None = None

    @classmethod
    def of_facts(cls, facts: Facts, state: CalibrationState | None, model: Model) -> "Standing":
        """As the rules know it, in the indices of this model. What the model has no name for is left out."""
        modes, outputs = list(model.modes), model.outputs
        drifts = [
            Drift(0, modes.index(each.mode), outputs.index(each.channel), each.shift, each.baseline)
            for each in facts.drifts
            if each.mode in modes and each.channel in outputs
        ]
        named = facts.calibration.channels if facts.calibration else []
        troubled = tuple(outputs.index(name) for name in named if name in outputs)
        return cls(drifts, None if state is None else CalibrationStatus(0, state, troubled))

    def take(self, findings: Iterable[Finding]) -> None:
        for each in findings:
            if isinstance(each, CalibrationStatus):
                self.status = replace(each, index=0, outputs=tuple(map(int, each.outputs)))
            elif isinstance(each, Drift):
                drift = Drift(0, int(each.mode), int(each.output), float(each.shift), float(each.baseline))
                others = (old for old in self.drifts if (old.mode, old.output) != (drift.mode, drift.output))
                self.drifts = [*others, *[drift] * (not each.ended)][-MOST_DRIFTS:]


class Legacy(NamedTuple):
    calibration: State
    standing: Standing


class Predecessor(NamedTuple):
    """The live observer before a swap, and what has been reported of it."""

    observer: Observer
    structure: str
    facts: Facts
    state: CalibrationState | None

    def legacy_for(self, heir: Estimator[Any], structure: str) -> Legacy | None:
        calibration: State | None = self.observer.calibration()
        if calibration and structure != self.structure:
            calibration = heir.adopt(self.observer.estimator, calibration)
        if not calibration:
            return None
        return Legacy(calibration, Standing.of_facts(self.facts, self.state, heir.model))
