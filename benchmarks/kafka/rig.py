"""A broker on loopback, and the fleets, workers and reference agents that an experiment puts on it."""

import json
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from kafka import KafkaAdminClient

from benchmarks.kafka.drives import MODEL, SAMPLES, Drives
from benchmarks.kafka.processes import Process, cpu_when_done, free_port, running
from benchmarks.kafka.sizes import FULL, QUICK, Sizes
from benchmarks.measure import Row
from deploy.kafka.broker import Broker
from modewatch.online.broker.clients import open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics
from modewatch_schemas.window import Encoding

# The broker stamps each message, so that latency is read off one clock. Deleted topics free the disk at once.
_BROKER_SETTINGS = {"log.message.timestamp.type": "LogAppendTime", "log.segment.delete.delay.ms": 0}


@dataclass(frozen=True)
class Rig:
    address: str
    folder: Path

    @contextmanager
    def drives(self, count: int) -> Iterator[Drives]:
        """A fleet with topics of its own."""
        connection = Connection(self.address, f"b{uuid.uuid4().hex[:8]}", 120)
        ensure_topics(connection, *connection.topics)
        yield Drives(connection, count)
        with open_client(KafkaAdminClient, connection) as admin:
            admin.delete_topics(list(connection.topics))

    def worker(
        self, drives: Drives, fleet_keys: Mapping[str, object] | None = None, *flags: object
    ) -> AbstractContextManager[Process]:
        """`modewatch worker`, with every default as shipped but for `flags`."""
        fleet, port = self.folder / f"{drives.connection.prefix}.yaml", free_port()
        keys = fleet_keys or {"groups": [{"assets": "*", "model": str(MODEL)}]}
        fleet.write_text(json.dumps({"format": 1, **keys}))
        flags += ("--broker", self.address, "--prefix", drives.connection.prefix, "--port", port)
        return running(["-m", "modewatch", "worker", fleet, *flags], port, self.folder)

    def reference(self, drives: Drives, *, forwards: bool = False) -> AbstractContextManager[Process]:
        """An agent that reads the fleet's windows, and perhaps forwards them to its events topic."""
        target = [drives.connection.topics.events] * forwards
        return self._yardstick("reference", drives, *target, ready="partitions")

    def bare_consumer(self, drives: Drives) -> AbstractContextManager[Process]:
        return self._yardstick("bare_consumer", drives, MODEL)

    def quix(self, drives: Drives, field: str) -> AbstractContextManager[Process]:
        return self._yardstick("quix_mean", drives, field)

    def _yardstick(
        self, program: str, drives: Drives, *arguments: object, ready: str = "process_start_time_seconds"
    ) -> AbstractContextManager[Process]:
        file, port = Path(__file__).with_name(f"{program}.py"), free_port()
        command = ["-P", file, self.address, port, drives.connection.topics.windows, *arguments]
        return running(command, port, self.folder, ready)


def on_a_broker(*experiments: Callable[[Rig, Sizes], Iterator[Row]], quick: bool) -> Iterator[Row]:
    if sys.platform != "linux" or not (shutil.which("java") and shutil.which("mvn")):
        print("Skipped: this suite needs Linux, Java and Maven.", file=sys.stderr)
        return
    with started_rig() as rig:
        for experiment in experiments:
            yield from experiment(rig, QUICK if quick else FULL)


@contextmanager
def started_rig() -> Iterator[Rig]:
    with tempfile.TemporaryDirectory(prefix="modewatch-bench-") as folder:
        broker = Broker(Path(folder), free_port(), settings=_BROKER_SETTINGS)
        try:
            broker.start()
            yield Rig(broker.address, Path(folder))
        finally:
            broker.kill()


def cpu_per_window(
    drives: Drives,
    windows: int,
    *groups: Sequence[Process],
    samples: int = SAMPLES,
    encoding: Encoding = "json",
) -> list[float]:
    """Send windows flat out. Each group of processes reads them all, at the same time as the others."""
    before = [sum(process.cpu_seconds() for process in group) for group in groups]
    drives.send(windows, samples, encoding)
    after = [cpu_when_done(group, drives.windows_sent) for group in groups]
    return [(end - start) / windows for start, end in zip(before, after, strict=True)]


def warm_up(drives: Drives, *groups: Sequence[Process]) -> list[float]:
    """Send each drive's first second. An observer costs more until it has found the mode and settled."""
    return cpu_per_window(drives, drives.count, *groups, samples=10 * SAMPLES, encoding="float64")
