"""The worker with live single samples. It must keep up, so run it on a machine that does nothing else."""

from collections.abc import Iterator

from benchmarks.kafka.rig import on_a_broker
from benchmarks.kafka.single_samples import live
from benchmarks.measure import Row


def run(quick: bool) -> Iterator[Row]:
    return on_a_broker(live, quick=quick)
