"""The rows of the report's list: events, alarms and missed switches, in an operator's words."""

from collections.abc import Iterator
from typing import NamedTuple

from modewatch.core.wording import duration, event_wording, listed
from modewatch.offline.backtest.backtest import Backtest
from modewatch.offline.backtest.scoring import Verdict
from modewatch.offline.report.history import History
from modewatch_schemas.event import (
    CalibrationChange,
    Disagreement,
    Drift,
    Event,
    ModeChange,
    Restart,
    SensorChange,
    Unwatched,
    event_time,
)
from modewatch_schemas.fields import UNKNOWN_MODE

_KINDS = {"sensor": "Sensor", "bounds": "Out of bounds", "restart": "Fresh start", "unwatched": "Not watched"}


class Entry(NamedTuple):
    """`color` names a colour of the style sheet. An entry with a `mode` takes that mode's instead."""

    start: float
    end: float
    kind: str
    what: str
    detail: str = ""
    color: str = "info"
    mode: str | None = None


def entries(backtest: Backtest, history: History) -> list[Entry]:
    found, mended_at = [], dict[tuple[type, str], float]()
    leads = dict(backtest.verdict.too_soon.values()) if backtest.verdict else {}
    for event in reversed(history.events):
        found.append(_event(event, backtest.verdict))
        if event.id in leads:
            found[-1] = found[-1]._replace(detail=f"{found[-1].detail}; {_too_soon(leads[event.id])}")
        if subject := _subject(event):
            # A trouble lasts until the next event about the same thing.
            if found[-1].color != "good":
                found[-1] = found[-1]._replace(end=mended_at.get(subject, backtest.recording.end))
            mended_at[subject] = getattr(event, "until", None) or event_time(event)
    found.reverse()
    found += _alarms(history, backtest.recording.end)
    if backtest.verdict:
        found += _missed(backtest.verdict, backtest.recording.end, history.budget.listed)
    return sorted(found, key=lambda entry: entry.start)


def _subject(event: Event) -> tuple[type, str] | None:
    match event:
        case SensorChange(channel=name) | Unwatched(cause=name) | Disagreement(source=name):
            return type(event), name
    return None


def _event(event: Event, verdict: Verdict | None) -> Entry:
    if isinstance(event, ModeChange):
        return _mode_change(event, verdict)
    kind, what, delay = event_wording(event)
    start = end = event_time(event)
    match event:
        case Restart():
            color = "info"
        case (
            SensorChange(state="ok")
            | Drift(ended=True)
            | CalibrationChange(state="calibrated" | "calibrating")
        ):
            color = "good"
        case Unwatched(until=float()) | Disagreement(until=float()):
            color = "good"
        case SensorChange() | Unwatched() | Disagreement():
            start, color = event.since, "warning"
        case _:
            color = "warning"
    return Entry(start, end, _KINDS.get(kind, kind.capitalize()), what, delay, color)


def _mode_change(event: ModeChange, verdict: Verdict | None) -> Entry:
    _, what, named = event_wording(event)
    details = [named] if named else []
    if event.evidence:
        details.append(f"seen in {listed(event.evidence)}")
    if event.guaranteed:
        details.append("guaranteed")
    if verdict and (delay := verdict.delays.get(event.id)) is not None:
        apart = f"{duration(abs(delay))} {'before' if delay < 0 else 'after'}" if delay else "at"
        details.append(f"{apart} the true switch")
    span, detail = (event.switched_at, event.identified_at), "; ".join(details)
    if verdict and event.id in verdict.false_ids:
        return Entry(*span, "False change", what, detail, "critical")
    if event.mode == UNKNOWN_MODE:
        return Entry(*span, "Unknown", what, detail, mode=event.mode)
    return Entry(*span, "Mode change", what, detail, mode=event.mode)


def _alarms(history: History, end: float) -> Iterator[Entry]:
    for alarm in history.raised:
        cleared = history.cleared_at[alarm.alarm_id]
        detail = f"{alarm.severity}, by the rule {alarm.rule}"
        if cleared != alarm.time:
            detail += "; still up" if cleared is None else f"; up for {duration(cleared - alarm.time)}"
        yield Entry(
            alarm.time, end if cleared is None else cleared, "Alarm", alarm.summary, detail, alarm.severity
        )


def _missed(verdict: Verdict, end: float, most: int) -> Iterator[Entry]:
    starts, modes = [*verdict.truth.starts, end], verdict.truth.modes
    for i in verdict.missed_switches[:most]:
        detail = f"lasted {duration(starts[i + 1] - starts[i])}"
        if i in verdict.too_soon:
            detail += f"; named {_too_soon(verdict.too_soon[i][1])}"
        yield Entry(
            starts[i], starts[i + 1], "Missed switch", f"{modes[i - 1]} → {modes[i]}", detail, "warning"
        )


def _too_soon(lead: float) -> str:
    return f"{duration(lead)} before its label, so --early {lead:g} would count it as found"
