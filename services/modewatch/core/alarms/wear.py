"""The rules about an asset's calibration: a channel that drifts from it, and one that cannot be trusted."""

from typing import Any

from modewatch.core.alarms.check import Check
from modewatch.core.alarms.facts import Block, Facts
from modewatch.core.wording import calibration_words, drift_words
from modewatch_estimators.base.interface import Estimator, Report
from modewatch_schemas import rules
from modewatch_schemas.event import CALIBRATION_TROUBLE, Drift


class DriftCheck(Check):
    def prepare(self, rule: rules.Drift, estimator: Estimator[Any]) -> None:
        self.subjects = self.chosen(rule.channel, self.model.outputs, "output", ("channel",))
        self._modes = self.chosen(rule.mode, self.model.modes, "mode", ("mode",))

    def needs(self) -> Report:
        return "drift"

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        return bool(facts.drifts and self._drifts(facts, subject))

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        return f"has drifted: {drift_words(self._drifts(facts, subject)[0])}"

    def describe_end(self, facts: Facts, subject: str) -> str:
        return f"no longer has {subject} away from its baseline"

    def _drifts(self, facts: Facts, channel: str) -> list[Drift]:
        return [drift for drift in facts.drifts if drift.channel == channel and drift.mode in self._modes]


class CalibrationCheck(Check):
    def prepare(self, rule: rules.Calibration, estimator: Estimator[Any]) -> None:
        """It has no keys of its own."""

    def needs(self) -> Report:
        return "calibration"

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        return facts.calibration is not None and facts.calibration.state in CALIBRATION_TROUBLE

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        assert facts.calibration is not None
        return calibration_words(facts.calibration)

    def describe_end(self, facts: Facts, subject: str) -> str:
        return "no longer has trouble with its calibration"
