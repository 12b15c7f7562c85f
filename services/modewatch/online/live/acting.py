"""From an operator's request to the action that goes on record."""

import secrets
from typing import Any

import msgspec

from modewatch.core.spreadsheet import inert
from modewatch.core.wording import duration
from modewatch.online.history.periods import parse_time
from modewatch_schemas.action import ACTION_FORMAT, Action, Label
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError, quote
from modewatch_schemas.fields import UNKNOWN_MODE, Name

LONGEST = {"shelve": 7 * 86_400, "out_of_service": 366 * 86_400}

_KEYS = {
    "acknowledge": {"alarm_id"},
    "judge": {"alarm_id", "verdict"},
    "shelve": {"alarm_id", "rule", "channel", "until", "seconds"},
    "unshelve": {"alarm_id", "rule", "channel"},
    "out_of_service": {"start", "until", "seconds"},
    "return_to_service": {"start"},
    "retire": set(),
    "reset_calibration": set(),
    "label": {"alarm_id", "mode", "stretches"},
    "unlabel": {"label_id"},
}
"""What each type takes, beside `asset` and `comment`."""


class ActionRequest(msgspec.Struct, forbid_unknown_fields=True, omit_defaults=True):
    """Who and when are not the client's to say. An `alarm_id` stands for its asset, rule and channel."""

    type: str
    asset: Name | None = None
    comment: str = ""
    alarm_id: Name | None = None
    verdict: bool | None = None
    rule: Name | None = None
    channel: Name | None = None
    start: float | str | None = None
    until: float | str | None = None
    seconds: float | None = None
    mode: str | None = None
    stretches: list[tuple[float | str, float | str]] | None = None
    label_id: Name | None = None


def make_action(request: ActionRequest, alarm: Alarm | None, user: str, now: float) -> Action:
    fields: dict[str, Any] = msgspec.to_builtins(request)
    if request.type not in _KEYS:
        raise InputError(f"type is {quote(request.type)}; choose from {', '.join(_KEYS)}")
    if extra := sorted(fields.keys() - _KEYS[request.type] - {"type", "asset", "comment"}):
        raise InputError(f"{request.type} takes no `{extra[0]}`")
    if alarm is not None:
        about = {"asset": alarm.asset, "rule": alarm.rule, "channel": alarm.channel}
        if wrong := [key for key, value in about.items() if fields.get(key, value) != value]:
            raise InputError(f"that alarm has another {wrong[0]}; leave `{wrong[0]}` out")
        fields |= about
    if request.start is not None:
        fields["start"] = parse_time(request.start, "start")
    if request.mode is not None:
        fields["mode"] = request.mode.strip()
    if request.stretches is not None:
        fields["stretches"] = [
            [parse_time(time, "a stretch's time") for time in each] for each in request.stretches
        ]
    if request.type in LONGEST:
        fields["until"] = _end(request, fields.setdefault("start", now), now)
    try:
        header = {"format": ACTION_FORMAT, "id": secrets.token_hex(16), "user": user, "time": now}
        action: Action = msgspec.convert(fields | header, Action)
    except msgspec.ValidationError as error:
        problem = str(error).replace("Object missing required field", "give")
        raise InputError(f"{request.type}: {problem}") from None
    return action


def check_label(label: Label, newest_sample: float) -> None:
    if label.mode == UNKNOWN_MODE:
        raise InputError(f"the name {UNKNOWN_MODE} is for what fits no mode; say what the machine was doing")
    # In the export it would get a guarding apostrophe, and come back under another name.
    if not label.mode.isprintable() or inert(label.mode) != label.mode:
        raise InputError("a mode's name is one line of text, and does not begin with =, +, - or @")
    for start, end in label.stretches:
        if start >= end:
            raise InputError("a stretch must end after it starts")
        if start > max(newest_sample, label.time):
            raise InputError("a stretch lies in the future; check its date and its zone")


def _end(request: ActionRequest, start: float, now: float) -> float:
    longest = duration(LONGEST[request.type])
    if (request.until is None) == (request.seconds is None):
        raise InputError(
            f"{request.type} is for a limited time, of up to {longest}; give either `until` or `seconds`"
        )
    until = start + (request.seconds or 0) if request.until is None else parse_time(request.until, "until")
    if until <= max(start, now):
        raise InputError("the end must lie after the start, and in the future")
    if until - start > LONGEST[request.type] + 1:
        raise InputError(f"{request.type} lasts {longest} at most")
    return until
