"""Why an alarm came: its signals, what the model expected of them, and the events that led to it."""

from typing import Any

from sqlalchemy import Connection

from modewatch.online.history import timeline as stored
from modewatch.online.history.evidence import Evidence, Signals, stored_evidence
from modewatch.online.history.labels import can_teach
from modewatch.online.live.lines import entry, latest_first
from modewatch.online.live.stays import timeline
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.event import Event, ModeChange

_EVENTS = 30
_ABOUT_A_MODE = (
    "in_mode",
    "too_long",
    "too_short",
    "transition",
    "forbidden_transition",
    "too_many_switches",
)


def alarm_details(database: Connection, alarm: Alarm) -> dict[str, Any]:
    evidence, is_collecting = stored_evidence(database, alarm.alarm_id)
    signals = evidence and drawn_signals(database, alarm.asset, evidence.signals)
    events = stored.newest_events(database, alarm.asset, stored.EARLIEST, alarm.raised_at + 1e-6, _EVENTS)
    switch = _switch(alarm, [event for event, _ in events])
    named = [*(alarm.channels or ()), *filter(None, [alarm.channel]), *((switch and switch.evidence) or ())]
    return {
        "is_collecting": is_collecting,
        "signals": signals,
        "healthy": evidence and evidence.healthy and drawn_signals(database, alarm.asset, evidence.healthy),
        "expected": evidence and _expected(evidence),
        "telling": list(dict.fromkeys(named)),
        "switch": switch,
        "stretch": stored.alarm_stretch(database, alarm) if can_teach(alarm) else None,
        "lines": latest_first(entry(*each) for each in events),
    }


def _switch(alarm: Alarm, events: list[Event]) -> ModeChange | None:
    """The one that the alarm is about."""
    switches = (each for each in events if isinstance(each, ModeChange))
    return next(switches, None) if alarm.kind in _ABOUT_A_MODE else None


def drawn_signals(database: Connection, asset: str, signals: Signals) -> dict[str, Any]:
    drawn = signals.drawn()
    start, end = drawn["times"][0], drawn["times"][-1] + signals.period
    outages = stored.outages(database, asset, start, end, stored.LATEST)
    return drawn | {"timeline": timeline(stored.drawn_stays(database, asset, start, end), outages)}


def _expected(evidence: Evidence) -> dict[str, Any]:
    """With a break wherever the readings have a gap, since the model expected nothing there."""
    gaps, points = evidence.signals.gap_starts(), list[tuple[float, dict[str, Any]]]()
    for estimate in evidence.estimates:
        if points and len(between := gaps[(gaps > points[-1][0]) & (gaps < estimate.time)]):
            points.append((float(between[0]), {}))
        points.append((estimate.time, estimate.expected or {}))
    names = dict.fromkeys(name for _, expected in points for name in expected)
    return {
        "times": [time for time, _ in points],
        "channels": [{"name": name, "value": [each.get(name) for _, each in points]} for name in names],
    }
