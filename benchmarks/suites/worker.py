"""The worker on a real Apache Kafka broker, with windows of many samples. docs/sizing.md gives the method."""

from collections.abc import Iterator

from benchmarks.kafka.rig import on_a_broker
from benchmarks.kafka.scaling import by_assets, by_length
from benchmarks.kafka.throughput import against_bare_work, by_window
from benchmarks.measure import Row


def run(quick: bool) -> Iterator[Row]:
    return on_a_broker(against_bare_work, by_assets, by_length, by_window, quick=quick)
