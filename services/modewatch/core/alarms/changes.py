"""The momentary rules, which judge one change of mode."""

from abc import abstractmethod
from typing import Any

from modewatch.core.alarms.check import Check, needed_to_be_in
from modewatch.core.alarms.facts import Block, Change, Facts
from modewatch.core.wording import exact_duration, mode_words
from modewatch_estimators.base.interface import Estimator, Report
from modewatch_schemas.errors import FieldError
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.rules import ForbiddenTransition, TooShort, Transition


class _ChangeCheck(Check):
    momentary = True

    @abstractmethod
    def matches(self, change: Change, mode: str) -> bool: ...

    @abstractmethod
    def tell(self, change: Change, mode: str) -> str: ...

    def needs(self) -> Report | None:
        return "mode_change"

    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        if facts.change is None or facts.mode is None or not self.matches(facts.change, facts.mode):
            return False
        return True if facts.change.noticed_at == facts.now else None

    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        assert facts.change is not None
        assert facts.mode is not None
        return self.tell(facts.change, facts.mode)

    def describe_end(self, facts: Facts, subject: str) -> str:
        return f"is in {mode_words(facts.mode or facts.mode_before_start)}"


class TransitionCheck(_ChangeCheck):
    def prepare(self, rule: Transition, estimator: Estimator[Any]) -> None:
        self._from, self._to = self.modes(rule.source, "from"), self.modes(rule.to, "to")
        self._from_any = rule.source is None
        if len(self._from | self._to) == 1:
            raise FieldError(("to",), "is the same mode as from, which is no change; use when: in_mode")

    def needs(self) -> Report | None:
        return needed_to_be_in(self._from) or needed_to_be_in(self._to) or "mode_change"

    def matches(self, change: Change, mode: str) -> bool:
        return mode in self._to and (self._from_any or (change.direct and change.previous in self._from))

    def tell(self, change: Change, mode: str) -> str:
        return f"changed from {change.previous} to {mode}" + (
            "" if change.direct else " during a gap in its data"
        )


class ForbiddenTransitionCheck(_ChangeCheck):
    def prepare(self, rule: ForbiddenTransition, estimator: Estimator[Any]) -> None:
        self._allowed: dict[str, frozenset[str]] = {}
        for name, mode in self.model.modes.items() if rule.allowed is None else ():
            if mode.next is not None:
                self._allowed[name] = frozenset(mode.next)
        for name, successors in (rule.allowed or {}).items():
            self.modes(name, "allowed", name)
            self._allowed[name] = self.modes(successors, "allowed", name) if successors else frozenset()
        if not self._allowed:
            raise FieldError((), "nothing is forbidden; list under allowed what may follow each mode")

    def matches(self, change: Change, mode: str) -> bool:
        allowed = self._allowed.get(change.previous)
        return change.direct and mode != UNKNOWN_MODE and allowed is not None and mode not in allowed

    def tell(self, change: Change, mode: str) -> str:
        return f"changed from {change.previous} to {mode}, which is not allowed"


class TooShortCheck(_ChangeCheck):
    def prepare(self, rule: TooShort, estimator: Estimator[Any]) -> None:
        self._modes, self._seconds = self.modes(rule.mode, "mode"), rule.seconds

    def needs(self) -> Report | None:
        return needed_to_be_in(self._modes) or "mode_change"

    def matches(self, change: Change, mode: str) -> bool:
        # A stay of exactly the limit must not turn on the last bits of two times.
        least = self._seconds - self.model.sample_period / 10
        return change.previous in self._modes and change.lasted is not None and change.lasted < least

    def tell(self, change: Change, mode: str) -> str:
        return (
            f"left mode {change.previous} after only {exact_duration(change.lasted or 0.0)}, "
            f"where it should stay at least {exact_duration(self._seconds)}"
        )
