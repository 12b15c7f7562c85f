"""Where a window belongs in its asset's time: an anchor, and a whole number of samples after it."""

import math
from typing import Literal, NamedTuple

import msgspec

from modewatch.core.monitor.outcome import Counts
from modewatch.core.monitor.watch import Watch
from modewatch.core.stored import Count, Time

_HOLES_KEPT = 8
_PATIENCE = 3
"""The windows in a row that make a clock jump."""
_CONFIRMED = 2
_CLOCK_TOLERANCE = 300.0
"""Data that is sent within these seconds of its own time is live, and has its time right."""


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
    """While it is 1, the latest hole may be the work of one bad timestamp."""
    strays: Count = 0
    """Windows in a row that fell in a hole."""
    abandoned_at: Time | None = None
    """Where the stream stood when it was last taken back."""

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

    def place(
        self, start: float, rows: int, watch: Watch, counts: Counts, sent_at: float | None = None
    ) -> Placement | None:
        """Move on past a window, or return None for one that holds nothing new."""
        end = self.end(watch.period)
        if abs(start - end) <= watch.rounding and start != self.latest_start:
            return self._go_on(start, rows, 0)
        lead, is_live = self.lead(start, rows, watch), _is_live(start, rows, sent_at, end, watch)
        if self.anchor is None or lead > watch.max_gap:
            fresh = Placement("first" if self.anchor is None else "gap")
            counts.gaps += self.anchor is not None
            self._pass_over(end, start, is_sure=self._resumes(start, watch) or is_live)
            self._anchor_at(start, rows)
            return fresh
        if lead <= -rows:
            ran_ahead = sent_at is not None and end > sent_at + _CLOCK_TOLERANCE and is_live
            return self._place_old(start, rows, watch, counts, ran_ahead)
        counts.jittered += abs(start - end - lead * watch.period) > watch.rounding
        counts.overlapping += lead < 0
        if lead > 0:
            counts.gaps += 1
            counts.gap_samples += lead
            self._pass_over(end, end + lead * watch.period, is_sure=is_live)
        return self._go_on(start, rows, lead)

    def confirm(self) -> None:
        """Take the latest window's time to be right, whatever comes next."""
        self.windows_since_hole = _CONFIRMED

    def anchor_anew(self, rows: int, period: float) -> None:
        """Count from the first of the latest `rows` samples, for an observer that starts there."""
        first, self.anchor = self.next - rows, self.end(period) - rows * period
        self.next, self.latest_index = rows, max(self.latest_index - first, 0)

    def _go_on(self, start: float, rows: int, lead: int) -> Placement:
        self.latest_start, self.latest_index = start, self.next + lead
        self.next += lead + rows
        if lead <= 0:
            self.windows_since_hole = _CONFIRMED
        self.strays = 0
        return Placement(gap=max(lead, 0), skip=max(-lead, 0)) if lead else _IN_ORDER

    def _anchor_at(self, start: float, rows: int) -> None:
        self.anchor, self.next, self.latest_start, self.latest_index = start, rows, start, 0

    def _resumes(self, start: float, watch: Watch) -> bool:
        """Whether the time that was abandoned is alive after all, so that what came between was backfill."""
        return (
            self.abandoned_at is not None and -1 < (start - self.abandoned_at) / watch.period <= watch.max_gap
        )

    def _pass_over(self, begin: float, end: float, *, is_sure: bool = False) -> None:
        self.holes.append((begin, end))
        if len(self.holes) > 2 * _HOLES_KEPT:
            self.holes.remove(min(self.holes[:-_HOLES_KEPT], key=lambda hole: hole[1] - hole[0]))
        self.windows_since_hole, self.strays = _CONFIRMED if is_sure else 1, 0

    def _place_old(
        self, start: float, rows: int, watch: Watch, counts: Counts, ran_ahead: bool
    ) -> Placement | None:
        end = self.end(watch.period)
        middle = start + rows / 2 * watch.period
        hole = next((i for i, (begin, until) in enumerate(self.holes) if begin < middle < until), None)
        if hole is None:
            self.strays = 0
            counts.repeated += 1
            return None
        self.strays += 1
        if not self._jump_was_wrong(hole, start, rows, watch, ran_ahead):
            counts.late += 1
            counts.backfill += end - start > watch.outage
            return None
        begin = self.holes[hole][0]
        del self.holes[hole:]
        self._pass_over(begin, start)
        self.abandoned_at = end
        self._anchor_at(start, rows)
        return Placement("clock_went_back")

    def _jump_was_wrong(self, hole: int, start: float, rows: int, watch: Watch, ran_ahead: bool) -> bool:
        """Whether a bad timestamp made this hole. If not, the window is backfill, and the live data wins."""
        still_refused = (self.holes[hole][1] - start) / watch.period - rows
        far = still_refused > watch.max_gap
        if hole == len(self.holes) - 1 and self.windows_since_hole == 1:
            return far or (self.strays >= _PATIENCE and still_refused >= rows)
        is_too_old = self.end(watch.period) - start > watch.max_backfill
        return self.strays >= _PATIENCE and far and (is_too_old or ran_ahead)


def _is_live(start: float, rows: int, sent_at: float | None, expected: float, watch: Watch) -> bool:
    """Whether the time at which a window was sent speaks for its own time, and against the expected one."""
    tolerance = min(_CLOCK_TOLERANCE, abs(start - expected) / 2)
    return sent_at is not None and abs(start + rows * watch.period - sent_at) <= tolerance
