"""What the rules know of an asset, and the block of samples that adds to it."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from modewatch.core.stored import Count, Period, Time
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.base.interface import Estimates
from modewatch_schemas.event import CalibrationChange, Drift, Misfit, SensorState, Unwatched
from modewatch_schemas.fields import UNKNOWN_MODE

MOST_DRIFTS = 32
"""That are kept, so that they fit in a checkpoint."""

_WINDOWS_WAITED_FOR = 3
_ROUNDING = 0.1
"""A time this share of a period after a sample is that sample's time."""


class ModeNamed(NamedTuple):
    at: int
    mode: str
    switched_at: float
    misfits: list[Misfit] | None = None
    diagnosis: str | None = None


class SensorNoted(NamedTuple):
    at: int
    channel: str
    state: SensorState


class Noted(NamedTuple):
    at: int
    event: Drift | CalibrationChange | Unwatched


Note = ModeNamed | SensorNoted | Noted


class Block(msgspec.Struct, gc=False):
    """Consecutive samples from index `first`. `read` marks those with a reading; None means all."""

    first: int
    u: Floats
    y: Floats
    estimates: Estimates
    read: Flags | None

    def last_reading(self, index: int) -> int | None:
        if self.read is None or self.read[index - self.first]:
            return index
        rows = np.flatnonzero(self.read[: index - self.first])
        return self.first + int(rows[-1]) if len(rows) else None

    def first_readings(self) -> list[int]:
        """The block's first reading, and each one that follows a sample without."""
        if self.read is None:
            return [self.first]
        starts: list[int] = (self.first + np.flatnonzero(self.read & np.r_[True, ~self.read[:-1]])).tolist()
        return starts


class Change(msgspec.Struct, frozen=True):
    """How the present mode was entered."""

    previous: str
    noticed_at: Time
    direct: bool
    """False across a fresh start, when other modes may have come between."""
    lasted: Time | None
    """The length of the previous stay, if both its ends were seen."""


class Facts(msgspec.Struct, omit_defaults=True):
    """The present is sample `index` after `anchor`. The past is kept as times, which outlast an anchor."""

    anchor: Time = 0.0
    period: Period = 1.0
    index: Count = 0
    heard_at: Time | None = None
    """The time of the latest reading. None until the first sample."""
    window_seconds: Time = 0.0
    mode: str | None = None
    """None from a fresh start until the observer names a mode."""
    mode_before_start: str | None = None
    entered_at: Time = 0.0
    change: Change | None = None
    faults: dict[str, SensorState] = msgspec.field(default_factory=dict)
    switches: dict[str, list[Time]] = msgspec.field(default_factory=dict)
    """For each rule that counts switches, the times of the latest."""
    misfits: list[Misfit] | None = None
    diagnosis: str | None = None
    """These two tell of the present `unknown`."""
    drifts: tuple[Drift, ...] = ()
    calibration: CalibrationChange | None = None
    blindness: Unwatched | None = None

    @property
    def now(self) -> float:
        return self.anchor + self.index * self.period

    @property
    def wait_for_window(self) -> float:
        """A source that sends long windows is quiet between them, and no worse for it until this long."""
        return _WINDOWS_WAITED_FOR * self.window_seconds

    @property
    def saw_entry(self) -> bool:
        """Whether `entered_at` is when the machine entered its mode, and not when we began to see it."""
        return self.change is not None and self.change.direct and self.change.previous != UNKNOWN_MODE

    def index_of(self, time: float) -> int:
        """The first sample at or after a time."""
        return math.ceil((time - self.anchor) / self.period - _ROUNDING)

    def has_reached(self, time: float) -> bool:
        return self.index >= self.index_of(time)

    def start_afresh(self, anchor: float, period: float) -> None:
        self.anchor, self.period, self.index = anchor, period, 0
        if self.heard_at is None or self.heard_at >= anchor:
            self.heard_at = anchor - period
        self.mode, self.mode_before_start, self.change = None, self.mode or self.mode_before_start, None
        self.switches = {rule: [t for t in times if t < anchor] for rule, times in self.switches.items()}

    def take(self, note: Note) -> None:
        if isinstance(note, SensorNoted):
            self.faults[note.channel] = note.state
            if note.state == "ok":
                del self.faults[note.channel]
        elif isinstance(note, Noted):
            self._take_event(note.event)
        elif note.mode != self.mode:
            previous = self.mode or self.mode_before_start
            if previous is not None and previous != note.mode:
                seen = self.saw_entry and note.mode != UNKNOWN_MODE
                lasted = max(note.switched_at - self.entered_at, 0.0) if seen else None
                self.change = Change(previous, self.now, self.mode is not None, lasted)
            self.mode, self.entered_at = note.mode, note.switched_at
            self.misfits, self.diagnosis = note.misfits, note.diagnosis

    def forget_calibration(self) -> None:
        self.drifts, self.calibration = (), None

    def _take_event(self, event: Drift | CalibrationChange | Unwatched) -> None:
        if isinstance(event, Drift):
            others = (
                each for each in self.drifts if (each.mode, each.channel) != (event.mode, event.channel)
            )
            self.drifts = (*others, *[event] * (not event.ended))[-MOST_DRIFTS:]
        elif isinstance(event, CalibrationChange):
            self.calibration = event
        elif event.cause != "no_data":
            self.blindness = event if event.until is None else None
