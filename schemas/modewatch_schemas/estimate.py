"""An estimate: an asset's mode and state at one sample."""

from typing import Literal

import msgspec

from modewatch_schemas.event import CalibrationState

ESTIMATE_FORMAT = 1

Interval = Literal["guaranteed", "statistical", "none"]


class Estimate(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`mode` is null while it cannot be told. A value is null where nothing is known of it."""

    format: int
    asset: str
    time: float
    mode: str | None
    valid: bool
    interval: Interval
    state: dict[str, float | None]
    lo: dict[str, float | None]
    hi: dict[str, float | None]
    possible_modes: list[str] | None = None
    model: str | None = None
    """A short fingerprint of the model."""
    readings: dict[str, float | None] | None = None
    expected: dict[str, float | None] | None = None
    """The outputs as the model predicted them."""
    calibration: CalibrationState | None = None
    period: float | None = None
    every: float | None = None
    """The seconds between estimates."""
    watched: float | None = None
    """The seconds of this asset's samples that have been judged, ever."""
