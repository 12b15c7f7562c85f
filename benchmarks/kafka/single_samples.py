"""CPU for a message of one sample, as Telegraf sends it: from a backlog, forwarded, and live."""

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

from aiokafka import AIOKafkaProducer

from benchmarks.kafka.processes import Process, cpu_when_done
from benchmarks.kafka.rig import Rig
from benchmarks.kafka.sizes import Sizes
from benchmarks.measure import Row, ratios
from modewatch import load_model, simulate
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import DEFAULT_PARTITIONS
from modewatch.online.worker.processing.records import home_partition
from modewatch.simulation.machines import machine_path

MODEL = machine_path("compressor")
FLEET = {
    # An estimate for every tenth sample, as the default gives a machine that is sampled once a second.
    "groups": [
        {"assets": "*", "model": str(MODEL), "estimate_interval": 10 * load_model(MODEL).sample_period}
    ],
    "telegraf": {"timestamp_units": "1ms"},
}

_START = 1_767_225_600
_RECORDED_SAMPLES = 20_000
_LIVE_SENDS_A_SECOND = 100

Partitioner = Callable[[str], int]


def at_home(name: str) -> int:
    return home_partition(name, DEFAULT_PARTITIONS)


def elsewhere(name: str) -> int:
    """Like Telegraf's hash, it agrees with the worker's for one name in twelve."""
    return home_partition(f"{name}?", DEFAULT_PARTITIONS)


class Gateway:
    """Compressors that each play one simulation from a place of their own, a metric for each sample."""

    def __init__(self, connection: Connection, count: int) -> None:
        self.connection = connection
        self.sent = self.bytes_sent = 0
        self._names = [f"compressor-{number:05}" for number in range(count)]
        run = simulate(load_model(MODEL), _RECORDED_SAMPLES, seed=1)
        rows = zip(*(values.round(4).tolist() for values in run.channels.values()), strict=True)
        self._fields = [json.dumps(dict(zip(run.channels, row, strict=True))) for row in rows]
        self._period = run.model.sample_period

    def send(self, messages: int, partitioner: Partitioner = at_home, rate: float | None = None) -> None:
        """At `rate` messages a second. Without one, all are packed first and then arrive at once."""
        asyncio.run(self._send(messages, {name: partitioner(name) for name in self._names}, rate))

    async def _send(self, messages: int, places: dict[str, int], rate: float | None) -> None:
        at_once = round(rate / _LIVE_SENDS_A_SECOND) if rate else messages
        async with AIOKafkaProducer(**self.connection.client_settings(), max_batch_size=256_000) as producer:
            began, topic = time.monotonic(), self.connection.topics.windows
            for done in range(0, messages, at_once):
                batches: dict[int, list[Any]] = defaultdict(lambda: [producer.create_batch()])
                for _ in range(min(at_once, messages - done)):
                    name, value = self._next_metric()
                    own = batches[places[name]]
                    while not own[-1].append(key=name.encode(), value=value, timestamp=None):
                        own.append(producer.create_batch())
                await asyncio.sleep(began + done / rate - time.monotonic() if rate else 0)
                for partition, own in batches.items():
                    for batch in own:
                        await producer.send_batch(batch, topic, partition=partition)

    def _next_metric(self) -> tuple[str, bytes]:
        sample, number = divmod(self.sent, len(self._names))
        name, fields = self._names[number], self._fields[number * 37 % (_RECORDED_SAMPLES // 2) + sample]
        stamp = round(1000 * (_START + sample * self._period))
        value = (
            f'{{"fields":{fields},"name":"opcua","tags":{{"asset":"{name}"}},"timestamp":{stamp}}}'.encode()
        )
        self.sent, self.bytes_sent = self.sent + 1, self.bytes_sent + len(value)
        return name, value


def cpu_per_message(gateway: Gateway, process: Process, messages: int, **how: Any) -> float:
    before = process.cpu_seconds()
    gateway.send(messages, **how)
    return (cpu_when_done([process], gateway.sent) - before) / messages


def by_message(rig: Rig, sizes: Sizes) -> Iterator[Row]:
    messages, assets = 10 * sizes.windows, 3 * sizes.assets // 10
    with rig.drives(0) as topics, rig.worker(topics, FLEET) as worker:
        gateway = Gateway(topics.connection, assets)
        cpu_per_message(gateway, worker, messages // 3)
        rounds = [
            [cpu_per_message(gateway, worker, messages, partitioner=each) for each in (at_home, elsewhere)]
            for _ in range(sizes.rounds)
        ]
        direct, forwarded = zip(*rounds, strict=True)
        yield Row(
            f"CPU per metric of one sample, a backlog of {assets} assets", [1e6 * s for s in direct], "µs"
        )
        note = f"{1e6 * median(forwarded):.1f} µs"
        yield Row(
            "The same from another partitioner, against that",
            ratios(forwarded, direct),
            at_most=1.5,
            note=note,
        )

    assets, messages = 2 * sizes.assets, round(2 * sizes.assets * sizes.paced_seconds)
    with rig.drives(0) as topics, rig.worker(topics, FLEET) as worker:
        gateway = Gateway(topics.connection, assets)
        cpu_per_message(gateway, worker, 50 * assets)
        live = [1e6 * cpu_per_message(gateway, worker, messages, rate=assets) for _ in range(sizes.rounds)]
        yield Row(f"The same live, {assets:,} assets at one sample a second", live, "µs")
