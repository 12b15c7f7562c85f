"""A fleet of simulated drives, and the producer that sends their windows."""

import asyncio
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from aiokafka import AIOKafkaProducer

from modewatch import Window, load_model, simulate
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.partitions import home_partition
from modewatch.online.broker.topics import DEFAULT_PARTITIONS
from modewatch.simulation.machines import machine_path
from modewatch.simulation.recording import Simulation
from modewatch_schemas.window import Encoding, encode_window

MODEL = machine_path("fan")
SAMPLES = 100

_START = 1767225600.0
_RECORDED_SAMPLES = 1_000_000
_LINGER_MS = 5
"""The default of Kafka's own producer."""


class Sent(NamedTuple):
    """A window: whose it is, the index of its first sample, its bytes, and when the broker stored it."""

    asset: str
    first: int
    size: int
    stored_at: float


@cache
def _recording() -> Simulation:
    return simulate(load_model(MODEL), _RECORDED_SAMPLES, seed=1)


def sample_index(time: float) -> int:
    return round((time - _START) / _recording().model.sample_period)


class Drives:
    """Each drive plays one long simulation from a place of its own, so they switch at different times."""

    def __init__(self, connection: Connection, count: int) -> None:
        self.connection = connection
        self.count = count
        self.windows_sent = 0
        self._names = [f"fan-{number:05}" for number in range(count)]
        self._homes = [home_partition(name, DEFAULT_PARTITIONS) for name in self._names]
        self._places = np.random.default_rng(1).integers(_RECORDED_SAMPLES // 2, size=count).tolist()
        self._played = [0] * count
        self._channels = _recording().channels

    def send(
        self, windows: int, samples: int = SAMPLES, encoding: Encoding = "json", rate: float = np.inf
    ) -> list[Sent]:
        """The drives take turns, at `rate` windows a second in all. Return once the broker has them."""
        return asyncio.run(self._send(windows, samples, encoding, rate))

    async def _send(self, windows: int, samples: int, encoding: Encoding, rate: float) -> list[Sent]:
        topic, settings = self.connection.topics.windows, self.connection.client_settings()
        pending: list[tuple[str, int, int, Any]] = []
        async with AIOKafkaProducer(**settings, linger_ms=_LINGER_MS, max_batch_size=256_000) as producer:
            began = time.monotonic()
            for number in range(windows):
                if (early := began + number / rate - time.monotonic()) > 0:
                    await asyncio.sleep(early)
                drive = (self.windows_sent + number) % self.count
                name, first = self._names[drive], self._played[drive]
                value = encode_window(self._next_window(drive, samples), encoding)
                stored = await producer.send(topic, value, name.encode(), self._homes[drive])
                pending.append((name, first, len(value), stored))
        self.windows_sent += windows
        return [
            Sent(name, first, size, sent.result().timestamp / 1000) for name, first, size, sent in pending
        ]

    def _next_window(self, drive: int, samples: int) -> Window:
        period, first = _recording().model.sample_period, self._played[drive]
        self._played[drive] += samples
        row = self._places[drive] + first
        if row + samples > _RECORDED_SAMPLES:
            raise RuntimeError("a drive has played the whole simulation")
        channels = {name: values[row : row + samples] for name, values in self._channels.items()}
        return Window(self._names[drive], _START + first * period, period, channels)
