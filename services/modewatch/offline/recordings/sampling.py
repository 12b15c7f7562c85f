"""Decide how parsed rows become samples: over which span, at which period, and held for how long."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from modewatch.core.sampling.grid import Clashes, RowPlacer, Run, merge_repeats
from modewatch.core.sampling.hold import TOLERANCE, Holder, Readings, usual_hold
from modewatch.core.sampling.period import estimate_period, fits_period
from modewatch.core.wording import counted, show_time
from modewatch.offline.recordings import limits
from modewatch.offline.recordings.intake import UNUSABLE, Parsed
from modewatch.offline.recordings.options import ReadOptions
from modewatch_estimators.base.arrays import Floats
from modewatch_schemas.errors import InputError

_STRAY_STEPS = 1000


class _Steps(NamedTuple):
    """From each row to the next of its tag."""

    seconds: Floats
    unchanged: Floats
    polled: bool
    """Whether every tag is written at every tick."""


class Sampling:
    """`hold` is in periods, and None where each row is one sample."""

    def __init__(self, parsed: Parsed, options: ReadOptions, period: float | None) -> None:
        self._parsed, notes = parsed, parsed.notes
        self.first, self.last = float(parsed.spool.ends[0]), float(parsed.spool.ends[-1])
        self._drop_strays(notes)
        steps = self._steps(next(self._batches()))
        magnitude = max(abs(self.first), abs(self.last))
        self.period = period or options.period or self._estimate(magnitude)
        if self.period < max(4 * math.ulp(magnitude), 1e-9):
            raise InputError(
                f"times near {magnitude:g} s are too coarse for a sample every {self.period:g} s"
            )
        fits = fits_period(steps.seconds, self.period)
        own = self.period if fits else estimate_period([steps.seconds], magnitude) or self.period
        self._tolerance = TOLERANCE * min(own / self.period, 1)
        self.hold: int | None = None
        if options.hold is not None:
            self.hold = int(min(options.hold / self.period + 1e-6, limits.HOLD_SAMPLES + 1))
        elif not steps.polled:
            self.hold = min(usual_hold(steps.seconds, steps.unchanged, self.period), limits.HOLD_SAMPLES)
            notes.append(f"written on change: a value holds for {self.hold * self.period:g} s; see --hold")
        elif not fits and options.period is not None:
            self.hold = math.ceil(own / self.period - 0.01) - 1
        elif not fits and period is not None:
            raise InputError(
                f"there is a row every {own:g} s, and the model needs one every {period:g} s; "
                f"check --time-unit, or give --period {period!r} to resample"
            )
        elif parsed.long:
            self.hold = 0
        if self.hold is not None and self.hold > limits.HOLD_SAMPLES:
            raise InputError(
                f"a value would hold for over {limits.HOLD_SAMPLES:,} samples; give a shorter --hold"
            )

    def runs(self, clashes: Clashes) -> Iterator[Run]:
        """A column for each channel and then each label, with NaN where there is no value."""
        if self._parsed.long:
            runs = self._held(self._by_tag(clashes))
        elif self.hold is None:
            placer = RowPlacer(self.period, clashes)
            runs = (run for rows in self._by_row(clashes) for run in placer.take(*rows))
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

    def _held(self, batches: Iterable[tuple[Floats, Readings]]) -> Iterator[Run]:
        holder = Holder(self.period, self.hold or 0, self._tolerance)
        for times, readings in batches:
            yield from holder.take(times, readings)
        yield from holder.finish()

    def _batches(self, width: int | None = None) -> Iterator[Floats]:
        for rows in self._parsed.spool.batches(self.first, self.last, width):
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
            yield times, readings

    def _steps(self, rows: Floats) -> _Steps:
        if not self._parsed.long:
            return _Steps(np.diff(rows[0]), np.empty(0), True)
        real = rows[:, rows[1] >= 0]
        times, tags, values = real[:, np.argsort(real[1], kind="stable")]
        within = (tags[1:] == tags[:-1]) & (times[1:] > times[:-1])
        seconds = np.diff(times)[within]
        if not len(seconds):
            return _Steps(seconds, seconds, True)
        counts = np.unique(tags, return_counts=True)[1]
        even = np.mean(np.abs(seconds / np.median(seconds) - 1) < 0.5) > 0.85
        polled = bool(even and counts.min() >= 0.8 * counts.max() - 1)
        return _Steps(seconds, seconds[(values[1:] == values[:-1])[within]], polled)

    def _estimate(self, magnitude: float) -> float:
        batches = self._batches(None if self._parsed.long else 1)
        period = estimate_period((self._steps(rows).seconds for rows in batches), magnitude)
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
