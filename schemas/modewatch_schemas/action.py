"""What an operator does about an asset. Times are Unix seconds, by the clock on the wall."""

from typing import Annotated

import msgspec

from modewatch_schemas import limits
from modewatch_schemas.errors import InputError
from modewatch_schemas.fields import Name, check_format

ACTION_FORMAT = 1
MOST_STRETCHES = 1000

_Time = Annotated[float, msgspec.Meta(ge=0, le=limits.TIME_SECONDS)]
_SampleTime = Annotated[float, msgspec.Meta(gt=-limits.TIME_SECONDS, lt=limits.TIME_SECONDS)]


class _Action(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    format: int
    id: Name
    asset: Name
    user: Name
    time: _Time
    comment: Annotated[str, msgspec.Meta(max_length=2000)] = ""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Acknowledge(_Action, frozen=True, kw_only=True, tag="acknowledge"):
    """Somebody has seen the alarm."""

    alarm_id: Name


class Judge(_Action, frozen=True, kw_only=True, tag="judge"):
    """The alarm was true, or false."""

    alarm_id: Name
    verdict: bool


class Shelve(_Action, frozen=True, kw_only=True, tag="shelve"):
    """A rule's alarms notify nobody `until` then. Without a `channel`, that holds for all of them."""

    rule: Name
    channel: Name | None = None
    until: _Time


class Unshelve(_Action, frozen=True, kw_only=True, tag="unshelve"):
    """End a shelf early. Without a `channel`, all those of the rule."""

    rule: Name
    channel: Name | None = None


class OutOfService(_Action, frozen=True, kw_only=True, tag="out_of_service"):
    """No alarm of the asset notifies anybody from `start` to `until`."""

    start: _Time
    until: _Time


class ReturnToService(_Action, frozen=True, kw_only=True, tag="return_to_service"):
    """End the time out of service that has this `start`, running or planned. Without one, end them all."""

    start: _Time | None = None


class Retire(_Action, frozen=True, kw_only=True, tag="retire"):
    """The machine is gone: clear its alarms and forget it."""


class ResetCalibration(_Action, frozen=True, kw_only=True, tag="reset_calibration"):
    """Measure the machine's baseline anew, as after an overhaul."""


class Label(_Action, frozen=True, kw_only=True, tag="label"):
    """The asset was in `mode` during these stretches: each a start and an end, by the asset's own clock."""

    mode: Name
    stretches: Annotated[
        list[tuple[_SampleTime, _SampleTime]], msgspec.Meta(min_length=1, max_length=MOST_STRETCHES)
    ]


class Unlabel(_Action, frozen=True, kw_only=True, tag="unlabel"):
    """Take back the label whose `id` this is."""

    label_id: Name


Action = (
    Acknowledge
    | Judge
    | Shelve
    | Unshelve
    | OutOfService
    | ReturnToService
    | Retire
    | ResetCalibration
    | Label
    | Unlabel
)

_decoder: msgspec.json.Decoder[Action] = msgspec.json.Decoder(Action)


def encode_action(action: Action) -> bytes:
    return msgspec.json.encode(action)


def decode_action(data: bytes) -> Action:
    try:
        action = _decoder.decode(data)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"not an action: {error}") from None
    check_format(action.format, ACTION_FORMAT, "action")
    return action
