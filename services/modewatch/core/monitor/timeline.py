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
    trusted_for: Literal["sending", "alarm"] | None = None
    """What speaks for a lone window after a hole: when it was sent, or an alarm that is up."""
    strays: Count = 0
    stray_start: Time = 0.0
    """Windows in a row that fell in a hole, each later than the one before, and the last one's start."""
    is_ahead: bool = False
    """Whether the latest window that was used lay ahead of its own time of sending."""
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
        placement: Placement | None
        if abs(start - end) <= watch.rounding and start != self.latest_start:
            placement = self._go_on(start, rows, 0)
        else:
            placement = self._place_irregular(start, rows, watch, counts, sent_at)
        if placement is not None and sent_at is not None:
            self.is_ahead = start + rows * watch.period > sent_at + _CLOCK_TOLERANCE
        return placement

    def confirm(self) -> None:
        """Take the latest window's time to be right, whatever comes next."""
        self.windows_since_hole = _CONFIRMED

    def guard_alarm(self) -> None:
        """An alarm is up, so give up the latest window only for plain proof that its time was wrong."""
        self.trusted_for = self.trusted_for or "alarm"

    @property
    def is_in_doubt(self) -> bool:
        """Whether the latest hole may be the work of one bad timestamp."""
        return self.windows_since_hole == 1

    def anchor_anew(self, rows: int, period: float) -> None:
        """Count from the first of the latest `rows` samples, for an observer that starts there."""
        assert self.anchor is not None
        # Not back from the end, whose rounding would make the anchor, and so the ids, depend on `rows`.
        first = self.next - rows
        self.anchor += first * period
        self.next, self.latest_index = rows, max(self.latest_index - first, 0)

    def _place_irregular(
        self, start: float, rows: int, watch: Watch, counts: Counts, sent_at: float | None
    ) -> Placement | None:
        end = self.end(watch.period)
        lead, is_live = self.lead(start, rows, watch), _is_live(start, rows, sent_at, end, watch)
        if self.anchor is None or lead > watch.max_gap:
            fresh = Placement("first" if self.anchor is None else "gap")
            counts.gaps += self.anchor is not None
            self._pass_over(end, start, is_live=is_live)
            if self._resumes(start, watch):
                self.confirm()
            self._anchor_at(start, rows)
            return fresh
        if lead <= -rows:
            return self._place_old(start, rows, watch, counts, is_live)
        counts.jittered += abs(start - end - lead * watch.period) > watch.rounding
        counts.overlapping += lead < 0
        if lead > 0:
            counts.gaps += 1
            counts.gap_samples += lead
            self._pass_over(end, end + lead * watch.period, is_live=is_live)
        return self._go_on(start, rows, lead)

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

    def _pass_over(self, begin: float, end: float, *, is_live: bool = False) -> None:
        self.holes.append((begin, end))
        if len(self.holes) > 2 * _HOLES_KEPT:
            self.holes.remove(min(self.holes[:-_HOLES_KEPT], key=lambda hole: hole[1] - hole[0]))
        self.windows_since_hole, self.strays, self.trusted_for = 1, 0, "sending" if is_live else None

    def _place_old(
        self, start: float, rows: int, watch: Watch, counts: Counts, is_live: bool
    ) -> Placement | None:
        end = self.end(watch.period)
        middle = start + rows / 2 * watch.period
        hole = next((i for i, (begin, until) in enumerate(self.holes) if begin < middle < until), None)
        if hole is None:
            self.strays = 0
            counts.repeated += 1
            return None
        self.strays, self.stray_start = self.strays + 1 if start > self.stray_start else 1, start
        if not self._jump_was_wrong(hole, start, rows, watch, is_live):
            counts.late += 1
            counts.backfill += end - start > watch.outage
            return None
        begin = self.holes[hole][0]
        del self.holes[hole:]
        self._pass_over(begin, start)
        self.abandoned_at = end
        self._anchor_at(start, rows)
        return Placement("clock_went_back")

    def _jump_was_wrong(self, hole: int, start: float, rows: int, watch: Watch, is_live: bool) -> bool:
        """Whether a bad timestamp made this hole. If not, the window is backfill, and the live data wins."""
        still_refused = (self.holes[hole][1] - start) / watch.period - rows
        far = still_refused > watch.max_gap
        # Some sources stamp each message with its samples' time. That alone makes no old window live.
        ran_ahead = self.is_ahead and is_live
        if hole == len(self.holes) - 1 and self.is_in_doubt:
            may_refute = is_live or self.trusted_for != "sending"
            if ran_ahead or (may_refute and self._leaves_room(start, watch)):
                self.trusted_for = None
            if self.trusted_for is None:
                return far or (self.strays >= _PATIENCE and still_refused >= rows)
            self.confirm()
        is_too_old = self.end(watch.period) - start > watch.max_backfill
        if is_too_old and far and hole == len(self.holes) - 1 and self._leaves_room(start, watch):
            return True
        return self.strays >= _PATIENCE and far and (is_too_old or ran_ahead)

    def _leaves_room(self, start: float, watch: Watch) -> bool:
        """Whether the latest window would just fit between the hole's beginning and this one."""
        rows = self.next - self.latest_index
        return abs((start - self.holes[-1][0]) / watch.period - rows) <= min(watch.jitter, 0.75 * rows)


def _is_live(start: float, rows: int, sent_at: float | None, expected: float, watch: Watch) -> bool:
    """Whether the time at which a window was sent speaks for its own time, and against the expected one."""
    tolerance = min(_CLOCK_TOLERANCE, abs(start - expected) / 2)
    return sent_at is not None and abs(start + rows * watch.period - sent_at) <= tolerance
