"""The rules about the mode that an asset is in, and how often that changes."""

from typing import Any

from modewatch.core.alarms.check import Check, needed_to_be_in
from modewatch.core.alarms.facts import Block, Facts
from modewatch.core.wording import exact_duration, mode_words, unknown_words
from modewatch_estimators.base.interface import Estimator, Report
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.rules import InMode, TooLong, TooManySwitches


class InModeCheck(Check):
    def prepare(self, rule: InMode, estimator: Estimator[Any]) -> None:
        self._modes = self.modes(rule.mode, "mode")

    def needs(self) -> Report | None:
        return needed_to_be_in(self._modes)

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        return None if facts.mode is None else facts.mode in self._modes

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        if facts.mode == UNKNOWN_MODE:
            why = unknown_words(facts.misfits, facts.diagnosis)
            return "behaves like none of its known modes" + (why and f": {why}")
        return f"is in mode {facts.mode}"

    def channels(self, facts: Facts) -> list[str] | None:
        return [misfit.channel for misfit in facts.misfits] if facts.misfits else None

    def describe_end(self, facts: Facts, subject: str) -> str:
        return f"is now in {mode_words(facts.mode or facts.mode_before_start)}"


class TooLongCheck(Check):
    def prepare(self, rule: TooLong, estimator: Estimator[Any]) -> None:
        self._modes, self._seconds = self.modes(rule.mode, "mode"), rule.seconds

    def needs(self) -> Report | None:
        return needed_to_be_in(self._modes)

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        if facts.mode not in self._modes:
            return None if facts.mode is None else False
        if facts.has_reached(facts.entered_at + self._seconds):
            return True
        # A mode that was named again after a fresh start may be the same stay still.
        return None if facts.change is None else False

    def next_look(self, facts: Facts) -> float | None:
        return facts.entered_at + self._seconds if facts.mode in self._modes else None

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        return f"has been in {mode_words(facts.mode)} for longer than {exact_duration(self._seconds)}"

    def describe_end(self, facts: Facts, subject: str) -> str:
        return (
            f"is no longer too long in one mode: it is in {mode_words(facts.mode or facts.mode_before_start)}"
        )


class TooManySwitchesCheck(Check):
    def prepare(self, rule: TooManySwitches, estimator: Estimator[Any]) -> None:
        self._to, self._most, self._within = self.modes(rule.to, "to"), rule.more_than, rule.within
        what = "mode" if rule.to is None else f"to {' or '.join(sorted(self._to))}"
        times = "once" if rule.more_than == 1 else f"{rule.more_than} times"
        self._words = f"{what} more than {times} in {exact_duration(rule.within)}"

    def needs(self) -> Report | None:
        return needed_to_be_in(self._to) or "mode_change"

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        if facts.change is not None and facts.change.noticed_at == facts.now and facts.mode in self._to:
            facts.switches[self.name] = [*facts.switches.get(self.name, [])[-self._most :], facts.now]
        ends_at = self.next_look(facts)
        return ends_at is not None and not facts.has_reached(ends_at)

    def next_look(self, facts: Facts) -> float | None:
        times = facts.switches.get(self.name, [])
        return times[-self._most - 1] + self._within if len(times) > self._most else None

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        return f"has switched {self._words}"

    def describe_end(self, facts: Facts, subject: str) -> str:
        return f"no longer switches {self._words}"
