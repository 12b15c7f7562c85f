"""Pipeline latency: from when the broker stores a window until it stores what the window caused."""

from collections.abc import Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from benchmarks.kafka.drives import SAMPLES, Drives, sample_index
from benchmarks.kafka.processes import Process, cpu_when_done
from benchmarks.kafka.rig import Rig, cpu_per_window, warm_up
from benchmarks.kafka.sizes import Sizes
from benchmarks.measure import Row
from modewatch.online.broker.reader import Reader

_BEHIND_MS = 250
"""A forwarder whose median is above this has not kept up, and is no yardstick."""


class _Round(NamedTuple):
    median: float
    p99: float
    cpu_per_window: float


class _Contender:
    """Its top rate is the windows that it takes from a backlog in a second of CPU."""

    def __init__(self, process: Process, drives: Drives, time_key: str, sizes: Sizes) -> None:
        """`time_key` names the time, in a message that it publishes, of a sample of the causing window."""
        self._process, self._drives, self._time_key = process, drives, time_key
        self.rate = 0.5 / cpu_per_window(drives, max(sizes.windows // 2, 1000), [process])[0]
        self._windows = round(self.rate * sizes.paced_seconds)

    def run_round(self) -> _Round:
        process, drives = self._process, self._drives
        with closing(Reader(drives.connection, drives.connection.topics.events)) as reader:
            began = process.cpu_seconds()
            sent = drives.send(self._windows, rate=self.rate)
            cpu = cpu_when_done([process], drives.windows_sent) - began
            stored_at = {(window.asset, window.first // SAMPLES): window.stored_at for window in sent}
            delays = [
                output.timestamp - stored_at[self._cause(output.content)]
                for output in reader.follow(idle=0.5)
            ]
        median, p99 = np.percentile(delays, [50, 99])
        return _Round(1000 * median, 1000 * p99, cpu / self._windows)

    def _cause(self, content: dict[str, Any]) -> tuple[str, int]:
        return content["asset"], sample_index(content[self._time_key]) // SAMPLES


def against_forwarding(rig: Rig, sizes: Sizes) -> Iterator[Row]:
    """They take turns. Each runs at half of its own top rate, so that neither is nearer to its limit."""
    with (
        rig.drives(sizes.assets) as watched,
        rig.drives(sizes.assets) as forwarded,
        rig.worker(watched) as worker_process,
        rig.reference(forwarded, forwards=True) as forwarder_process,
    ):
        warm_up(watched, [worker_process])
        cpu_per_window(forwarded, sizes.assets, [forwarder_process])
        forwarder = _Contender(forwarder_process, forwarded, "start", sizes)
        worker = _Contender(worker_process, watched, "identified_at", sizes)
        rounds = [(worker.run_round(), forwarder.run_round()) for _ in range(sizes.paced_rounds)]
    own, faust = zip(*rounds, strict=True)
    is_void = any(each.median > _BEHIND_MS for each in faust)
    yield Row(
        "99th percentile of latency at half the top rate, worst round, against an agent that only forwards",
        [max(each.p99 for each in own) / max(each.p99 for each in faust)],
        at_most=None if is_void else 2,
        note="void: the machine was too busy for the forwarder to keep up" * is_void,
    )
    for name, contender, results in (("worker", worker, own), ("forwarder", forwarder, faust)):
        note = f"median {np.median([each.median for each in results]):.0f} ms"
        what = f"The {name}'s 99th percentile, at {contender.rate:,.0f} windows/s"
        yield Row(what, [each.p99 for each in results], "ms", note=note)
    yield Row("The worker's CPU per window at that rate", [each.cpu_per_window * 1e6 for each in own], "µs")
