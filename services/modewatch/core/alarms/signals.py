"""The rules about the data itself: a bad sensor, silence, and data that cannot be judged."""

from typing import Any

from modewatch.core.alarms.check import Check
from modewatch.core.alarms.facts import Block, Facts
from modewatch.core.outages import outage_limit
from modewatch.core.wording import exact_duration
from modewatch_estimators.base.interface import Estimator, Report
from modewatch_schemas.errors import FieldError
from modewatch_schemas.rules import Blind, SensorFault, Silent


class SensorFaultCheck(Check):
    def prepare(self, rule: SensorFault, estimator: Estimator[Any]) -> None:
        channels = [*self.model.inputs, *self.model.outputs]
        self.subjects = self.chosen(rule.channel, channels, "channel", ("channel",))

    def needs(self) -> Report:
        return "sensor_fault"

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        return subject in facts.faults

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        if facts.faults[subject] == "frozen":
            return f"has a frozen sensor: {subject} keeps the same value"
        return f"has a dead sensor: {subject} gives no readings"

    def describe_end(self, facts: Facts, subject: str) -> str:
        return f"has good readings of {subject} again"


class SilentCheck(Check):
    def prepare(self, rule: Silent, estimator: Estimator[Any]) -> None:
        period = self.model.sample_period
        if rule.seconds is not None and rule.seconds <= period:
            raise FieldError(("seconds",), f"must be longer than the time between samples, {period:g} s")
        # No samples come to count an on delay by, so it is part of the limit.
        self._seconds, self.on_delay = (rule.seconds or outage_limit(period)) + rule.on_delay, 0.0
        self._is_default = not rule.seconds

    def quiet_limit(self, facts: Facts) -> float:
        """How long to wait by the clock."""
        return max(self._seconds, facts.wait_for_window) if self._is_default else self._seconds

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        if facts.heard_at == facts.now:
            return False
        return True if facts.has_reached(self.next_look(facts)) else None

    def next_look(self, facts: Facts) -> float:
        assert facts.heard_at is not None
        return facts.heard_at + self._seconds

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        return f"has sent no readings for {exact_duration(self._seconds)}"

    def describe_end(self, facts: Facts, subject: str) -> str:
        return "sends readings again"


class BlindCheck(Check):
    def prepare(self, rule: Blind, estimator: Estimator[Any]) -> None:
        """It has no keys of its own."""

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        return facts.blindness is not None

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        assert facts.blindness is not None
        return f"sends data but is not being watched: {facts.blindness.detail}"

    def describe_end(self, facts: Facts, subject: str) -> str:
        return "is being watched again"
