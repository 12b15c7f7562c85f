"""Join an asset's consecutive messages of one sample into a window, which costs little more than one.

A monitor's findings do not depend on how its stream is cut. So this only has to take samples that the
monitor would have put one after the other, and leave every other message to be dealt with alone.
"""

import struct
from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from modewatch.core.monitor.watch import DEFAULT_JITTER_SAMPLES
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.records import InputRecord
from modewatch_schemas.window import Window

_MOST_SAMPLES = 256
"""Other partitions wait while a run is processed."""

Item = tuple[InputRecord, Any]
"""A record, and what it holds for one asset. That is a tuple only if it is a `Sample`."""


class Run(NamedTuple):
    window: Window
    records: list[InputRecord]
    last_start: float
    latest_timestamp: float
    jittered: int
    """Among the samples after the first, which the monitor does not see one by one."""


def leading_run(asset: Asset, items: Sequence[Item], first: int, max_future: float) -> Run | None:
    """The samples from `first` on that follow the asset's last one, if there are any."""
    monitor, last_start = asset.monitor, asset.last_start
    watch = monitor.watch
    if last_start is None or watch.estimator.needs_mode or watch.opinions or monitor.is_waiting:
        return None
    period, channels, expected = watch.period, watch.channels, monitor.next_time
    # A little inside the monitor's own tolerance, so that rounding cannot make the two disagree.
    tolerance = 0.9 * max(watch.rounding, min(watch.jitter, DEFAULT_JITTER_SAMPLES) * period)
    # With one name more than needed, itemgetter gives a tuple even for a single channel.
    pick, pack = itemgetter(*channels, channels[0]), struct.Struct(f"{len(channels) + 1}d").pack
    suppression_changes_at = monitor.suppression_changes_at
    records: list[InputRecord] = []
    rows: list[bytes] = []
    jittered, latest, is_jittered, start_before = 0, 0, False, last_start
    for record, sample in items[first : first + _MOST_SAMPLES]:
        if type(sample) is not tuple:
            break
        _, start, values, own_period = sample
        error, timestamp = abs(start - expected - len(rows) * period), record.timestamp or 0
        if error > tolerance or start - last_start < period / 4 or own_period not in (None, period):
            break
        if not start - max_future <= timestamp / 1000 < suppression_changes_at:
            break
        try:
            rows.append(pack(*pick(values)))
        except (KeyError, struct.error, OverflowError):
            break
        if not records:
            first_start = start
        elif is_jittered := error > watch.rounding:
            jittered += 1
        records.append(record)
        start_before, last_start = last_start, start
        if timestamp > latest:
            latest = timestamp
    if not records:
        return None
    if is_jittered:
        # The monitor knows a repeat of the latest window by its own start, so it must see that one.
        del rows[-1], records[-1]
        jittered, last_start = jittered - 1, start_before
        latest = max(record.timestamp or 0 for record in records)
    columns = np.frombuffer(b"".join(rows)).reshape(len(rows), -1).T
    window = Window(monitor.asset, first_start, period, dict(zip(channels, columns, strict=False)))
    return Run(window, records, last_start, latest / 1000, jittered)
