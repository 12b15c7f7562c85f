"""What the workers and the operators publish, as the page and the history read it."""

from typing import Any

import msgspec

from modewatch.online.broker.connection import Topics
from modewatch_schemas import limits
from modewatch_schemas.action import Action
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import EVENT_TYPES, Event

Message = Event | Alarm | Estimate | Action

_NAMES = ("asset", "id", "alarm_id", "mode", "rule", "kind", "channel", "cause", "model")
_TIMES = ("time", "switched_at", "identified_at", "raised_at", "since", "start", "until", "period")


def read_message(topics: Topics, topic: str, content: dict[str, Any]) -> Message | None:
    """None is an event of a type that a later release added. What cannot be used raises an InputError."""
    kinds: dict[str, Any] = {
        topics.events: Event,
        topics.alarms: Alarm,
        topics.estimates: Estimate,
        topics.actions: Action,
    }
    if topic == topics.events and isinstance(kind := content.get("type"), str) and kind not in EVENT_TYPES:
        return None
    try:
        message: Message = msgspec.convert(content, kinds[topic])
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None
    if not message.asset or any(len(getattr(message, key, "") or "") > limits.NAME_LENGTH for key in _NAMES):
        raise InputError(f"a name is empty, or longer than {limits.NAME_LENGTH} characters")
    if not all(abs(getattr(message, key, 0) or 0) < limits.TIME_SECONDS for key in _TIMES):
        raise InputError(f"a time is not within {limits.TIME_SECONDS:g} seconds of zero")
    return message
