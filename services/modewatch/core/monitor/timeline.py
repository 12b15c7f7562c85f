"""Where a window belongs in its asset's time: an anchor, and a whole number of samples after it."""

import math
from typing import Literal, NamedTuple

import msgspec

from modewatch.core.monitor.outcome import Counts
from modewatch.core.monitor.watch import Watch
from modewatch.core.stored import Count, Time

_HOLES_KEPT = 8
_PATIENCE = 3


class Placement(NamedTuple):
    """Before using a window: start afresh, or step through `gap` missing samples, or drop `skip` rows."""

    fresh: Literal["first", "gap", "clock_went_back"] | None = None
    gap: int = 0
    skip: int = 0


_IN_ORDER = Placement()


class Timeline(msgspec.Struct, omit_defaults=True):
    """Sample k is at `anchor + k * period`, and `next` is the first that has not been used."""

    anchor: Time | None = None
    next: Count = 0
    latest_start: Time | None = None
    latest_index: Count = 0
    """The latest window's own start, and where it was put. Its jitter must not hide that it came twice."""
    holes: list[tuple[float, float]] = msgspec.field(default_factory=list)
    """The latest and the longest stretches that were passed over. A window in one is late, not repeated."""
    windows_since_hole: Count = 0
    strays: Count = 0
    """Windows in a row that fell in a hole."""
    patience: Count = _PATIENCE
    abandoned_at: Time | None = None

    def end(self, period: float) -> float:
        """The time of the next sample."""
        return -math.inf if self.anchor is None else self.anchor + self.next * period

    def lead(self, start: float, rows: int, watch: Watch) -> int:
        """How many samples after the expected one a window starts, with jitter taken out."""
        if self.anchor is None:
            return 0
        if start == self.latest_start:
            return self.latest_index - self.next
        lead = (start - self.anchor) / watch.period - self.next
        # Beyond three quarters of its length, a window is its neighbour and not a jittered self.
        if abs(lead) <= min(watch.jitter, 0.75 * rows):
            return 0
        return round(max(-1e18, min(lead, 1e18)))

    def place(self, start: float, rows: int, watch: Watch, counts: Counts) -> Placement | None:
        """Move on past a window, or return None for one that holds nothing new."""
        end = self.end(watch.period)
        if abs(start - end) <= watch.rounding and start != self.latest_start:
            return self._go_on(start, rows, 0)
        lead = self.lead(start, rows, watch)
        if self.anchor is None or lead > watch.max_gap:
            fresh = Placement("first" if self.anchor is None else "gap")
            counts.gaps += self.anchor is not None
            self._jump(start, watch)
            self._pass_over(end, start)
            self._anchor_at(start, rows)
            return fresh
        if lead <= -rows:
            return self._place_old(start, rows, watch, counts)
        counts.jittered += abs(start - end - lead * watch.period) > watch.rounding
        counts.overlapping += lead < 0
        if lead > 0:
            counts.gaps += 1
            counts.gap_samples += lead
            self._pass_over(end, end + lead * watch.period)
        return self._go_on(start, rows, lead)

    def _go_on(self, start: float, rows: int, lead: int) -> Placement:
        self.latest_start, self.latest_index = start, self.next + lead
        self.next += lead + rows
        self.windows_since_hole += lead <= 0
        self.strays = 0
        return Placement(gap=max(lead, 0), skip=max(-lead, 0)) if lead else _IN_ORDER

    def _anchor_at(self, start: float, rows: int) -> None:
        self.anchor, self.next, self.latest_start, self.latest_index = start, rows, start, 0

    def _jump(self, start: float, watch: Watch) -> None:
        """Be slower to go back each time that the abandoned time turns out to be alive after all.

        That happens where a gateway mixes a backlog with live data, and the live data must win.
        """
        resumes = (
            self.abandoned_at is not None and -1 < (start - self.abandoned_at) / watch.period <= watch.max_gap
        )
        self.patience = min(self.patience * 4, 1 << 30) if resumes else _PATIENCE

    def _pass_over(self, begin: float, end: float) -> None:
        self.holes.append((begin, end))
        if len(self.holes) > 2 * _HOLES_KEPT:
            self.holes.remove(min(self.holes[:-_HOLES_KEPT], key=lambda hole: hole[1] - hole[0]))
        self.windows_since_hole, self.strays = 1, 0

    def _place_old(self, start: float, rows: int, watch: Watch, counts: Counts) -> Placement | None:
        middle = start + rows / 2 * watch.period
        hole = next((i for i, (begin, end) in enumerate(self.holes) if begin < middle < end), None)
        if hole is None:
            self.strays = 0
            counts.repeated += 1
            return None
        self.strays += 1
        if not self._jump_was_wrong(hole, start, rows, watch):
            counts.late += 1
            return None
        begin = self.holes[hole][0]
        del self.holes[hole:]
        self._pass_over(begin, start)
        self.abandoned_at = self.end(watch.period)
        self._anchor_at(start, rows)
        return Placement("clock_went_back")

    def _jump_was_wrong(self, hole: int, start: float, rows: int, watch: Watch) -> bool:
        """Whether the stream goes on inside a hole, so that a bad timestamp made that hole."""
        still_refused = (self.holes[hole][1] - start) / watch.period - rows
        far = still_refused > watch.max_gap
        lone = hole == len(self.holes) - 1 and self.windows_since_hole == 1
        if far and lone and self.patience == _PATIENCE:
            return True
        return self.strays >= self.patience and (far or (lone and still_refused >= rows))
