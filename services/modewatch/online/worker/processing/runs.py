"""Join an asset's consecutive messages of one sample into a window, which costs little more than one.

A monitor's findings do not depend on how its stream is cut. So this only has to take samples that the
monitor would have put one after the other, and leave every other message to be dealt with alone.
"""

import struct
from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from modewatch.core.monitor.samples import Samples
from modewatch.core.monitor.slot import Slot
from modewatch.core.monitor.watch import DEFAULT_JITTER_SAMPLES, Watch
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.records import InputRecord, sent_at

_MOST_SAMPLES = 256
"""Other partitions wait while a run is processed."""
_FEWEST_JOINED = 3
"""Fewer cost less one by one."""
_WATCHES_KEPT = 1024

Item = tuple[InputRecord, Any]
"""A record, and what it holds for one asset. That is a tuple only if it is a `Sample`."""


class Run(msgspec.Struct, gc=False):
    records: list[InputRecord]
    values: bytearray
    """Doubles, by sample and channel."""
    start: float
    last_start: float
    sent_at: float
    jittered: int
    """Among the samples after the first, which the monitor does not see one by one."""
    slot: Slot

    def samples(self) -> Samples:
        inputs = self.slot.block.u.shape[1]
        table = np.ndarray((len(self.records), inputs + self.slot.block.y.shape[1]), np.float64, self.values)
        last_sent_at = sent_at(self.records[-1]) or None
        # JSON has no NaN or infinity, and a null ends the run.
        return Samples(self.start, table[:, :inputs], table[:, inputs:], None, last_sent_at, None, True)


class _Joining(NamedTuple):
    tolerance: float
    pick: Callable[[dict[str, Any]], tuple[Any, ...]]
    pack: Callable[..., bytes]
    slot: Slot


@lru_cache(_WATCHES_KEPT)
def _joining(watch: Watch) -> _Joining | None:
    if watch.estimator.needs_mode or watch.opinions:
        return None
    # A little inside the monitor's own tolerance, so that rounding cannot make the two disagree.
    tolerance = 0.9 * max(watch.rounding, min(watch.jitter, DEFAULT_JITTER_SAMPLES) * watch.period)
    names = watch.channels
    pick = itemgetter(*names) if len(names) > 1 else lambda values: (values[names[0]],)
    return _Joining(tolerance, pick, struct.Struct(f"{len(names)}d").pack, Slot(watch))


def leading_run(asset: Asset, items: Sequence[Item], first: int, max_future: float) -> Run | None:
    """The samples from `first` on that follow the asset's last one, if there are any."""
    monitor, last_start = asset.monitor, asset.last_start
    if last_start is None or type(items[first][1]) is not tuple or monitor.is_waiting:
        return None
    if (joining := _joining(watch := monitor.watch)) is None:
        return None
    tolerance, pick, pack, slot = joining
    period, expected, suppression_changes_at = watch.period, monitor.next_time, monitor.suppression_changes_at
    records: list[InputRecord] = []
    packed, rows, jittered, latest = bytearray(), 0, 0, 0
    most = _MOST_SAMPLES if len(items) - first >= _FEWEST_JOINED else 1
    for record, sample in items[first : first + most]:
        if type(sample) is not tuple:
            break
        _, start, values, own_period = sample
        error, timestamp = abs(start - expected - rows * period), record.timestamp or 0
        if error > tolerance or start - last_start < period / 4 or own_period not in (None, period):
            break
        if not start - max_future <= timestamp / 1000 < suppression_changes_at:
            break
        try:
            packed += pack(*pick(values))
        except (KeyError, struct.error, OverflowError):
            break
        if not rows:
            first_start = start
        elif error > watch.rounding:
            jittered += 1
        records.append(record)
        last_start, rows = start, rows + 1
        if timestamp > latest:
            latest = timestamp
    if not rows:
        return None
    return Run(records, packed, first_start, last_start, latest / 1000, jittered, slot)
