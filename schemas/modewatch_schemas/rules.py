"""Alarm rules, as a fleet file gives them. Every duration is in seconds of sample time."""

from typing import Annotated, Literal

import msgspec

from modewatch_schemas.alarm import Severity
from modewatch_schemas.fields import Name, NonNegative, Section

Labels = dict[Name, Name]
Names = Name | list[Name]

_Delay = Annotated[float, msgspec.Meta(ge=0, le=1e9)]
_Seconds = Annotated[float, msgspec.Meta(gt=0, le=1e9)]


class _Rule(Section, frozen=True, kw_only=True, tag_field="when"):
    name: Name | None = None
    severity: Severity = "warning"
    on_delay: _Delay = 0.0
    off_delay: _Delay = 0.0
    labels: Labels = msgspec.field(default_factory=dict)
    advice: Annotated[str, msgspec.Meta(min_length=1, max_length=1000)] | None = None

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class InMode(_Rule, frozen=True, kw_only=True, tag="in_mode"):
    """From entering one of these modes until leaving them."""

    mode: Names


class Transition(_Rule, frozen=True, kw_only=True, tag="transition"):
    """A change from one of these modes to one of those. A side that is left out matches any mode."""

    source: Names | None = msgspec.field(default=None, name="from")
    to: Names | None = None


class ForbiddenTransition(_Rule, frozen=True, kw_only=True, tag="forbidden_transition"):
    """A change that `allowed` does not list for the mode that was left. By default, the model's `next`."""

    allowed: dict[Name, Names] | None = None


class TooManySwitches(_Rule, frozen=True, kw_only=True, tag="too_many_switches"):
    """More than so many changes of mode `within` a time. With `to`, only changes to those modes count."""

    more_than: Annotated[int, msgspec.Meta(ge=1, le=1000)]
    within: _Seconds
    to: Names | None = None


class TooLong(_Rule, frozen=True, kw_only=True, tag="too_long"):
    """One stay in a mode has lasted `seconds`."""

    mode: Names
    seconds: _Seconds


class TooShort(_Rule, frozen=True, kw_only=True, tag="too_short"):
    """A stay in a mode ended after less than `seconds`."""

    mode: Names
    seconds: _Seconds


class Limit(_Rule, frozen=True, kw_only=True, tag="limit"):
    """A channel's reading is beyond a limit, or a state is: by its estimate, possibly, or certainly."""

    state: Name | None = None
    channel: Name | None = None
    mode: Names | None = None
    """The limit holds in these modes only."""
    above: float | None = None
    below: float | None = None
    certainty: Literal["estimate", "possibly", "certainly"] = "estimate"
    deadband: NonNegative = 0.0


class SensorFault(_Rule, frozen=True, kw_only=True, tag="sensor_fault"):
    """A channel is frozen or dead. Each channel has an alarm of its own."""

    channel: Names | None = None


class Silent(_Rule, frozen=True, kw_only=True, tag="silent"):
    """No output has had a reading for `seconds`."""

    seconds: _Seconds | None = None


class Blind(_Rule, frozen=True, kw_only=True, tag="blind"):
    """The asset sends data that cannot be judged."""


class Drift(_Rule, frozen=True, kw_only=True, tag="drift"):
    """An output has moved from the asset's baseline, in one of these modes. Each has an alarm of its own."""

    channel: Names | None = None
    mode: Names | None = None


class Calibration(_Rule, frozen=True, kw_only=True, tag="calibration"):
    """The asset cannot be calibrated, or its baseline lies far from those of the training machines."""


Rule = (
    InMode
    | Transition
    | ForbiddenTransition
    | TooManySwitches
    | TooLong
    | TooShort
    | Limit
    | SensorFault
    | Silent
    | Blind
    | Drift
    | Calibration
)
