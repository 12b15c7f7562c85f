"""Numbers, names, times and events as plain text, worded alike wherever they are shown."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import msgspec

from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import escape, quote
from modewatch_schemas.event import (
    CalibrationChange,
    Disagreement,
    Drift,
    Event,
    Misfit,
    ModeChange,
    OutOfBounds,
    Restart,
    SensorChange,
    Unwatched,
    event_time,
)
from modewatch_schemas.fields import UNKNOWN_MODE

_UNITS = ((86_400 * 2, 86_400, "days"), (7200, 3600, "h"), (120, 60, "min"), (1, 1, "s"), (1e-3, 1e-3, "ms"))
"""From how many seconds on a unit is used, its size and its name. web/text.js has them for the browser."""

_RESTARTS = {
    "gap": "after a long gap",
    "clock_went_back": "because the clock went back",
    "model_changed": "under a changed model",
    "damaged_checkpoint": "because its checkpoint was damaged",
    "calibration_reset": "to measure its baseline anew",
}


def number(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def beside(value: float, limit: float) -> str:
    """A value with four digits, or as many more as tell it from the limit."""
    for digits in range(4, 17):
        if (rounded := float(f"{value:.{digits}g}")) != limit and (rounded > limit) == (value > limit):
            return f"{rounded:.15g}"
    return f"{value:.15g}"


def percent(share: float) -> str:
    """Rounding never makes some into none, or most into all."""
    if 0 < share < 0.0005 or 0.9995 <= share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def duration(seconds: float | None) -> str:
    """To three digits."""
    if seconds is None:
        return "never"
    if not seconds:
        return "0 s"
    value, unit = _in_best_unit(seconds)
    return f"{float(f'{value:.3g}'):,g} {unit}"


def exact_duration(seconds: float) -> str:
    """To two decimals, so that an alarm gives its rule's limit as it was written."""
    if seconds < 1:
        return f"{seconds * 1000:.3g} ms"
    value, unit = _in_best_unit(seconds)
    return f"{round(value, 2):g} {unit}"


def _in_best_unit(seconds: float) -> tuple[float, str]:
    size, unit = next(((size, unit) for least, size, unit in _UNITS if abs(seconds) >= least), (1e-6, "µs"))
    return seconds / size, unit


def is_unix_time(seconds: float) -> bool:
    """A count that has passed ten years is taken for a date."""
    return 3.2e8 < seconds < 1e11


def show_time(seconds: float) -> str:
    if not is_unix_time(seconds):
        return f"{seconds:.10g} s"
    return f"{datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S} UTC"


def printable(name: str) -> str:
    """A user's name as it is, unless it would steer a terminal."""
    return name if name.isprintable() else quote(name)


def listed(items: Sequence[str], most: int = 6) -> str:
    """As in "a, b and c", or "a, b and 7 more"."""
    shown = [*items[: most - 1], f"{len(items) - most + 1:,} more"] if len(items) > most else list(items)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def quoted(names: Sequence[str], most: int = 12) -> str:
    """A user's names for an error message, each as `quote` gives it."""
    shown = [quote(name, 40) for name in names if name]
    return listed(shown, most + 1) if len(shown) > most + 1 else ", ".join(shown)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented lines with aligned columns."""
    cells = [[escape(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def mode_words(mode: str | None) -> str:
    if mode is None:
        return "a mode that cannot be told yet"
    return "none of its known modes" if mode == UNKNOWN_MODE else f"mode {mode}"


def unknown_words(misfits: Sequence[Misfit] | None, diagnosis: str | None) -> str:
    """Why a machine is `unknown`, or nothing."""
    told = [
        f"{channel} is {beside(seen, expected)} where {beside(expected, seen)} is expected"
        for channel, seen, expected in map(msgspec.structs.astuple, (misfits or ())[:3])
    ]
    return "; ".join(filter(None, [listed(told), diagnosis]))


def drift_words(drift: Drift) -> str:
    if drift.ended:
        return f"{drift.channel} in mode {drift.mode} is back at its baseline"
    side = "above" if drift.shift > 0 else "below"
    size, baseline = number(abs(drift.shift)), number(drift.baseline, 4)
    return f"{drift.channel} in mode {drift.mode} is {size} {side} its baseline of {baseline}"


def calibration_words(change: CalibrationChange) -> str:
    where = f" in {listed(change.channels)}" if change.channels else ""
    return {
        "calibrating": "is being calibrated anew",
        "calibrated": "is calibrated",
        "misfit": f"fits its model too badly{where} to be calibrated",
        "outlier": f"lies far from the machines that its model knows{where}: look for a fault",
    }[change.state]


def _unwatched_words(event: Unwatched) -> str:
    if event.until is not None:
        what = "has data again" if event.cause == "no_data" else "is watched again"
        return f"{what} after {duration(event.until - event.since)}"
    return f"is not watched: {event.detail}" if event.detail else "has no data"


class Wording(NamedTuple):
    """An event's `kind` in one word, what happened, and how soon that was known where the event tells."""

    kind: str
    what: str
    delay: str = ""


def event_wording(event: Event) -> Wording:
    match event:
        case ModeChange(previous=None):
            return Wording("mode", f"starts in {event.mode}")
        case ModeChange():
            delay = _after("named", event.identified_at - event.switched_at)
            why = unknown_words(event.misfits, event.diagnosis)
            return Wording("mode", f"{event.previous} → {event.mode}" + (why and f" ({why})"), delay)
        case SensorChange(state="ok"):
            return Wording("sensor", f"{event.channel} works again")
        case SensorChange():
            delay = _after("noticed", event.time - event.since)
            return Wording("sensor", f"{event.channel} is {event.state}", delay)
        case OutOfBounds():
            return Wording("bounds", f"{listed(event.channels) or 'readings'} outside what the model allows")
        case Restart():
            return Wording("restart", f"started afresh {_RESTARTS[event.reason]}")
        case Drift():
            return Wording("drift", drift_words(event))
        case CalibrationChange():
            return Wording("calibration", calibration_words(event))
        case Unwatched():
            return Wording("unwatched", _unwatched_words(event))
        case Disagreement():
            who = "the controller" if event.source == "status" else "the candidate model"
            if event.until is None:
                return Wording("dissent", f"{who} says {event.other}, not {event.mode}")
            lasted = duration(event.until - event.since)
            return Wording("dissent", f"{who} said {event.other}, not {event.mode}, for {lasted}")


def _after(verb: str, seconds: float) -> str:
    # Unix times are exact to a fraction of a microsecond, and no better.
    seconds = round(seconds, 6)
    return f"{verb} after {duration(seconds)}" if seconds > 0 else f"{verb} at once"


class Line(NamedTuple):
    """`kind` is that of an event's `Wording`, or "cleared", or the severity of a raised alarm."""

    time: float
    kind: str
    text: str


def describe(message: Event | Alarm) -> Line:
    """One line for a list in which the asset's name stands apart."""
    if isinstance(message, Alarm):
        text = message.summary.removeprefix(f"{message.asset} ").removesuffix(".")
        if message.state == "cleared":
            return Line(message.time, "cleared", text)
        return Line(message.time, message.severity, f"{text}. {message.advice}" if message.advice else text)
    kind, what, delay = event_wording(message)
    return Line(event_time(message), kind, f"{what}, {delay}" if delay and kind == "mode" else what)
