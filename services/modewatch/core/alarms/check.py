"""A check: one rule, prepared for one model. It is shared by all assets, and holds nothing of any."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

from modewatch.core.alarms.facts import Block, Facts
from modewatch_estimators.base.interface import Estimator, Report
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import FieldError, Place, quote
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.rules import Labels, Names, Rule


def needed_to_be_in(modes: Collection[str]) -> Report | None:
    return "unknown" if set(modes) == {UNKNOWN_MODE} else None


class Check(ABC):
    """A mistake in the rule raises a FieldError whose place lies within the rule."""

    momentary: ClassVar[bool] = False
    """Its condition ends as soon as its alarm is raised."""

    def __init__(self, rule: Rule, estimator: Estimator[Any], labels: Labels) -> None:
        self.rule = rule
        self.model = estimator.model
        self.kind = rule.kind
        self.name = rule.name or rule.kind
        self.labels = dict(sorted((labels | rule.labels).items()))
        self.on_delay = rule.on_delay
        self.subjects: Sequence[str] = ("",)
        """Each has an alarm of its own."""
        self.prepare(rule, estimator)

    @abstractmethod
    def prepare(self, rule: Any, estimator: Estimator[Any]) -> None:
        """Check the rule's own keys against the model, and keep what `judge` needs."""

    @abstractmethod
    def judge(self, facts: Facts, block: Block, subject: str) -> bool | None:
        """Whether the condition holds at the present sample. None, for "cannot tell", changes nothing."""

    @abstractmethod
    def describe(self, facts: Facts, block: Block | None, subject: str) -> str:
        """The sentence that raises the alarm, to follow the asset's name."""

    @abstractmethod
    def describe_end(self, facts: Facts, subject: str) -> str:
        """The sentence that clears it."""

    def channels(self, facts: Facts) -> list[str] | None:
        """Those that gave the evidence for an alarm that is raised now."""
        return None

    def needs(self) -> Report | None:
        """What an estimator must be able to report for this rule ever to hold."""
        return None

    def next_look(self, facts: Facts) -> float | None:
        """When time alone may change the verdict."""
        return None

    def modes(self, given: Names | None, *place: str) -> frozenset[str]:
        """These modes, or all where none are given."""
        return frozenset(self.chosen(given, [*self.model.modes, UNKNOWN_MODE], "mode", place))

    def chosen(self, given: Names | None, choices: Collection[str], what: str, place: Place) -> list[str]:
        names = list(choices) if given is None else [given] if isinstance(given, str) else given
        if not names:
            raise FieldError(place, f"needs at least one {what}")
        for position, name in enumerate(names):
            if name not in choices:
                raise FieldError(
                    place if isinstance(given, str) else (*place, position),
                    f"the model {self.model.name} has no {what} {quote(name)}; {suggest(name, choices)}",
                )
        return list(dict.fromkeys(names))
