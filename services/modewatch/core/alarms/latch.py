"""The on and off delays between a rule's condition and its alarm."""

import msgspec

from modewatch.core.alarms.check import Check
from modewatch.core.alarms.facts import Facts
from modewatch.core.stored import Time
from modewatch_schemas.alarm import Alarm

Key = tuple[str, str, str]
"""A rule's name, its kind, and the subject."""


class Latch(msgspec.Struct):
    """The condition has held, or has not, from `since`. There is a latch only while that matters."""

    holds: bool
    since: Time
    alarm: Alarm | None = None

    def turns_at(self, check: Check) -> float | None:
        """When the alarm is raised or cleared, if the condition stays as it is."""
        if self.holds == (self.alarm is not None):
            return None
        return self.since + (check.on_delay if self.holds else check.rule.off_delay)

    def is_due(self, check: Check, facts: Facts) -> bool:
        return (time := self.turns_at(check)) is not None and facts.has_reached(time)

    def belongs_to(self, check: Check) -> bool:
        """Severity and labels decide who is told, so an alarm cannot carry on under new ones."""
        alarm = self.alarm
        return alarm is None or (alarm.severity, alarm.labels) == (check.rule.severity, check.labels)
