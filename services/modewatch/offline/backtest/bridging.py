"""Join runs across short gaps, so that a file with many absent rows needs few windows.

A monitor steps through a gap as missing samples. So filling one with NaN changes no result, provided
that it is as long as the monitor would have found it, and a time line of our own sees to that.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from modewatch.core.monitor.outcome import Counts
from modewatch.core.monitor.timeline import Timeline
from modewatch.core.monitor.watch import DEFAULT_JITTER_SAMPLES, Watch
from modewatch.core.sampling.grid import Run
from modewatch_estimators.base.arrays import Ints

LONGEST_BRIDGE = 8


class Bridged(NamedTuple):
    """`present` are the samples that the recording has, and None where it has all."""

    run: Run
    present: Ints | None


def bridged(runs: Iterable[Run], watch: Watch, period: float, most_samples: int) -> Iterator[Bridged]:
    # With more jitter allowed, where a window is put depends on its length.
    can_join = watch.jitter <= DEFAULT_JITTER_SAMPLES
    timeline, counts = Timeline(), Counts()
    group: list[Run] = []
    offsets: list[int] = []
    length, is_open = 0, False
    for run in runs:
        rows = run.values.shape[1]
        place = timeline.place(run.start + run.first * period, rows, watch, counts)
        whole = place is not None and not place.skip
        gap = place.gap if place and whole and not place.fresh else LONGEST_BRIDGE + 1
        if not (is_open and gap <= LONGEST_BRIDGE and length + gap + rows <= most_samples):
            if group:
                yield _joined(group, offsets, length)
            group, offsets, length, gap, is_open = [], [], 0, 0, can_join and whole
        group.append(run)
        offsets.append(length + gap)
        length += gap + rows
    if group:
        yield _joined(group, offsets, length)


def _joined(group: list[Run], offsets: list[int], length: int) -> Bridged:
    if len(group) == 1:
        return Bridged(group[0], None)
    sizes = np.array([run.values.shape[1] for run in group])
    present = np.arange(sizes.sum()) + np.repeat(offsets - (np.cumsum(sizes) - sizes), sizes)
    values = np.full((len(group[0].values), length), np.nan)
    values[:, present] = np.concatenate([run.values for run in group], axis=1)
    return Bridged(group[0]._replace(values=values), present)
