"""The bridge's round: journal what came, acknowledge it, and at each tick send what is finished."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

import msgspec

from modewatch.online.bridge.assembler import Assembler, Results
from modewatch.online.bridge.entries import Entry, Tick
from modewatch.online.bridge.journal import Journal, Kind
from modewatch.online.bridge.sender import Record, Sender
from modewatch.online.bridge.sparkplug_payload import rebirth_request
from modewatch.online.bridge.subscriber import Subscriber
from modewatch.online.broker.connection import Topics
from modewatch_schemas.window import encode_window

_log = logging.getLogger(__name__)

_SNAPSHOT_SECONDS = 60.0
_SNAPSHOT_BYTES = 4_000_000
"""A start has about this much to go through again, or twice the snapshot's size."""
_ENTRIES_AT_ONCE = 1_000
_QUIET_SECONDS = 10.0
"""Even an idle bridge writes this often, so that /health knows of Kafka."""
_entries = msgspec.msgpack.Decoder(list[Entry])


def recover(assembler: Assembler, bodies: Iterable[tuple[Kind, bytes]]) -> None:
    """Go through a journal again. Whatever was written after a tick shows that its results were sent."""
    was_tick = False
    logging.disable(logging.WARNING)
    try:
        for kind, body in bodies:
            if was_tick or kind == "snapshot":
                assembler.results()
            entries = _entries.decode(body) if kind == "entries" else []
            if kind == "snapshot":
                assembler.restore(body)
            for entry in entries:
                assembler.take(entry)
            was_tick = bool(entries) and isinstance(entries[-1], Tick)
        assembler.gather()
    finally:
        logging.disable(logging.NOTSET)
    assembler.rejections.clear()
    assembler.sources.irregular.clear()


class Relay:
    def __init__(
        self, assembler: Assembler, subscriber: Subscriber, sender: Sender, journal: Journal, topics: Topics
    ) -> None:
        self.windows = self.samples = self.journal_bytes = 0
        self.is_stopping = False
        self._assembler, self._subscriber = assembler, subscriber
        self._sender, self._journal, self._topics = sender, journal, topics
        self._snapshot_due = 0.0, 0
        self._written_at = 0.0

    async def start(self) -> None:
        bodies = await self._journal.claim()
        try:
            recover(self._assembler, bodies)
        except msgspec.DecodeError as error:
            _log.error("the journal is damaged (%s); going on with what could be read", error)
        await self._send(self._assembler.results())
        await self._snapshot()

    async def run(self) -> None:
        """Until `is_stopping`. A message is acknowledged with its batch, and never waits for a tick."""
        tick = self._assembler.sources.settings.tick
        tick_at = time.monotonic() + tick
        while not self.is_stopping:
            if not self._subscriber.news.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(tick_at - time.monotonic(), 0.5)):
                        await self._subscriber.news.wait()
            (entries, acknowledge), now = self._subscriber.take(), time.monotonic()
            is_tick = now >= tick_at
            if is_tick:
                # After a stall the ticks that were missed stay so: nothing could be heard meanwhile.
                tick_at = max(tick_at + tick, now + tick / 2)
                is_tick = not self._subscriber.problem and (bool(entries) or self._assembler.needs_ticks)
            if entries or is_tick or now - self._written_at > _QUIET_SECONDS:
                ticks = [Tick(time.time(), self._subscriber.lag)] if is_tick else []
                await self._commit([*entries, *ticks], acknowledge)
            if is_tick:
                if await self._send(self._assembler.results()):
                    # The next write shows a later start that these need not be sent again.
                    self._written_at = -math.inf
                    self._subscriber.news.set()
                if self._is_snapshot_due():
                    await self._snapshot()
        await self._commit(*self._subscriber.take())
        self._assembler.release_all(time.time())
        await self._send(self._assembler.results())
        await self._snapshot()

    async def _commit(self, entries: list[Entry], acknowledge: Callable[[], None]) -> None:
        body = msgspec.msgpack.encode(entries)
        await self._journal.append("entries", body)
        acknowledge()
        self.journal_bytes, self._written_at = self.journal_bytes + len(body), time.monotonic()
        for number, entry in enumerate(entries, 1):
            self._assembler.take(entry)
            if not number % _ENTRIES_AT_ONCE:
                # A long backlog must not keep MQTT's pings and /health waiting.
                await asyncio.sleep(0)

    async def _send(self, results: Results) -> bool:
        """Whether there was anything for Kafka."""
        for topic in results.rebirths:
            self._subscriber.publish(topic, rebirth_request(time.time()))
        topics = self._topics
        records = [
            Record(topics.windows, each.asset.encode(), encode_window(each)) for each in results.windows
        ]
        records += [
            Record(topics.rejected, each.asset.encode() if each.asset else None, msgspec.json.encode(each))
            for each in results.rejections
        ]
        await self._sender.send(records)
        self.windows += len(results.windows)
        self.samples += sum(len(next(iter(each.channels.values()))) for each in results.windows)
        return bool(records)

    def _is_snapshot_due(self) -> bool:
        due_at, due_bytes = self._snapshot_due
        return self._journal.needs_snapshot or time.monotonic() > due_at or self.journal_bytes > due_bytes

    async def _snapshot(self) -> None:
        snapshot = self._assembler.snapshot()
        await self._journal.append("snapshot", snapshot)
        self.journal_bytes += len(snapshot)
        due_bytes = self.journal_bytes + max(_SNAPSHOT_BYTES, 2 * len(snapshot))
        self._snapshot_due = time.monotonic() + _SNAPSHOT_SECONDS, due_bytes
