"""Whether an asset is really watched, so that its silence can be taken for health.

An outage is a stretch without readings. An asset is blind where data comes but cannot be judged. That is a
CUSUM over samples: one that is absent or not judged adds 1 to the `debt`, and a judged one takes off 2.
Blindness begins when the debt is full and ends when it is paid, so the cut of the stream does not matter.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from modewatch.core.outages import outage_limit
from modewatch.core.stored import Count, Time
from modewatch.core.wording import duration
from modewatch_estimators.base.arrays import Ints
from modewatch_schemas.event import UnwatchedCause

JUDGED, ABSENT, INPUTS_MISSING, UNDECIDED_MODE, SENSORS_FAULTY = range(5)
"""What became of a sample."""

_CAUSES: dict[int, UnwatchedCause] = {
    ABSENT: "sparse",
    INPUTS_MISSING: "inputs_missing",
    UNDECIDED_MODE: "undecided",
    SENSORS_FAULTY: "sensors_faulty",
}
_DETAILS = {
    "inputs_missing": "an input of its model has no readings",
    "undecided": "its mode cannot be told from its readings",
    "sensors_faulty": "all its sensors are frozen or dead",
}

_CREDIT = 2
"""So an asset is watched while one sample in three is judged."""
_OUTAGES_TO_BLIND = 2.5
"""An outage adds no more than the shortest one does, since it has the alarm for silence."""
_LEAST_DEBT = 200
"""On slow machines, room for an estimator to name its first mode."""
_LONGEST_REASON = 500


@dataclass(frozen=True, slots=True)
class Lapse:
    """A stretch that was not watched began, or ended at `until`. That was known at sample `index`."""

    index: int
    time: float
    cause: UnwatchedCause
    since: float
    until: float | None = None
    detail: str | None = None


class Blindness(msgspec.Struct, frozen=True):
    cause: UnwatchedCause
    since: Time


class Coverage(msgspec.Struct, omit_defaults=True):
    judged: Count = 0
    """How many samples, ever."""
    read_at: Time | None = None
    in_outage: bool = False
    """Whether the beginning of an outage has been reported."""
    restarted: bool = False
    """Whether a long gap lies before the next reading, which makes an outage however short it is."""
    debt: Count = 0
    turned_at: Time = 0.0
    """When the debt was last empty, or while blind, when it was last full."""
    owed: dict[UnwatchedCause, Count] = msgspec.field(default_factory=dict)
    readings: Count = 0
    """These two count from when the debt was last empty."""
    blindness: Blindness | None = None
    refused_from: Time | None = None
    """When the first of the windows was sent that have all been of no use."""

    def advance(self, anchor: float, period: float, first: int, rows: int, fates: Ints | None) -> list[Lapse]:
        """Take the samples from index `first`. Without `fates`, all were judged."""
        if self.read_at is None or self.read_at >= anchor + (first - 0.5) * period:
            self.read_at = anchor + (first - 1) * period
        if fates is None and self.advance_calmly(anchor, period, first, rows):
            return []
        lapses: list[Lapse] = []
        edges = [0, rows] if fates is None else np.flatnonzero(np.diff(fates, prepend=-1, append=-1)).tolist()
        for start, end in pairwise(edges):
            fate = JUDGED if fates is None else int(fates[start])
            run = _Run(anchor, period, first + start, end - start)
            if fate == ABSENT:
                lapses += self.await_reading(anchor, period, first + end)
            else:
                lapses += self._end_hole(run)
                lapses += self._pay(run) if fate == JUDGED else self._owe(run, _CAUSES[fate])
                self.read_at = run.time(run.length - 1)
        return lapses

    def advance_calmly(self, anchor: float, period: float, first: int, rows: int) -> bool:
        """Take samples that were all judged, if nothing is owed or lies between them and the last reading."""
        if self.debt or self.in_outage or self.restarted or self.blindness or self.read_at is None:
            return False
        if anchor + first * period - self.read_at >= 1.5 * period:
            return False
        self.judged += rows
        self.read_at = anchor + (first + rows - 1) * period
        return True

    def await_reading(self, anchor: float, period: float, index: int) -> list[Lapse]:
        """No reading comes before sample `index`."""
        if self.read_at is None or anchor + index * period - self.read_at < (_outage(period) + 0.5) * period:
            return []
        known_at = round((self.read_at - anchor) / period) + _outage(period)
        return [replace(lapse, index=known_at) for lapse in self.begin_outage(period)]

    def begin_outage(self, period: float) -> list[Lapse]:
        if self.read_at is None or self.in_outage:
            return []
        self.in_outage = True
        return [Lapse(0, self.read_at + _outage(period) * period, "no_data", self.read_at + period)]

    def refuse(self, sent_at: float, patience: float, reason: str, since: float) -> list[Lapse]:
        """A window was of no use. `since` is the time of the first sample that is lacking."""
        if self.refused_from is None or sent_at < self.refused_from:
            self.refused_from = sent_at
        if self.blindness or sent_at - self.refused_from < patience:
            return []
        self.blindness = Blindness("unusable", since)
        return [Lapse(0, since, "unusable", since, detail=reason[:_LONGEST_REASON])]

    def _end_hole(self, run: "_Run") -> Iterator[Lapse]:
        assert self.read_at is not None
        now, since = run.time(0), self.read_at + run.period
        absent = max(round((now - since) / run.period), 0)
        yield from self.await_reading(run.anchor, run.period, run.first)
        if self.in_outage or (self.restarted and absent):
            yield Lapse(run.first, now, "no_data", since, max(now, since))
        self.in_outage = self.restarted = False
        if self.blindness and self.blindness.cause == "unusable":
            yield Lapse(run.first, now, "unusable", self.blindness.since, max(now, self.blindness.since))
            self.blindness = None
        if absent:
            self._add("sparse", min(absent, _outage(run.period)), since, run.period)
            yield from self._judge_debt(run, 0)

    def _owe(self, run: "_Run", cause: UnwatchedCause) -> Iterator[Lapse]:
        room = _full_debt(run.period) - self.debt
        before_full = run.length if self.blindness else min(max(room, 1), run.length)
        self._add(cause, before_full, run.time(0), run.period)
        self.readings += before_full
        yield from self._judge_debt(run, before_full - 1)
        if before_full < run.length:
            self.readings += run.length - before_full
            self.turned_at = run.time(run.length - 1)

    def _pay(self, run: "_Run") -> Iterator[Lapse]:
        needed = -(-self.debt // _CREDIT)
        self.judged += run.length
        self.readings += run.length
        self.debt = max(self.debt - _CREDIT * run.length, 0)
        if self.debt:
            return
        self.owed, self.readings = {}, 0
        if blindness := self.blindness:
            row, until = max(needed - 1, 0), max(self.turned_at, blindness.since)
            yield Lapse(run.first + row, run.time(row), blindness.cause, blindness.since, until)
            self.blindness = None

    def _add(self, cause: UnwatchedCause, samples: int, since: float, period: float) -> None:
        if not self.debt:
            self.turned_at = since
        self.debt = min(self.debt + samples, _full_debt(period))
        if not self.blindness:
            self.owed[cause] = self.owed.get(cause, 0) + samples

    def _judge_debt(self, run: "_Run", row: int) -> Iterator[Lapse]:
        if self.debt < _full_debt(run.period):
            return
        now = run.time(row)
        if self.blindness is None:
            cause = max(_CAUSES.values(), key=lambda each: self.owed.get(each, 0))
            spacing = (now - self.turned_at + run.period) / max(self.readings, 1)
            detail = _DETAILS.get(cause) or (
                f"a reading comes only about every {duration(spacing)}, "
                f"and its model needs one every {duration(run.period)}"
            )
            self.blindness = Blindness(cause, self.turned_at)
            yield Lapse(run.first + row, now, cause, self.turned_at, detail=detail)
        self.turned_at = now


class _Run(NamedTuple):
    """Consecutive samples of one fate."""

    anchor: float
    period: float
    first: int
    length: int

    def time(self, row: int) -> float:
        return self.anchor + (self.first + row) * self.period


def _outage(period: float) -> int:
    """The absent samples in a row that make an outage."""
    return math.floor(min(outage_limit(period) / period, 1e15) + 1e-6)


def _full_debt(period: float) -> int:
    return max(round(_OUTAGES_TO_BLIND * _outage(period)), _LEAST_DEBT)
