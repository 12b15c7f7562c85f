"""Find an asset's samples in the windows topic."""

import time
from collections.abc import Iterator
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, cast

from modewatch.online.broker.partitions import home_partition
from modewatch.online.history.evidence import last_time, length
from modewatch.online.history.log import Log, Place, Record
from modewatch_schemas.errors import InputError
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.telegraf import TelegrafReader, TelegrafSettings, is_telegraf
from modewatch_schemas.window import Window, decode_window

_MOST_RECORDS = 300_000
"""How far a partition is searched in each direction."""
_MOST_RECORDS_OF_A_STRETCH = 3_000_000
_NEAR_RECORDS, _NEAR_SAMPLES = 100, 1000
_READ_SECONDS = 30.0


def home_of(log: Log, topic: str, asset: str) -> Place:
    """Each topic has its own count of partitions, and that of the windows may be raised at any time."""
    return topic, home_partition(asset, len(log.extents(topic)) or 1)


def windows_during(log: Log, place: Place, estimate: Estimate, start: float, end: float) -> Iterator[Window]:
    """Those of the estimate's asset that reach into a stretch of its own time."""
    extent = log.extents(place[0]).get(place[1], range(0))
    first, beyond = _offset_before(log, place, extent, estimate, start), 0
    for record in between(log, place, first, min(extent.stop, first + _MOST_RECORDS_OF_A_STRETCH)):
        for window in windows_in(record, estimate.asset, estimate):
            # It takes two, as one may have a wrong date.
            if (beyond := beyond + 1 if window.start >= end else 0) == 2:
                return
            if not beyond and last_time(window) >= start:
                yield window


def _offset_before(log: Log, place: Place, extent: range, estimate: Estimate, time: float) -> int:
    """Live samples lie where Kafka's own times say. Late ones, or those of a recording, take a bisection."""
    low, high, near = extent.start, extent.stop, _NEAR_SAMPLES * (estimate.period or 0)
    probe = log.offset_at(place, time - near / 10) if extent else low
    while high - low > _NEAR_RECORDS:
        records = between(log, place, probe, min(high, probe + _MOST_RECORDS))
        window = next(
            (each for record in records for each in windows_in(record, estimate.asset, estimate)), None
        )
        if window is None or window.start > time:
            high = min(high, probe)
        elif time - last_time(window) <= near:
            return probe
        else:
            low = probe
        probe = (low + high) // 2
    return low


def windows_in(record: Record, asset: str, estimate: Estimate | None) -> list[Window]:
    """The asset's samples in a record. What a worker would reject is left out."""
    windows = []
    with suppress(InputError):
        if is_telegraf(record.value):
            windows = _from_telegraf(record, asset, estimate)
        elif record.key == asset.encode():
            windows = [decode_window(record.value)]
    return [
        window
        for window in windows
        if window.asset == asset and length(window) and len({*map(len, window.channels.values())}) == 1
    ]


def _from_telegraf(record: Record, asset: str, estimate: Estimate | None) -> list[Window]:
    """With no fleet file here, an estimate tells the channels and the period. A date fits one unit only."""
    if estimate is None or not estimate.readings or not estimate.period:
        return []
    model = SimpleNamespace(
        name=asset, inputs=[], outputs=list(estimate.readings), sample_period=estimate.period
    )
    for units in ("1s", "1ms", "1us", "1ns"):
        reader = TelegrafReader(
            TelegrafSettings(timestamp_units=units), lambda name: cast(Any, model) if name == asset else None
        )
        with suppress(InputError):
            return reader.read(record.value, record.key).windows
    return []


def backwards(log: Log, place: Place, origin: int) -> Iterator[Record]:
    extent = log.extents(place[0]).get(place[1], range(0))
    end, size, first = min(origin, extent.stop), 32, max(extent.start, origin - _MOST_RECORDS)
    while end > first:
        start = max(first, end - size)
        yield from reversed(list(between(log, place, start, end)))
        end, size = start, min(2 * size, 2000)


def forwards(log: Log, place: Place, origin: int) -> Iterator[Record]:
    extent = log.extents(place[0]).get(place[1], range(0))
    return between(log, place, max(origin, extent.start), min(extent.stop, origin + _MOST_RECORDS))


def between(log: Log, place: Place, start: int, end: int) -> Iterator[Record]:
    positions, deadline = {place: start}, time.monotonic() + _READ_SECONDS
    while (position := positions[place]) < end:
        yield from (record for record in log.read(positions, 0.2) if record.offset < end)
        if positions[place] != position:
            deadline = time.monotonic() + _READ_SECONDS
        elif time.monotonic() > deadline:
            raise InputError(f"the broker gave nothing of {place[0]} for {_READ_SECONDS:g} s")
