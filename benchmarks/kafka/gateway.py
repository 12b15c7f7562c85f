"""A fleet of simulated compressors behind Telegraf, which sends a message for each sample."""

import asyncio
import json
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl
from aiokafka import AIOKafkaProducer

from modewatch import Window, fit, load_model, simulate
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.partitions import home_partition
from modewatch.online.broker.producer import WindowProducer
from modewatch.online.broker.topics import DEFAULT_PARTITIONS
from modewatch.simulation.machines import machine_path
from modewatch.simulation.recording import Simulation

MODEL = machine_path("compressor")
FIELD = "receiver_pressure"

_START = 1_767_225_600
_RECORDED_SAMPLES = 40_000
_LIVE_SENDS_A_SECOND = 100

Partitioner = Callable[[str], int]


def at_home(name: str) -> int:
    return home_partition(name, DEFAULT_PARTITIONS)


def elsewhere(name: str) -> int:
    """Like Telegraf's hash, it agrees with the worker's for one name in twelve."""
    return home_partition(f"{name}?", DEFAULT_PARTITIONS)


def fleet_keys(model: Path, samples_per_estimate: int = 10) -> dict[str, object]:
    """By default a machine that is sampled once a second has an estimate for every tenth sample."""
    interval = samples_per_estimate * load_model(model).sample_period
    return {
        "groups": [{"assets": "*", "model": str(model), "estimate_interval": interval}],
        "telegraf": {"timestamp_units": "1ms"},
    }


@cache
def learned_model(folder: Path) -> Path:
    """From another simulation than the one that is played."""
    run, path = simulate(load_model(MODEL), _RECORDED_SAMPLES // 2, seed=2), folder / "learned.yaml"
    frame = pl.DataFrame({"time": run.times, "mode": run.modes, **run.channels})
    fit(frame, label="mode", inputs=run.model.inputs, name="compressor").save(path)
    return path


@cache
def _recording() -> Simulation:
    return simulate(load_model(MODEL), _RECORDED_SAMPLES, seed=1)


def _place(number: int) -> int:
    return number * 37 % (_RECORDED_SAMPLES // 2)


@cache
def _recorded_fields() -> list[str]:
    run = _recording()
    rows = zip(*(values.round(4).tolist() for values in run.channels.values()), strict=True)
    return [json.dumps(dict(zip(run.channels, row, strict=True)), separators=(",", ":")) for row in rows]


class Gateway:
    """Each compressor plays one simulation from a place of its own."""

    def __init__(self, connection: Connection, count: int) -> None:
        self.connection = connection
        self.sent = self.bytes_sent = self._played = 0
        self._names = [f"compressor-{number:05}" for number in range(count)]
        self._fields = _recorded_fields()
        self._period = load_model(MODEL).sample_period

    def begin(self, samples: int) -> None:
        """Send the first samples of each as one window, which is quick."""
        channels = _recording().channels
        with WindowProducer(self.connection, "float64") as producer:
            for number, name in enumerate(self._names):
                rows = slice(_place(number), _place(number) + samples)
                producer.send(Window(name, _START, self._period, {k: v[rows] for k, v in channels.items()}))
        self.sent, self._played = len(self._names), samples * len(self._names)

    def send(self, messages: int, partitioner: Partitioner = at_home, rate: float | None = None) -> None:
        """At `rate` messages a second. Without one, all are packed first and then arrive at once."""
        asyncio.run(self._send(messages, {name: partitioner(name) for name in self._names}, rate))

    def next_metric(self) -> tuple[str, bytes]:
        sample, number = divmod(self._played, len(self._names))
        name, fields = self._names[number], self._fields[_place(number) + sample]
        stamp = round(1000 * (_START + sample * self._period))
        value = f'{{"fields":{fields},"name":"opcua","tags":{{"asset":"{name}"}},"timestamp":{stamp}}}'
        self.sent, self.bytes_sent = self.sent + 1, self.bytes_sent + len(value)
        self._played += 1
        return name, value.encode()

    async def _send(self, messages: int, places: dict[str, int], rate: float | None) -> None:
        at_once = max(round(rate / _LIVE_SENDS_A_SECOND), 1) if rate else messages
        async with AIOKafkaProducer(**self.connection.client_settings(), max_batch_size=256_000) as producer:
            began, topic = time.monotonic(), self.connection.topics.windows
            for done in range(0, messages, at_once):
                batches: dict[int, list[Any]] = defaultdict(lambda: [producer.create_batch()])
                for _ in range(min(at_once, messages - done)):
                    name, value = self.next_metric()
                    own = batches[places[name]]
                    while not own[-1].append(key=name.encode(), value=value, timestamp=None):
                        own.append(producer.create_batch())
                await asyncio.sleep(began + done / rate - time.monotonic() if rate else 0)
                for partition, own in batches.items():
                    for batch in own:
                        await producer.send_batch(batch, topic, partition=partition)
