"""What an estimator reports. Times are sample indices, counted from the observer's start."""

from dataclasses import dataclass
from typing import NamedTuple

from modewatch_schemas.event import CalibrationState, DecidedBy, SensorState

UNKNOWN = -1
"""In place of a mode's index: the samples fit none of the modes."""

UNDECIDED = -2
"""In place of a mode's index: it cannot be told yet, or was not given."""


class Misfit(NamedTuple):
    """An output that does not do what the model expects, in its own units."""

    output: int
    seen: float
    expected: float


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
    decided_by: DecidedBy | None = None
    misfits: tuple[Misfit, ...] = ()
    """For UNKNOWN, the worst first."""
    diagnosis: str | None = None
    """For UNKNOWN, the likely cause in a few words."""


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


@dataclass(frozen=True, slots=True)
class Drift:
    """In a mode, an output lies `shift` from the asset's `baseline`. If `ended`, it has come back."""

    index: int
    mode: int
    output: int
    shift: float
    baseline: float
    ended: bool = False


@dataclass(frozen=True, slots=True)
class CalibrationStatus:
    """How far the asset's calibration has come, and the outputs that trouble it. Repeating it is harmless."""

    index: int
    state: CalibrationState
    outputs: tuple[int, ...] = ()


Finding = Switch | SensorFinding | Contradiction | Drift | CalibrationStatus
