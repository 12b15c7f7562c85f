"""Sample values that come at their own times, each holding for a limited age."""

from collections.abc import Iterable, Iterator

import numpy as np

from modewatch.offline.recordings.grid import Run, RunCutter
from modewatch.offline.recordings.table import batch_rows
from modewatch_estimators.base.arrays import Floats

Readings = list[tuple[Floats, Floats]]
"""The times and the values of each column."""

_DEFAULT_HOLD = 60


def held(
    batches: Iterable[tuple[Floats, Readings]], period: float, hold: int, tolerance: float
) -> Iterator[Run]:
    """Each sample takes the latest reading up to `tolerance` periods after it and `hold` before it.

    A batch has the times of all its rows, wanted or not, so that the gaps do not depend on the channels.
    """
    cutter, anchor = RunCutter(period), 0.0
    latest: Readings = []
    pending = np.empty(0)

    def to_slots(times: Floats) -> Floats:
        return np.ceil((times - anchor) / period - tolerance)

    for times, readings in batches:
        if not latest:
            anchor, latest = float(times[0]), [(np.array([-np.inf]), np.array([np.nan]))] * len(readings)
            cutter.restart(anchor)
        known = [
            (np.r_[old_slots, to_slots(new_times)], np.r_[old_values, new_values])
            for (old_slots, old_values), (new_times, new_values) in zip(latest, readings, strict=True)
        ]
        # The last slot waits, since the next batch may have readings for it.
        marks = np.unique(np.r_[pending, to_slots(times)])
        for slots in _covered(marks, hold, batch_rows(len(known))):
            yield from cutter.cut(slots, _sample(known, slots, hold))
        latest, pending = [(slots[-1:], values[-1:]) for slots, values in known], marks[-1:]
    if len(pending):
        yield from cutter.cut(pending, _sample(latest, pending, hold))


def usual_hold(steps: Floats, unchanged: Floats, period: float) -> int:
    """In periods, from the steps between a tag's rows, and those of them over which its value stayed.

    A file that is written on change usually repeats a
    value now and then, and that heartbeat shows how old a good value can be.
    """
    if len(unchanged) >= 3:
        heartbeat = float(np.sort(unchanged)[-2])
        if heartbeat >= 2.5 * period and np.quantile(steps, 0.99) <= 1.5 * heartbeat:
            # An outage of the logger leaves long steps too, and must not pass for the heartbeat.
            return round(1.5 * min(heartbeat, 3 * float(np.quantile(unchanged, 0.75))) / period)
    return _DEFAULT_HOLD


def _covered(marks: Floats, hold: int, most: int) -> Iterator[Floats]:
    """The slots before the last mark that lie within `hold` of a mark, so many at a time."""
    lengths = np.minimum(np.diff(marks), hold + 1)
    starts = np.cumsum(lengths) - lengths
    total = int(lengths.sum())
    for first in range(0, total, most):
        positions = np.arange(first, min(first + most, total), dtype=np.float64)
        owners = np.searchsorted(starts, positions, "right") - 1
        yield marks[owners] + (positions - starts[owners])


def _sample(known: Readings, slots: Floats, hold: int) -> Floats:
    samples = np.empty((len(known), len(slots)))
    for column, (read_at, values) in enumerate(known):
        newest = np.searchsorted(read_at, slots, "right") - 1
        samples[column] = np.where(slots - read_at[newest] <= hold, values[newest], np.nan)
    return samples
