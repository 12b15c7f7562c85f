"""Markers: how the clock reaches a monitor.

A worker that finds an asset quiet does not act on it. It writes that to the windows topic, and acts when it
reads it back. So a run after a crash does the same at the same place, and a marker is void if samples came
first, as they have when its writer was behind or had lost the partition.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import msgspec

from modewatch.core.monitor.outcome import Outcome
from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.records import InputRecord, OutputRecord
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.window import Window, encode_window

HEADER = "modewatch-quiet"

_LEAST_QUIET_SECONDS = 1.0
_GRACE_SECONDS = 30.0
"""After a start or an outage, the producers get this long to connect again."""


class Marker(NamedTuple):
    """No new samples came for `seconds` after the message at offset `after`."""

    seconds: float
    after: int


def due_markers(shard: Shard, topic: str) -> Iterator[OutputRecord]:
    """Time counts only up to the moment whose messages have all been read."""
    now = shard.read_up_to
    listened = now - shard.listening_since
    longest = listened if listened < _GRACE_SECONDS else math.inf
    for name, asset in shard.assets.items():
        if now < asset.marker_due_at or (quiet := min(now - asset.heard_at, longest)) < _LEAST_QUIET_SECONDS:
            continue
        monitor = asset.monitor
        limit = min(monitor.quiet_limit, monitor.watch.reorder if monitor.is_waiting else math.inf)
        if quiet < limit:
            asset.marker_due_at = asset.heard_at + limit
            continue
        asset.marker_due_at = math.inf
        # To other readers of the topic it is a window like any other.
        value = encode_window(Window(name, 0.0, monitor.watch.period, {}, flush=True))
        header = HEADER, msgspec.json.encode(Marker(quiet, asset.heard_offset))
        yield OutputRecord(topic, name.encode(), value, shard.partition, headers=[header])


def read_marker(message: InputRecord) -> Marker | None:
    for name, value in message.headers:
        if name == HEADER:
            try:
                return msgspec.json.decode(value or b"", type=Marker)
            except (msgspec.DecodeError, RecursionError, UnicodeError):
                raise RejectionError(
                    "malformed", f"the header {HEADER} is the workers' own; leave it out"
                ) from None
    return None


def apply_marker(marker: Marker, asset: Asset) -> Outcome:
    if marker.after != asset.heard_offset:
        return Outcome()
    monitor = asset.monitor
    outcome = monitor.flush() if marker.seconds >= monitor.watch.reorder else Outcome()
    outcome.alarms += monitor.tick(marker.seconds).alarms
    return outcome
