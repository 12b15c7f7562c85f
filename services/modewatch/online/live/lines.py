"""An asset's events and alarms as a list for a person to read."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, NamedTuple

from modewatch.core.wording import describe
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event, Restart

_TEXT_LETTERS = 400


class Entry(NamedTuple):
    """A `Line` of core.wording, with when it was published. `turns_back` marks a clock that went back."""

    time: float
    kind: str
    text: str
    alarm_id: str | None
    published_at: float
    turns_back: bool


def entry(message: Event | Alarm, published_at: float) -> Entry:
    time, kind, text = describe(message)
    alarm_id = message.alarm_id if isinstance(message, Alarm) else None
    turns_back = isinstance(message, Restart) and message.reason == "clock_went_back"
    return Entry(time, kind, text[:_TEXT_LETTERS], alarm_id, published_at, turns_back)


def latest_first(entries: Iterable[Entry]) -> list[dict[str, Any]]:
    """By the asset's clock, but what came after it went back comes after all that was before."""
    entries = list(entries)
    turns = sorted(each.published_at for each in entries if each.turns_back)
    entries.sort(key=lambda each: (bisect_right(turns, each.published_at), each.time))
    return [dict(zip(("time", "kind", "text", "alarm_id"), each, strict=False)) for each in reversed(entries)]
