"""The worker with a backlog of single samples, against Quix Streams. docs/sizing.md gives the method."""

from collections.abc import Iterator

from benchmarks.kafka.rig import on_a_broker
from benchmarks.kafka.single_samples import changelog, from_a_backlog
from benchmarks.measure import Row


def run(quick: bool) -> Iterator[Row]:
    return on_a_broker(from_a_backlog, changelog, quick=quick)
