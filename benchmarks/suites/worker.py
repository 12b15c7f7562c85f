"""The worker on a real Apache Kafka broker. docs/sizing.md gives the method."""

import shutil
import sys
from collections.abc import Iterator

from benchmarks.kafka.latency import against_forwarding
from benchmarks.kafka.rig import started_rig
from benchmarks.kafka.scaling import by_assets, by_length
from benchmarks.kafka.single_samples import by_message
from benchmarks.kafka.sizes import FULL, QUICK
from benchmarks.kafka.throughput import against_reading, by_window
from benchmarks.measure import Row


def run(quick: bool) -> Iterator[Row]:
    if sys.platform != "linux" or not (shutil.which("java") and shutil.which("mvn")):
        print("Skipped: this suite needs Linux, Java and Maven.", file=sys.stderr)
        return
    with started_rig() as rig:
        for experiment in (against_reading, against_forwarding, by_assets, by_length, by_window, by_message):
            yield from experiment(rig, QUICK if quick else FULL)
