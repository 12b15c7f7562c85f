"""The windows that wait for an earlier one, where reordering is on."""

from collections.abc import Iterator

from modewatch.core.monitor.outcome import Counts
from modewatch.core.monitor.samples import Samples
from modewatch.core.monitor.timeline import Timeline
from modewatch.core.monitor.watch import Watch

_BYTES_PER_WINDOW = 64


def hold(waiting: list[Samples], samples: Samples, timeline: Timeline, watch: Watch, counts: Counts) -> None:
    """Put a window in its place among those that wait."""
    if any(other.start == samples.start and len(other.y) >= len(samples.y) for other in waiting):
        counts.repeated += 1
        return
    if waiting and samples.start < waiting[-1].start:
        counts.reordered += timeline.lead(samples.start, len(samples.y), watch) > -len(samples.y)
    waiting.append(samples)
    waiting.sort(key=lambda other: other.start)


def release(waiting: list[Samples], timeline: Timeline, watch: Watch) -> Iterator[Samples]:
    """Yield each window whose turn has come. The caller places it before asking for the next."""
    while waiting:
        first = waiting[0]
        in_order = timeline.lead(first.start, len(first.y), watch) <= 0
        overdue = waiting[-1].start - timeline.end(watch.period) > watch.reorder + watch.period / 2
        if not (in_order or overdue or sum(map(_size, waiting)) > watch.waiting_bytes):
            return
        yield waiting.pop(0)


def _size(samples: Samples) -> int:
    modes = 0 if samples.modes is None else samples.modes.nbytes
    others = 0 if samples.others is None else samples.others.nbytes
    return samples.u.nbytes + samples.y.nbytes + modes + others + _BYTES_PER_WINDOW
