"""Events: what happened to an asset. Times are seconds on the asset's own clock."""

from typing import Literal, get_args

import msgspec

EVENT_FORMAT = 1

RestartReason = Literal["gap", "clock_went_back", "model_changed", "damaged_checkpoint", "calibration_reset"]
SensorState = Literal["frozen", "dead", "ok"]
DecidedBy = Literal["paper", "look-back"]
CalibrationState = Literal["calibrating", "calibrated", "misfit", "outlier"]
CALIBRATION_TROUBLE = ("misfit", "outlier")
OpinionSource = Literal["candidate", "status"]
UnwatchedCause = Literal["no_data", "sparse", "inputs_missing", "undecided", "sensors_faulty", "unusable"]


class _Event(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True, tag_field="type"):
    format: int
    id: str
    asset: str
    estimator: str
    model: str | None = None
    """A short fingerprint of the model."""


class Misfit(msgspec.Struct, frozen=True):
    """A channel that does not do what the model expects, in its own units."""

    channel: str
    seen: float
    expected: float


class ModeChange(_Event, frozen=True, kw_only=True, tag="mode_change"):
    """The asset is in a new mode. `previous` is null for its first."""

    previous: str | None
    mode: str
    switched_at: float
    detected_at: float
    identified_at: float
    confidence: float | None = None
    evidence: list[str] | None = None
    guaranteed: bool | None = None
    switched_between: tuple[float, float] | None = None
    decided_by: DecidedBy | None = None
    misfits: list[Misfit] | None = None
    """For `unknown`: the worst channel first."""
    diagnosis: str | None = None
    """For `unknown`: the likely cause, for a person to read."""


class SensorChange(_Event, frozen=True, kw_only=True, tag="sensor"):
    """A channel froze, died, or works again. It has been so from `since`."""

    channel: str
    state: SensorState
    since: float
    time: float


class OutOfBounds(_Event, frozen=True, kw_only=True, tag="out_of_bounds"):
    """A measurement lies outside what the model and its bounds allow, so one of them is wrong."""

    channels: list[str]
    time: float


class Restart(_Event, frozen=True, kw_only=True, tag="restart"):
    """The asset's observer started afresh."""

    reason: RestartReason
    time: float


class Drift(_Event, frozen=True, kw_only=True, tag="drift"):
    """In one mode, a channel lies `shift` from the asset's own `baseline`. If `ended`, it has come back."""

    mode: str
    channel: str
    shift: float
    baseline: float
    time: float
    ended: bool = False


class CalibrationChange(_Event, frozen=True, kw_only=True, tag="calibration"):
    """The asset cannot be calibrated, or lies far from the machines that the model knows, or no longer."""

    state: CalibrationState
    channels: list[str]
    time: float


class Unwatched(_Event, frozen=True, kw_only=True, tag="unwatched"):
    """The asset has not been judged from `since`. A second event, with `until`, says when that ended."""

    cause: UnwatchedCause
    since: float
    time: float
    until: float | None = None
    detail: str | None = None


class Disagreement(_Event, frozen=True, kw_only=True, tag="disagreement"):
    """From `since` the live model says `mode`, and `source` says `other`. A second event has `until`."""

    source: OpinionSource
    mode: str
    other: str
    since: float
    time: float
    until: float | None = None
    candidate: str | None = None
    """The fingerprint of the candidate model."""


Event = (
    ModeChange | SensorChange | OutOfBounds | Restart | Drift | CalibrationChange | Unwatched | Disagreement
)
EVENT_TYPES = [kind.__struct_config__.tag for kind in get_args(Event)]


def event_time(event: Event) -> float:
    """The newest sample that was needed for an event."""
    return event.identified_at if isinstance(event, ModeChange) else event.time
