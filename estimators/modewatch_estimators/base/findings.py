"""What an estimator reports. Times are sample indices, counted from the observer's start."""

from dataclasses import dataclass

from modewatch_schemas.event import SensorState

UNKNOWN = -1
"""In place of a mode's index: the samples fit none of the modes."""

UNDECIDED = -2
"""In place of a mode's index: it cannot be told yet, or was not given."""


@dataclass(frozen=True, slots=True)
class Switch:
    """A mode was named at sample `index`. It began at `switched`, which may fall between samples."""

    index: int
    mode: int
    switched: float
    detected: int
    confidence: float | None = None
    evidence: tuple[int, ...] | None = None
    """The outputs that gave the evidence, strongest first."""
    guaranteed: bool | None = None
    between: tuple[float, float] | None = None
    """The earliest and the latest that the switch can have been."""


@dataclass(frozen=True, slots=True)
class SensorFinding:
    """A channel has been in `state` from `since`. Channels count the inputs first, then the outputs."""

    index: int
    channel: int
    state: SensorState
    since: int


@dataclass(frozen=True, slots=True)
class Contradiction:
    """These outputs lie outside the set that the model and its bounds allow."""

    index: int
    outputs: tuple[int, ...]


Finding = Switch | SensorFinding | Contradiction
