"""An alarm as an alert of Alertmanager's v2 API."""

from datetime import UTC, datetime
from urllib.parse import urlencode

import msgspec

from modewatch.core.wording import is_unix_time
from modewatch_schemas.alarm import Alarm

_UNPRINTABLE = (*range(0x20), *range(0x7F, 0xA0), *range(0x2028, 0x202F), *range(0x2066, 0x206A))
_ESCAPES = {code: f"\\u{code:04x}" for code in _UNPRINTABLE}


class Alert(msgspec.Struct, rename="camel", omit_defaults=True):
    labels: dict[str, str]
    annotations: dict[str, str]
    starts_at: datetime
    ends_at: datetime
    generator_url: str = msgspec.field(default="", name="generatorURL")


def alert_for(
    raised: Alarm, cleared: Alarm | None, starts_at: float, ends_at: float, page_url: str | None = None
) -> Alert:
    """Labels are an alert's identity. With `alarm_id` among them, no alarm can resolve another.

    The two times are the wall clock's, since Alertmanager compares them with its own.
    """
    labels = raised.labels | {
        "alertname": raised.rule,
        "alarm_id": raised.alarm_id,
        "asset": raised.asset,
        "kind": raised.kind,
        "severity": raised.severity,
        "channel": raised.channel or "",
    }
    link = f"{page_url.rstrip('/')}/?{urlencode({'alarm': raised.alarm_id})}" if page_url else ""
    annotations = {
        "summary": raised.summary,
        "advice": raised.advice or "",
        "link": link,
        "raised_at": _sample_time(raised.raised_at),
    }
    if cleared is not None:
        annotations |= {"cleared": cleared.summary, "cleared_at": _sample_time(cleared.time)}
    return Alert(_as_text(labels), _as_text(annotations), _date(starts_at), _date(ends_at), link)


def _as_text(values: dict[str, str]) -> dict[str, str]:
    """Receivers put these in subjects and log lines, where a control character could forge a line."""
    return {name: value.translate(_ESCAPES) for name, value in values.items() if value}


def _date(time: float) -> datetime:
    return datetime.fromtimestamp(time, UTC)


def _sample_time(time: float) -> str:
    if is_unix_time(time):
        return _date(time).isoformat(timespec="milliseconds")
    return f"{time:.15g} s"
