"""Shelves and times out of service. Alarms are still raised and cleared meanwhile, but notify nobody."""

import math

import msgspec

from modewatch.core.stored import Time
from modewatch_schemas.action import Action, OutOfService, ReturnToService, Shelve, Unshelve
from modewatch_schemas.alarm import Alarm, Suppressed

_MOST_KEPT = 50
"""Of each kind, so that they fit in a checkpoint. The oldest goes, and its alarms notify again."""


class Shelf(msgspec.Struct, frozen=True):
    rule: str
    channel: str | None
    until: Time


class Suppressions(msgspec.Struct, omit_defaults=True):
    """`now` is Unix time, as the latest record gave it."""

    now: Time = 0.0
    shelves: list[Shelf] = msgspec.field(default_factory=list)
    services: list[tuple[Time, Time]] = msgspec.field(default_factory=list)

    def of(self, alarm: Alarm) -> Suppressed | None:
        if any(start <= self.now for start, _ in self.services):
            return "out_of_service"
        if any(shelf.rule == alarm.rule and shelf.channel in (None, alarm.channel) for shelf in self.shelves):
            return "shelved"
        return None

    def changes_at(self) -> float:
        if not (self.shelves or self.services):
            return math.inf
        services = (start if start > self.now else until for start, until in self.services)
        return min([*services, *(shelf.until for shelf in self.shelves)])

    def move_to(self, now: float) -> None:
        self.now = now
        self.shelves = [shelf for shelf in self.shelves if shelf.until > now][-_MOST_KEPT:]
        self.services = [(start, until) for start, until in self.services if until > now][-_MOST_KEPT:]

    def take(self, action: Action) -> None:
        match action:
            case Shelve() | Unshelve():
                self.shelves = [
                    shelf
                    for shelf in self.shelves
                    if shelf.rule != action.rule or action.channel not in (None, shelf.channel)
                ]
                if isinstance(action, Shelve):
                    self.shelves.append(Shelf(action.rule, action.channel, action.until))
            case OutOfService() | ReturnToService():
                self.services = [times for times in self.services if action.start not in (None, times[0])]
                if isinstance(action, OutOfService):
                    self.services.append((action.start, action.until))
            case _:
                return
        self.move_to(action.time)
