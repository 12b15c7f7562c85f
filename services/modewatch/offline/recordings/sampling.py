"""Decide how parsed rows become samples: over which span, at which period, and held for how long."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from modewatch.core.sampling.grid import Clashes, RowPlacer, Run, merge_repeats
from modewatch.core.sampling.hold import TOLERANCE, Holder, Readings
from modewatch.core.sampling.period import estimate_period, fits_period
from modewatch.core.wording import counted, quoted, show_time
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.cadence import RARE, Holding, TagSteps, choose_holding
from modewatch.offline.recordings.options import ReadOptions
from modewatch.offline.recordings.parsed import UNUSABLE, Parsed
from modewatch_estimators.base.arrays import Flags, Floats
from modewatch_schemas.errors import InputError

_STRAY_STEPS = 1000
_FEW_ROWS = 10


class Sampling:
    """`hold` is in periods, and None where each row is one sample."""

    def __init__(self, parsed: Parsed, options: ReadOptions, period: float | None) -> None:
        self._parsed, notes = parsed, parsed.notes
        self.first, self.last = float(parsed.spool.ends[0]), float(parsed.spool.ends[-1])
        self._drop_strays(notes)
        head = next(self._batches())
        self._staggered = not parsed.long and _is_staggered(head[0], self._channels(head))
        magnitude = max(abs(self.first), abs(self.last))
        self.period = period or options.period or self._estimate(magnitude)
        if self.period < max(4 * math.ulp(magnitude), 1e-9):
            raise InputError(
                f"times near {magnitude:g} s are too coarse for a sample every {self.period:g} s"
            )
        steps = self._steps(head)
        fits = fits_period(steps, self.period) or (
            not parsed.long and fits_period(np.diff(head[0]), self.period)
        )
        # A machine that sent a handful of rows has no rate of its own, and must not stop a whole fleet.
        if parsed.asset is not None and len(np.unique(head[0])) < _FEW_ROWS:
            fits = fits or not (steps[steps > 0] < 0.9 * self.period).any()
        own = self.period if fits else estimate_period([steps], magnitude) or self.period
        holding = choose_holding(head, parsed.places, self.period) if parsed.long else Holding(0, [], True)
        self._ages: list[float] | None = None
        self._rare: list[int] = []
        self._tolerance = TOLERANCE * min(own / self.period, 1)
        self.hold: int | None = None
        if options.hold is not None:
            self.hold = int(min(options.hold / self.period + 1e-6, limits.HOLD_SAMPLES + 1))
        elif not holding.polled:
            self.hold, self._ages = min(holding.hold, limits.HOLD_SAMPLES), holding.ages
            notes.append(_on_change(holding, self.period))
        elif not fits and options.period is not None:
            self.hold = math.ceil(own / self.period - 0.01) - 1
        elif not fits and period is not None:
            raise InputError(
                f"there is a row every {own:g} s, and the model needs one every {period:g} s; "
                f"check --time-unit, or give --period {period!r} to resample"
            )
        elif parsed.long or self._staggered:
            self.hold = 0
        if parsed.long and holding.polled and options.hold is None:
            self._allow_for_slow_tags(holding.ages)
        if self.hold is not None and self.hold > limits.HOLD_SAMPLES:
            raise InputError(
                f"a value would hold for over {limits.HOLD_SAMPLES:,} samples; give a shorter --hold"
            )

    def _allow_for_slow_tags(self, ages: list[float]) -> None:
        """Beside polled tags, those written on change hold. A rare one is no sign that the logger runs."""
        parsed = self._parsed
        self._ages = [max(age, self.hold or 0) for age in ages]
        most = max(parsed.rows_by_tag.values())
        self._rare = [tag for tag, rows in parsed.rows_by_tag.items() if rows <= RARE * most]
        if slow := [
            name
            for name, age, tag in zip(parsed.channels, ages, parsed.places, strict=False)
            if age and tag in parsed.rows_by_tag
        ]:
            parsed.notes.append(f"held the values of {quoted(slow, 4)} between their rows; see --hold")

    def runs(self, clashes: Clashes) -> Iterator[Run]:
        """A column for each channel and then each label, with NaN where there is no value."""
        if self._parsed.long:
            runs = self._held(self._by_tag(clashes))
        elif self.hold is None:
            runs = self._placed(clashes)
        else:
            filled = (
                (times, [(times[cells == cells], cells[cells == cells]) for cells in values])
                for times, values in self._by_row(clashes)
            )
            runs = self._held(filled)
        marked = self._parsed.long or any(channel.unusable for channel in self._parsed.channels.values())
        for run in runs:
            if marked:
                run.values[run.values == UNUSABLE] = np.nan
            yield run

    def _placed(self, clashes: Clashes) -> Iterator[Run]:
        placer = RowPlacer(self.period, clashes)
        for times, values in self._by_row(clashes):
            if not (filled := self._has_readings(values)).all():
                kept = filled | _keeps_step(times, filled, self.period)
                times, values = times[kept], values[:, kept]
            yield from placer.take(times, values)
        yield from placer.finish()

    def _has_readings(self, values: Floats) -> Flags:
        filled: Flags = np.isfinite(values[0])
        return (
            filled
            if filled.all()
            else np.asarray(np.isfinite(values[: len(self._parsed.channels)]).any(axis=0))
        )

    def _held(self, batches: Iterable[tuple[Floats, Readings]]) -> Iterator[Run]:
        holder = Holder(self.period, self.hold or 0, self._tolerance, age=self._ages)
        for times, readings in batches:
            yield from holder.take(times, readings)
        yield from holder.finish()

    def _batches(self) -> Iterator[Floats]:
        for rows in self._parsed.spool.batches(self.first, self.last):
            for alias, tag in self._parsed.aliases.items():
                rows[1, rows[1] == alias] = tag
            yield rows

    def _by_row(self, clashes: Clashes) -> Iterator[tuple[Floats, Floats]]:
        places = self._parsed.places
        for rows in self._batches():
            values = rows[1:] if len(places) == len(rows) - 1 else rows[places]
            yield (rows[0], values) if self._parsed.spool.rising else merge_repeats(rows[0], values, clashes)

    def _by_tag(self, clashes: Clashes) -> Iterator[tuple[Floats, Readings]]:
        for times, tags, values in self._batches():
            readings = []
            for column, tag in enumerate(self._parsed.places):
                rows = np.flatnonzero(tags == tag)
                own = Clashes(clashes.by_column[column : column + 1])
                own_times, merged = merge_repeats(times[rows], values[None, rows], own)
                readings.append((own_times, merged[0]))
                if tag >= 0:
                    clashes.repeated += own.repeated
                    clashes.conflicting += own.conflicting
                    if own.first_time is not None:
                        clashes.note(own.first_time)
            alive = times[~np.isin(tags, [*self._rare, -1, -2])] if self._rare else times
            yield alive if len(alive) else times[-1:], readings

    def _steps(self, rows: Floats) -> Floats:
        """From each row to the next of its tag, or of a wide file to the next that has readings."""
        if self._parsed.long:
            return TagSteps.of(rows).seconds
        if self._staggered:
            return np.concatenate(_own_steps(rows[0], self._channels(rows)))
        filled = self._channels(rows).any(axis=0)
        return np.diff(rows[0, filled] if np.count_nonzero(filled) > 2 else rows[0])

    def _channels(self, rows: Floats) -> Flags:
        """Which rows of a wide file have a reading, for each channel."""
        return np.isfinite(rows[self._parsed.places[: len(self._parsed.channels)]])

    def _estimate(self, magnitude: float) -> float:
        batches = self._batches()
        period = estimate_period((self._steps(rows) for rows in batches), magnitude)
        if period is None:
            raise InputError("all rows have the same time, so there is no sample period; check --time-column")
        return period

    def _drop_strays(self, notes: list[str]) -> None:
        """Leave out a few rows at either end that lie further from the rest than the rest is long."""
        ends, rows = self._parsed.spool.ends, self._parsed.spool.rows
        most = min(len(ends) // 2 - 1, rows // 8)
        if most < 1:
            return
        span = ends[-1 - most] - ends[most]
        far = np.diff(ends) > max(span, _STRAY_STEPS * span / rows)
        early = max((i + 1 for i in range(most) if far[i]), default=0)
        late = max((i + 1 for i in range(most) if far[-1 - i]), default=0)
        if span and early + late:
            stray = show_time(float(ends[0 if early else -1]))
            notes.append(
                f"left out {counted(early + late, 'row')} with a time far from all others, such as {stray}"
            )
            self.first, self.last = float(ends[early]), float(ends[-1 - late])


def _own_steps(times: Floats, filled: Flags) -> list[Floats]:
    return [np.diff(np.unique(times[own])) for own in filled]


def _is_staggered(times: Floats, filled: Flags) -> bool:
    """Whether the channels keep one rate but take turns, each in rows of its own, seconds after another."""
    most = int(filled.sum(axis=1).max(initial=0))
    if most < 10 or most > 0.6 * len(times) or most > 0.6 * len(np.unique(times[filled.any(axis=0)])):
        return False
    steps = np.concatenate(_own_steps(times, filled))
    return bool(len(steps) and np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) > 0.85)


def _keeps_step(times: Floats, filled: Flags, period: float) -> Flags:
    """Which rows lie a whole number of periods from the nearest with readings, as an event's row does not."""
    if not len(real := times[filled]):
        return ~filled
    after = np.minimum(np.searchsorted(real, times), len(real) - 1)
    distances = (
        np.minimum(np.abs(real[after] - times), np.abs(real[np.maximum(after - 1, 0)] - times)) / period
    )
    steps = np.diff(real, prepend=real[0]) / period
    jitter = 0.1 + 4 * np.median(np.abs(steps - np.rint(steps)))
    errors = np.abs(distances - np.rint(distances))
    # Over a long stretch, a clock's drift adds up.
    return np.asarray((distances > 0.5) & (errors < jitter + 0.01 * distances))


def _on_change(holding: Holding, period: float) -> str:
    seconds = f"{holding.hold * period:g} s"
    if math.inf in holding.ages:
        return f"written on change: a value holds until the next, or {seconds} with no row at all; see --hold"
    return f"written on change: a value holds for {seconds}; see --hold"
