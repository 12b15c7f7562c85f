"""The worker's latency. These are wall times, so run it on a machine that does nothing else."""

from collections.abc import Iterator

from benchmarks.kafka.latency import against_forwarding
from benchmarks.kafka.rig import on_a_broker
from benchmarks.measure import Row


def run(quick: bool) -> Iterator[Row]:
    return on_a_broker(against_forwarding, quick=quick)
