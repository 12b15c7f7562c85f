"""What a monitor returns for a window."""

import math
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from modewatch.core.monitor.watch import Watch
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_estimators.base.interface import Estimates
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import ESTIMATE_FORMAT, Estimate
from modewatch_schemas.event import CalibrationState, Event


class Counts(msgspec.Struct, gc=False):
    """How windows fitted into their asset's time line. The last four count samples or values."""

    applied: int = 0
    repeated: int = 0
    overlapping: int = 0
    late: int = 0
    backfill: int = 0
    """Those of the late ones that lie more than an outage behind the live data."""
    jittered: int = 0
    reordered: int = 0
    gaps: int = 0
    restarts: int = 0
    samples: int = 0
    gap_samples: int = 0
    missing_values: int = 0
    judged: int = 0

    def add(self, other: "Counts") -> None:
        self.applied += other.applied
        self.samples += other.samples
        self.judged += other.judged
        # Most windows have nothing else to count, and a worker adds up every one.
        if other != Counts(other.applied, samples=other.samples, judged=other.judged):
            for name in {*self.__struct_fields__} - {"applied", "samples", "judged"}:
                setattr(self, name, getattr(self, name) + getattr(other, name))


class Track(msgspec.Struct, frozen=True):
    """The estimates for consecutive samples. Row k is sample `first + k` after the anchor."""

    watch: Watch
    asset: str
    anchor: float
    first: int
    rows: Estimates
    u: Floats
    y: Floats
    judged: Flags | None = None
    """Which samples were really judged. None means all."""
    judged_before: int = 0
    calibration: Sequence[tuple[int, CalibrationState]] = ()
    """Its state, from each of these samples on."""
    gap: int = 0
    """The samples that were absent just before."""

    def times(self) -> Floats:
        return self.anchor + np.arange(self.first, self.first + len(self.rows.mode)) * self.watch.period

    def estimate(self, row: int) -> Estimate:
        watch, rows, index = self.watch, self.rows, self.first + row
        model, calibration, possible = watch.model, None, None
        judged = self.judged_before + (row + 1 if self.judged is None else int(self.judged[: row + 1].sum()))
        for since, state in self.calibration:
            calibration = state if since <= index else calibration
        if watch.estimator.proves_modes:
            possible = [name for name, can in zip(model.modes, rows.possible[row], strict=True) if can]
        lo = _by_name(model.states, rows.lo[row].tolist())
        return Estimate(
            format=ESTIMATE_FORMAT,
            asset=self.asset,
            time=self.anchor + index * watch.period,
            mode=watch.mode_names[rows.mode.item(row)],
            valid=rows.valid.item(row),
            interval=watch.estimator.interval if {*lo.values()} - {None} else "none",
            state=_by_name(model.states, rows.state[row].tolist()),
            lo=lo,
            hi=_by_name(model.states, rows.hi[row].tolist()),
            possible_modes=possible,
            model=watch.model_id,
            readings=_by_name(watch.channels, self.u[row].tolist() + self.y[row].tolist()),
            expected=_by_name(model.outputs, rows.expected[row].tolist()) if rows.expected.size else None,
            calibration=calibration,
            period=watch.period,
            every=watch.estimate_stride * watch.period,
            watched=judged * watch.period,
        )

    def due_rows(self) -> Sequence[int]:
        """The rows to publish. They depend on the sample's index, not on how the stream was cut."""
        stride = self.watch.estimate_stride
        due = range(-self.first % stride, len(self.rows.mode), stride)
        # A slow source may never hit a due sample, so the first after a gap stands in for one that it hid.
        return [0, *due] if 0 < self.first % stride <= self.gap else due


def _by_name(names: list[str], numbers: list[float]) -> dict[str, float | None]:
    pairs = zip(names, numbers)  # noqa: B905 (the keyword would double the cost)
    if math.isfinite(sum(numbers)):
        return dict(pairs)
    return {name: value if math.isfinite(value) else None for name, value in pairs}


class Outcome(msgspec.Struct):
    """The events and alarms in order, the estimates for every new sample, and what became of the window."""

    events: list[Event] = msgspec.field(default_factory=list)
    tracks: list[Track] = msgspec.field(default_factory=list)
    counts: Counts = msgspec.field(default_factory=Counts)
    alarms: list[Alarm] = msgspec.field(default_factory=list)

    def estimates(self) -> Iterator[Estimate]:
        """The estimates that are due at the watch's `estimate_interval`."""
        for track in self.tracks:
            for row in track.due_rows():
                yield track.estimate(row)
