"""JSON and bare values, as devices and gateways publish them."""

import json
import math
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import msgspec

from modewatch.core.sampling.columns import as_number
from modewatch.core.sampling.names import plain
from modewatch.online.bridge.refusals import RefusalError
from modewatch.online.bridge.settings import Settings
from modewatch_schemas import limits
from modewatch_schemas.errors import escape, quote

Fields = dict[str, Any]

TIME_KEYS = ("time", "timestamp", "ts", "t")
VALUE_KEYS = ("value", "v", "val")
QUALITY_KEYS = ("quality", "q")

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DEEPEST = 8
_GOOD = re.compile(r"good|ok|valid|true", re.IGNORECASE)
_STATUS_KEYS = ("online", "connected", "status", "state", "value")
_STATUSES = {
    **dict.fromkeys(("online", "connected", "ready", "up", "true", "1"), True),
    **dict.fromkeys(("offline", "disconnected", "lost", "down", "false", "0", ""), False),
}
_decode = msgspec.json.Decoder().decode


def read_json(payload: bytes) -> Any:
    try:
        return _decode(payload)
    except (ValueError, RecursionError) as error:
        problem = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    try:
        # Many devices write NaN, a byte order mark, or the zero that ends a string in C.
        content = json.loads(payload.rstrip(b"\0").decode("utf-8-sig"))
        msgspec.json.encode(content)
    except (ValueError, RecursionError):
        raise RefusalError("malformed", escape(problem[:200]) if payload else "it is empty") from None
    return content


def read_bare(payload: bytes) -> Any:
    """JSON, or else a word without quotes."""
    if payload.lstrip()[:1] in (b"{", b"[", b'"'):
        return read_json(payload)
    return payload[: limits.NAME_LENGTH + 1].decode(errors="replace").strip("\0 \t\r\n")


def objects_in(content: Any) -> list[Fields]:
    """One object or a list of them, with nested keys as `outer.inner`."""
    objects = content if isinstance(content, list) else [content]
    if not objects or not all(isinstance(each, dict) for each in objects):
        raise RefusalError(
            "malformed",
            f"expected a JSON object, got {quote(content)}; "
            "if each tag has a topic, put {channel} in --topic",
        )
    return [_flat(each, "", _DEEPEST) if dict in map(type, each.values()) else each for each in objects]


def _flat(fields: Fields, prefix: str, depth: int) -> Fields:
    flat: Fields = {}
    for key, value in fields.items():
        if isinstance(value, dict) and depth:
            flat |= _flat(value, f"{prefix}{key}.", depth - 1)
        else:
            flat[prefix + key] = value
    return flat


def key_among(keys: Sequence[str], wanted: Sequence[str]) -> str | None:
    """The key that spells the earliest of the `wanted` words."""
    spelt = {plain(key): key for key in reversed(keys)}
    return next((spelt[word] for word in wanted if word in spelt), None)


def read_time(stamp: object, arrived: float, settings: Settings) -> float:
    if isinstance(stamp, str) and (number := as_number(stamp)) == number:
        stamp = number
    if isinstance(stamp, str):
        return checked_time(_date(stamp), arrived, settings)
    if type(stamp) not in (int, float) or not math.isfinite(number := as_number(stamp)):
        raise RefusalError("malformed", f"the time {quote(stamp)} is neither a number nor a date")
    assert isinstance(stamp, int | float)
    time = stamp / _PER_SECOND[settings.time_unit]
    if time > limits.TIME_SECONDS or (settings.time_unit != "s" and time < arrived / 100):
        for unit, scale in _PER_SECOND.items():
            if arrived / 2 < number / scale < arrived * 2:
                cure = f"give --time-unit {unit}"
                raise RefusalError("unfit", f"the time {stamp!r} is not in {settings.time_unit}; {cure}")
    return checked_time(time, arrived, settings)


def checked_time(time: float, arrived: float, settings: Settings) -> float:
    if not abs(time) <= limits.TIME_SECONDS:
        raise RefusalError("unfit", f"{time:g} s is no likely time; check the source's clock and its unit")
    if time - arrived > settings.max_future:
        raise RefusalError(
            "future",
            f"it is stamped {time - arrived:,.0f} s after it arrived, above the limit of "
            f"{settings.max_future:,.0f} s; check the source's clock, or raise --max-future",
        )
    return time


def _date(text: str) -> float:
    try:
        date = datetime.fromisoformat(text.strip())
    except ValueError:
        example = "write it as 2026-03-14T11:40:00Z, or as a number"
        raise RefusalError("malformed", f"the time {quote(text)} cannot be read; {example}") from None
    if date.tzinfo is None:
        cure = "end it with Z or an offset, or give --time-unit arrival"
        raise RefusalError("unfit", f"the time {quote(text)} names no zone; {cure}")
    return date.timestamp()


def is_good(quality: object) -> bool:
    """Classic OPC's good codes are 192 to 255. 0 is bad there and good in OPC UA, so it is not trusted."""
    code = as_number(quality)
    return quality is None or code == 1 or 192 <= code <= 255 or bool(_GOOD.match(str(quality)))


def read_status(payload: bytes) -> bool:
    """Whether a source says that it is online."""
    word = read_bare(payload)
    if isinstance(word, dict) and (key := key_among(list(word), _STATUS_KEYS)):
        word = word[key]
    if (online := _STATUSES.get(str(word).lower())) is None:
        raise RefusalError("malformed", f"the status {quote(word)} is neither online nor offline")
    return online
