"""Markers: how the clock, the operators and a changed fleet file reach a monitor.

A worker that finds an asset quiet, or reads an operator's action, does not act on it. It writes that to the
asset's partition of the windows topic, and acts when it reads it back. So a run after a crash does the same
at the same place. Each marker names what it follows, and is void if something else came first, as it has
when its writer was behind or had lost the partition.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from modewatch.core.monitor.monitor import Monitor
from modewatch.core.monitor.outcome import Outcome
from modewatch.core.monitor.watch import Watch
from modewatch.online.worker.processing.checkpoint import InForce, InputPosition
from modewatch.online.worker.processing.records import Headers, InputRecord, OutputRecord
from modewatch.online.worker.processing.rejections import RejectionError
from modewatch.online.worker.processing.shard import Shard
from modewatch_schemas.action import Action
from modewatch_schemas.window import Window, encode_window

_LEAST_QUIET_SECONDS = 1.0


class Quiet(NamedTuple):
    """No new samples came for `seconds` after the message at offset `after`."""

    seconds: float
    after: int


class Expiry(Quiet):
    """The same, and for so long that the asset is to be forgotten."""


class Clock(NamedTuple):
    """The Unix time, once a shelf or a time out of service is due to begin or end."""

    now: float


class RelayedAction(NamedTuple):
    """An action at `position` of the actions topic. The asset's action before it is at offset `after`."""

    action: Action
    position: InputPosition
    after: int


Marker = Quiet | Clock | RelayedAction | InForce

HEADERS: dict[type[Marker], str] = {
    Quiet: "modewatch-quiet",
    Expiry: "modewatch-expiry",
    Clock: "modewatch-clock",
    RelayedAction: "modewatch-action",
    InForce: "modewatch-edition",
}
_KINDS = {header: kind for kind, header in HEADERS.items()}


def marker_record(topic: str, partition: int, name: str, watch: Watch, marker: Marker) -> OutputRecord:
    """To other readers, and to a release that lacks this marker, it is a window of no samples."""
    if type(marker) is Quiet:
        window = Window(name, 0.0, watch.period, {}, flush=True)
    else:
        window = Window(name, 0.0, watch.period, dict.fromkeys(watch.channels, np.empty(0)), modes=[])
    header = HEADERS[type(marker)], msgspec.json.encode(tuple(marker))
    return OutputRecord(topic, name.encode(), encode_window(window), partition, headers=[header])


def read_marker(headers: Headers) -> Marker | None:
    for name, value in headers:
        if kind := _KINDS.get(name):
            try:
                return kind(*msgspec.json.decode(value or b"", type=Quiet if kind is Expiry else kind))
            except (msgspec.DecodeError, RecursionError, UnicodeError):
                raise RejectionError(
                    "malformed", f"the header {name} is the workers' own; leave it out"
                ) from None
    return None


def quiet_markers(shard: Shard, topic: str) -> Iterator[OutputRecord]:
    """Time counts only up to the moment whose messages have all been read."""
    now, longest = shard.read_up_to, shard.longest_silence()
    for name, asset in shard.assets.items():
        if now < asset.marker_due_at or (quiet := min(now - asset.heard_at, longest)) < _LEAST_QUIET_SECONDS:
            continue
        monitor = asset.monitor
        limit = min(monitor.quiet_limit, monitor.watch.reorder if monitor.is_waiting else math.inf)
        if asset.held is not None:
            limit = min(limit, asset.held.quiet_limit(monitor.watch))
        if quiet < limit:
            asset.marker_due_at = asset.heard_at + limit
            continue
        asset.marker_due_at = math.inf
        yield marker_record(topic, shard.partition, name, monitor.watch, Quiet(quiet, asset.heard_offset))


def clock_markers(shard: Shard, topic: str, now: float) -> Iterator[OutputRecord]:
    for name, asset in shard.assets.items():
        if (
            asset.last_action
            and now >= asset.monitor.suppression_changes_at
            and shard.claim_marker(Clock, name)
        ):
            yield marker_record(topic, shard.partition, name, asset.monitor.watch, Clock(now))


def edition_markers(shard: Shard, topic: str, in_force: InForce) -> Iterator[OutputRecord]:
    for name, asset in shard.assets.items():
        is_behind = asset.in_force != in_force and in_force.follows(asset.in_force)
        if is_behind and shard.claim_marker(InForce, name):
            yield marker_record(topic, shard.partition, name, asset.monitor.watch, in_force)


def split_after_editions(records: Sequence[InputRecord]) -> Iterator[Sequence[InputRecord]]:
    """How a message is decoded depends on its asset's model, so none is decoded before an earlier swap."""
    marked = (end for end, record in enumerate(records, 1) if record.headers)
    ends = [end for end in marked if records[end - 1].headers[0][0] == HEADERS[InForce]]
    for start, end in pairwise([0, *ends, len(records)]):
        yield records[start:end] if ends else records


def apply_quiet(monitor: Monitor, seconds: float) -> Outcome:
    outcome = monitor.flush() if seconds >= monitor.watch.reorder else Outcome()
    ticked = monitor.tick(seconds)
    outcome.events += ticked.events
    outcome.alarms += ticked.alarms
    return outcome
