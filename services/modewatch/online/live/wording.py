"""Events and alarms as the short sentences that the page and the demo show."""

from typing import NamedTuple

from modewatch.core.wording import duration
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event, ModeChange, OutOfBounds, SensorChange, event_time

_RESTARTS = {
    "gap": "after a long gap",
    "clock_went_back": "because the clock went back",
    "model_changed": "under a changed model",
    "damaged_checkpoint": "because its checkpoint was damaged",
}


class Line(NamedTuple):
    """`kind` is "mode", "sensor", "bounds", "restart", "cleared", or the severity of a raised alarm."""

    time: float
    kind: str
    text: str


def describe(message: Event | Alarm) -> Line:
    if isinstance(message, Alarm):
        text = message.summary.removeprefix(f"{message.asset} ").removesuffix(".")
        if message.state == "cleared":
            return Line(message.time, "cleared", text)
        return Line(message.time, message.severity, f"{text}. {message.advice}" if message.advice else text)
    return Line(event_time(message), *_describe_event(message))


def _describe_event(event: Event) -> tuple[str, str]:
    if isinstance(event, ModeChange):
        if event.previous is None:
            return "mode", f"starts in {event.mode}"
        # Unix times are exact to a fraction of a microsecond, and no better.
        delay = duration(max(0.0, round(event.identified_at - event.switched_at, 6)))
        return "mode", f"{event.previous} → {event.mode}, named after {delay}"
    if isinstance(event, SensorChange):
        return "sensor", f"{event.channel} {'works again' if event.state == 'ok' else f'is {event.state}'}"
    if isinstance(event, OutOfBounds):
        return "bounds", f"{', '.join(event.channels)} outside what the model allows"
    return "restart", f"started afresh {_RESTARTS[event.reason]}"
