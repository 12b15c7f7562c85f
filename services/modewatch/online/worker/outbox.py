"""Publish messages, and know when the broker has them. Faust itself only logs a failed send."""

import asyncio
import time
from collections.abc import Callable, Iterable
from functools import partial
from itertools import chain
from typing import Any, NoReturn

from modewatch.online.worker.processing.counters import WorkerCounters
from modewatch.online.worker.processing.records import OutputRecord

_HOLD_SECONDS = 0.02
_HOLD_MESSAGES = 200


class Outbox:
    """A send that fails calls `fail`, which ends the worker before any checkpoint can pass the message."""

    def __init__(self, producer: Any, counters: WorkerCounters, fail: Callable[[str], NoReturn]) -> None:
        self.held: list[OutputRecord] = []
        self._held_until = 0.0
        self._producer = producer
        self._counters = counters
        self._fail = fail
        self._turn = asyncio.Lock()
        self._unconfirmed: set[asyncio.Future[Any]] = set()

    def hold(self, messages: list[OutputRecord]) -> None:
        """Keep messages for the next `send`, since a request to the broker costs more than a window."""
        if not self.held:
            self._held_until = time.monotonic() + _HOLD_SECONDS
        self.held += messages

    def has_held_enough(self) -> bool:
        return len(self.held) >= _HOLD_MESSAGES or time.monotonic() >= self._held_until

    async def send(self, messages: Iterable[OutputRecord] = ()) -> None:
        """Queue messages in order. This waits while the producer is full, which holds back the input."""
        async with self._turn:
            held, self.held = self.held, []
            for message in chain(held, messages):
                try:
                    sent = await self._producer.send(*message[:6])
                except BaseException as error:
                    self._fail(f"could not write to {message.topic}: {error!r}")
                self._unconfirmed.add(sent)
                sent.add_done_callback(partial(self._confirm, message.topic, message.caused_at))

    async def flush(self) -> None:
        """Return once the broker has all that was held or sent so far."""
        await self.send()
        if waiting := set(self._unconfirmed):
            await asyncio.wait(waiting)

    def _confirm(self, topic: str, caused_at: float | None, sent: asyncio.Future[Any]) -> None:
        if error := asyncio.CancelledError() if sent.cancelled() else sent.exception():
            self._fail(f"could not write to {topic}: {error!r}")
        self._unconfirmed.discard(sent)
        if caused_at is not None and caused_at > 0:
            self._counters.pipeline_latency.observe(max(0.0, time.time() - caused_at))
