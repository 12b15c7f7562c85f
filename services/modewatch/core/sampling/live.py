"""The grids of `Holder` and `RowPlacer` for a source that is still sending, with state that can be stored.

They take a few values at a time, where arrays would cost more than they save.
"""

import cmath
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import dropwhile, pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from modewatch.core.sampling.grid import LONG_GAP, next_slot
from modewatch.core.sampling.hold import DEFAULT_HOLD, LONGEST_HOLD, TOLERANCE, slot_of
from modewatch.core.sampling.period import estimate_period, fits_period
from modewatch.core.sampling.rhythm import Rhythm, hold_and_ages
from modewatch_schemas import limits

Reading = tuple[float, int, float]
"""A time, a column and a value. NaN ends the value before it."""
Row = tuple[float, list[float]]

SIGN_OF_LIFE = -1
"""The column of a reading that only shows its source to be alive."""

_ROWS_FOR_PHASE = _STEPS_FOR_TOLERANCE = 256
_ON_THE_GRID = 0.05
_NEAR_THE_EDGE, _SAMPLES_TO_SETTLE = 0.1, 100
_IN_STEP, _EVEN_STEPS = 0.25, 3
_JUMP_SECONDS = 60.0
_BEHIND_SECONDS = 10.0
_STAMPS_TO_FOLLOW = 3


class Stretch(NamedTuple):
    """Samples without a gap. Rows may be one and the same list."""

    start: float
    rows: list[list[float]]


@dataclass
class Output:
    """Finished samples, and how many readings were `repeated`, `late`, `crowded`, `sparse` or `ahead`."""

    stretches: list[Stretch] = field(default_factory=list)
    irregular: Counter[str] = field(default_factory=Counter)

    def add(self, start: float, rows: list[list[float]], period: float) -> None:
        last = self.stretches[-1] if self.stretches else None
        if last and abs(last.start + len(last.rows) * period - start) < 0.02 * period:
            last.rows.extend(rows)
        else:
            self.stretches.append(Stretch(start, rows))


class Holding(NamedTuple):
    """What is known of a source beforehand. With neither `seconds` nor `tells_death`, its rhythm decides."""

    period: float
    seconds: float | None = None
    """The user's limit on the age of a value."""
    tells_death: bool = False
    """Such a source may be silent and alive."""
    in_order: bool = False
    """Whether a later reading is the newer one, whatever its time."""

    @property
    def learns(self) -> bool:
        return self.seconds is None and not self.tells_death


class HeldGrid(msgspec.Struct):
    """Each sample takes the latest reading up to `tolerance` periods after it. Slots count from `anchor`."""

    values: list[float]
    times: list[float]
    slots: list[float]
    rhythms: list[Rhythm]
    anchor: float | None = None
    newest: float = -math.inf
    alive_at: float = -math.inf
    """The slot of the last sign of life."""
    next: float = -math.inf
    """The first slot that has not been given out."""
    paused: bool = False
    reach: float = 0.0
    """How many periods after a sample its readings are stamped."""
    tolerance: float = TOLERANCE
    steps: list[float] | None = msgspec.field(default_factory=list)
    """From each reading to the next of its column, until there are enough to settle the tolerance."""
    strays: int = 0
    stray_time: float = 0.0
    stray_since: float = 0.0
    """How many stamps in a row were far from `newest`, the last of them, and when the first came."""
    edge_at: float = -math.inf
    """The last slot with a stamp so near its edge that the next may fall to the other side."""

    @classmethod
    def empty(cls, columns: int) -> "HeldGrid":
        never = [-math.inf] * columns
        return cls([math.nan] * columns, never, never.copy(), [Rhythm() for _ in never])

    @property
    def is_open(self) -> bool:
        """Whether a sample waits for further readings."""
        return self.alive_at >= self.next > -math.inf

    @property
    def lacks_a_sure_tag(self) -> bool:
        """Whether a tag that has come for every sample so far has not come for the open one."""
        tags = zip(self.rhythms, self.slots, strict=True)
        return any(tag.ticks and not tag.skips and slot == self.alive_at - 1 for tag, slot in tags)

    def complete_at(self, period: float) -> float:
        """The source's time by which the open sample should have all its readings."""
        return (self.anchor or 0.0) + (self.alive_at + self.reach) * period

    def counts_for_open(self, time: float, period: float) -> bool:
        return time <= (self.anchor or 0.0) + (self.alive_at + self.tolerance) * period

    def take(self, readings: Sequence[Reading], rules: Holding, now: float, out: Output) -> None:
        """Give out the samples before that of the last reading. Times rise, and `now` is when they came."""
        if self.steps is not None:
            self._learn_tolerance(readings, rules.period)
        slot, previous, learns = 0.0, math.nan, rules.learns
        for time, column, value in readings:
            if time != previous:
                if self._is_stray_ahead(time, rules, now):
                    out.irregular["ahead"] += 1
                    continue
                slot, previous = self._move_to(time, rules, out), time
            if column == SIGN_OF_LIFE:
                continue
            if time <= self.times[column] and not rules.in_order:
                out.irregular["repeated"] += 1
                continue
            if slot < self.next:
                out.irregular["late"] += 1
            if learns:
                self.rhythms[column].note((time - self.times[column]) / rules.period, value)
            self.values[column], self.times[column], self.slots[column] = value, time, slot

    def close(self, rules: Holding, out: Output) -> None:
        """Stop waiting for the open sample's readings."""
        self._give(self.alive_at, rules, out)

    def extend(self, time: float, rules: Holding, out: Output) -> None:
        """Give out the samples before `time`, until which the source is known to have had no news."""
        if self.anchor is None or self.paused or time == -math.inf or all(map(math.isnan, self.values)):
            return
        through = slot_of(time, self.anchor, rules.period, self.tolerance) - 1
        self._give(through, rules, out)
        if rules.seconds is None:
            self.alive_at = max(self.alive_at, through)

    def pause(self, rules: Holding, out: Output) -> None:
        """Keep the values, and leave a gap up to the next reading."""
        self.close(rules, out)
        self.paused = True

    def end(self, time: float, rules: Holding, out: Output) -> None:
        """The source was last alive at `time`, and its values end there."""
        self.extend(time, rules, out)
        self.pause(rules, out)
        self._forget()

    def _forget(self) -> None:
        self.values = [math.nan] * len(self.values)

    def _move_to(self, time: float, rules: Holding, out: Output) -> float:
        if self.anchor is None:
            self.anchor = time
        slot = slot_of(time, self.anchor, rules.period, self.tolerance)
        if time < self.newest:
            return slot
        self.newest = time
        offset = (time - self.anchor) / rules.period - slot
        if self.tolerance == TOLERANCE and abs(offset) > TOLERANCE - _NEAR_THE_EDGE:
            self.edge_at = slot
        if self.reach < self.tolerance:
            self.reach = max(self.reach, offset) if abs(offset) < _ON_THE_GRID else self.tolerance
        if self.paused or self.next == -math.inf:
            self.next, self.paused = max(self.next, slot), False
        elif slot > self.alive_at:
            self._give(slot - 1, rules, out)
            silence = slot - self.alive_at - 1
            if rules.learns and silence > DEFAULT_HOLD and silence > self._limits(rules)[0]:
                self._forget()
        self.alive_at = max(self.alive_at, slot)
        return slot

    def _give(self, through: float, rules: Holding, out: Output) -> None:
        if through < self.next or self.anchor is None:
            return
        first, self.next = self.next, through + 1
        if first == through <= min(self.slots):
            rows = [self.values.copy()]
        else:
            hold, ages = self._limits(rules)
            last = min(through, self.alive_at + hold)
            if last < first:
                return
            ends = [slot + age if age < math.inf else age for slot, age in zip(self.slots, ages, strict=True)]
            if last <= min(ends):
                rows = [self.values.copy()] * int(last - first + 1)
            else:
                rows = [
                    [value if slot <= end else math.nan for value, end in zip(self.values, ends, strict=True)]
                    for slot in range(int(first), int(last) + 1)
                ]
        out.add(self.anchor + first * rules.period, rows, rules.period)

    def _limits(self, rules: Holding) -> tuple[int, list[float]]:
        if rules.seconds is not None:
            hold = int(min(rules.seconds / rules.period + 1e-6, LONGEST_HOLD))
            return hold, [hold] * len(self.values)
        if rules.tells_death:
            return limits.GAP_SAMPLES, [math.inf] * len(self.values)
        return hold_and_ages(self.rhythms, on_grid=self.alive_at > self.edge_at + _SAMPLES_TO_SETTLE)

    def _is_stray_ahead(self, time: float, rules: Holding, now: float) -> bool:
        """One wrong stamp must not make all right ones late. A clock that stays wrong is followed."""
        behind = time < self.newest - rules.period
        ahead = -math.inf < self.newest <= now + _JUMP_SECONDS < time - rules.period
        ahead = ahead and time - self.newest > _JUMP_SECONDS + rules.period
        if not behind and not ahead:
            self.strays = 0
            return False
        if not self.strays:
            self.stray_since = now
        if not self.strays or time != self.stray_time:
            self.strays, self.stray_time = self.strays + 1, time
        if behind and self.strays >= _STAMPS_TO_FOLLOW and now - self.stray_since >= _BEHIND_SECONDS:
            self.strays, self.newest, self.alive_at, self.next = 0, -math.inf, -math.inf, -math.inf
            self.times, self.edge_at = [-math.inf] * len(self.times), -math.inf
            if not rules.in_order:
                self._forget()
        return ahead and self.strays < _STAMPS_TO_FOLLOW

    def _learn_tolerance(self, readings: Sequence[Reading], period: float) -> None:
        """A source that is faster than the model is thinned: a sample looks ahead by half of its step."""
        assert self.steps is not None
        known, latest = len(self.steps), self.times.copy()
        for time, column, _ in readings:
            if column != SIGN_OF_LIFE and time > latest[column]:
                if latest[column] > -math.inf:
                    self.steps.append(time - latest[column])
                latest[column] = time
        count = len(self.steps)
        if count.bit_length() > known.bit_length() and min(self.steps) < 0.99 * period:
            steps = np.array(self.steps)
            own = period if fits_period(steps, period) else estimate_period([steps], abs(readings[-1][0]))
            self.tolerance = TOLERANCE * min((own or period) / period, 1)
            self.reach = min(self.reach, self.tolerance)
        if count >= _STEPS_FOR_TOLERANCE:
            self.steps = None


class RowGrid(msgspec.Struct):
    """Each row is one sample, allowing for jitter. `last` is the latest slot, counted from `anchor`."""

    anchor: float = 0.0
    last: float = -1.0
    latest: float = -math.inf
    unbroken_since: float = math.inf
    shift: float = 0.0
    """After a gap, a stamp that is all but on the grid is kept, as `RunCutter` does."""
    rows_seen: int = 0
    turns: tuple[float, float] = (0.0, 0.0)
    """The sum of the first rows' places within a period, as points on a circle."""
    stamps: list[float] = msgspec.field(default_factory=list)
    """Of the rows that gave the last few samples."""

    def take(self, rows: Sequence[Row], period: float, out: Output, *, final: bool) -> list[Row]:
        """From rising times. Rows from before the last gap are passed on, for the monitor to judge.

        Unless `final`, return the last rows if they lie between the samples of a source that keeps exact
        time. Give them again with the next, so that the sample's own row can still win.
        """
        fresh = [row for row in _merged(rows, out) if not self.unbroken_since <= row[0] <= self.latest]
        times = [time for time, _ in fresh]
        if repeated := len({time for time, _ in rows if self.unbroken_since <= time <= self.latest}):
            out.irregular["repeated"] += repeated
        breaks = [i for i in range(1, len(times)) if times[i] - times[i - 1] > LONG_GAP * period]
        early: list[Row] = []
        for begin, end in pairwise([0, *breaks, len(fresh)] if fresh else []):
            early = self._place(fresh[begin:end], period, out, math.inf if final else times[-1])
        return early

    def _place(self, rows: list[Row], period: float, out: Output, newest: float) -> list[Row]:
        if abs(rows[0][0] - self.latest) > LONG_GAP * period:
            if not (rows := list(dropwhile(lambda row: _is_empty(row[1]), rows))):
                return []
            self.anchor, self.last, self.rows_seen, self.turns = rows[0][0], -1.0, 0, (0.0, 0.0)
            self.unbroken_since, self.shift, self.stamps = rows[0][0], 0.0, []
        elif rows[0][0] < self.latest:
            self.last, self.stamps = -math.inf, []
        phase, distance = self._phase(rows, period), -math.inf
        for number, (time, values) in enumerate(rows):
            position = (time - self.anchor) / period - phase
            slot, is_empty = next_slot(position, self.last), _is_empty(values)
            if is_empty and (slot == self.last or abs(position - slot) > _IN_STEP):
                continue
            if slot > self.last and self._awaits_row_after(newest, period):
                return rows[number:]
            self.latest = time
            if slot == self.last:
                out.irregular["crowded"] += 1
                if abs(position - slot) < distance:
                    out.stretches[-1].rows[-1], distance = values, abs(position - slot)
                    self.stamps[-1] = time
                continue
            start = self.anchor + slot * period
            self.stamps = [*self.stamps[-_EVEN_STEPS:], time]
            if slot > self.last + 1:
                self.unbroken_since = time
                self.shift = time - start if abs(time - start) < 0.01 * period else 0
                if self._even_step() > (1 + _ON_THE_GRID) * period:
                    out.irregular["sparse"] += 1
            self.last, distance = slot, math.inf if is_empty else abs(position - slot)
            out.add(start + self.shift, [values], period)
        return []

    def _awaits_row_after(self, time: float, period: float) -> bool:
        is_early = bool(self.stamps) and time < self.stamps[-1] + (1 - _ON_THE_GRID) * period
        return is_early and abs(self._even_step() / period - 1) < 0.01

    def _even_step(self) -> float:
        """The step that the last few rows kept to exactly, or else 0."""
        steps = [later - earlier for earlier, later in pairwise(self.stamps)]
        return steps[-1] if len(steps) == _EVEN_STEPS and max(steps) < 1.01 * min(steps) else 0.0

    def _phase(self, rows: list[Row], period: float) -> float:
        """`grid_phase` of the rows so far."""
        total = complex(*self.turns)
        for time, _ in rows[: _ROWS_FOR_PHASE - self.rows_seen]:
            total += cmath.rect(1, math.tau * (time - self.anchor) / period)
            self.rows_seen += 1
        self.turns = total.real, total.imag
        return cmath.phase(total) / math.tau


def _merged(rows: Sequence[Row], out: Output) -> list[Row]:
    """One row of those that share a time, in which the first value of each column wins."""
    merged: list[Row] = []
    for time, values in rows:
        if merged and merged[-1][0] == time:
            pairs = list(zip(merged[-1][1], values, strict=True))
            merged[-1] = time, [old if old == old else new for old, new in pairs]
            out.irregular["repeated"] += any(old == old and new == new for old, new in pairs)
        else:
            merged.append((time, values))
    return merged


def _is_empty(values: list[float]) -> bool:
    """Such a row is a sample with no readings if it keeps step, and otherwise an event's row."""
    return all(map(math.isnan, values))
