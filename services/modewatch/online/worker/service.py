"""The worker at work: its agent, its timers, and the order in which it saves."""

import asyncio
import logging
import os
import time
from collections.abc import Awaitable, Callable
from typing import Any, NoReturn

from aiokafka.errors import KafkaError

from modewatch.online.broker.connection import Connection
from modewatch.online.worker.app import WorkerApp
from modewatch.online.worker.consumer import GatedConsumer
from modewatch.online.worker.health import Health
from modewatch.online.worker.outbox import Outbox
from modewatch.online.worker.processing.markers import due_markers
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.records import OutputRecord
from modewatch.online.worker.recovery import Recovery
from modewatch.online.worker.topic_reader import TopicReader
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)
_TICK_SECONDS = 1.0
_STALLS_BEFORE_EXIT = 10


def fail(reason: str, error: BaseException | None = None) -> NoReturn:
    """End at once. Faust would carry on without the message at hand, and a restart loses nothing."""
    if isinstance(error, InputError):
        _log.critical("%s", error)
        os._exit(2)
    if isinstance(error, KafkaError):
        reason, error = f"{reason}: {error}", None
    _log.critical("%s; exiting, and a restart goes on from the last checkpoint", reason, exc_info=error)
    os._exit(os.EX_SOFTWARE)


class Service:
    def __init__(
        self,
        connection: Connection,
        pipeline: Pipeline,
        health: Health,
        on_release: Callable[[list[str]], None],
    ) -> None:
        """`on_release` is told the assets that have moved away."""
        self._pipeline = pipeline
        self._health = health
        self._reader = TopicReader(connection)
        self._saving = asyncio.Lock()
        self._restored: int | None = None
        self._generation: int | None = None
        """The group's generation while windows flow, and otherwise None."""
        self._stopping = False

        self._app = app = WorkerApp(connection, pipeline.settings, self._on_ready)
        self._outbox = Outbox(app.producer, pipeline.counters, fail)
        recovery = Recovery(pipeline, self._reader, self._outbox, health.note_progress, on_release)
        app.asset_table(pipeline.topics.checkpoints, recovery)
        app.agent(app.raw_topic(pipeline.topics.windows), name="windows")(self._agent)
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)

    @property
    def _consumer(self) -> GatedConsumer:
        assert isinstance(self._app.consumer, GatedConsumer)
        return self._app.consumer

    async def run(self) -> None:
        """Work until the process ends. Whatever this raises is fatal."""
        await self._reader.start()
        await asyncio.gather(
            self._app.start(),
            _every(_TICK_SECONDS, self._watchdog),
            _every(_TICK_SECONDS, self._measure_lag),
            _every(self._pipeline.settings.checkpoint_interval, self._checkpoint_if_working),
        )

    async def save(self) -> None:
        """Take no more input, and write a last checkpoint."""
        self._stopping = True
        await self._on_revoked()

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to run out."""
        await self._consumer.leave_group()

    async def _agent(self, stream: Any) -> None:
        pipeline, outbox, consumer = self._pipeline, self._outbox, self._consumer
        try:
            async for event in stream.events():
                message = event.message
                if message.generation_id == self._generation:
                    consumer.check_off(message.partition, message.offset)
                    if outgoing := pipeline.process(pipeline.shards[message.partition], message):
                        outbox.hold(outgoing)
                    if outbox.held and (not consumer.has_more or outbox.has_held_enough()):
                        await outbox.send()
        except Exception as error:
            fail("the agent failed", error)

    async def _checkpoint(self) -> None:
        """Outputs, then states, then offsets: whatever is cut off by a crash is done again, never skipped."""
        pipeline, outbox, topic = self._pipeline, self._outbox, self._pipeline.topics.checkpoints
        shards, began, positions = list(pipeline.shards.values()), time.monotonic(), {}
        _log.debug("saving %d assets", sum(len(shard.unsaved) for shard in shards))
        for shard in shards:
            if shard.position != shard.committed or shard.superseded:
                positions[shard.partition] = shard.position
            for batch in shard.checkpoints():
                await outbox.flush()
                await outbox.send(OutputRecord(topic, key, value, shard.partition) for key, value in batch)
                pipeline.counters.checkpoint_bytes += sum(len(value) for _, value in batch)
        await outbox.flush()
        if positions and not await self._consumer.commit_positions(positions):
            return
        for shard in shards:
            shard.saved_at = began
            if shard.partition in positions:
                shard.committed = positions[shard.partition]
                # The commit proves that this worker is the owner, so these keys are all of earlier ones.
                keys, shard.superseded = shard.superseded, []
                await outbox.send(OutputRecord(topic, key, None, shard.partition) for key in keys)
        await outbox.flush()
        _log.debug("saved in %.3f s", time.monotonic() - began)

    async def _checkpoint_if_working(self) -> None:
        async with self._saving:
            if self._generation is not None:
                await self._checkpoint()

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        was_working, self._generation, self._restored = self._generation is not None, None, None
        self._consumer.shut()
        # The group is not joined again before this returns, so no commit can cross into a new generation.
        async with self._saving:
            if was_working:
                await self._checkpoint()

    async def _on_assigned(self, *_: Any, **__: Any) -> None:
        self._restored = self._app.consumer_generation_id

    def _on_ready(self) -> None:
        if self._restored is None or self._stopping or self._generation is not None:
            return
        self._generation, shards = self._restored, self._pipeline.shards
        self._consumer.open({partition: shard.position for partition, shard in shards.items()})
        self._health.has_started = True
        self._health.note_progress()
        _log.info("watching partitions %s, with %d assets so far", sorted(shards), self._pipeline.asset_count)

    async def _measure_lag(self) -> None:
        """And since that tells who is silent, write the markers that are due."""
        if (generation := self._generation) is None:
            return
        topic, asked_at = self._pipeline.topics.windows, time.monotonic()
        try:
            # Partition 0 always, so that a worker without partitions hears from the broker too.
            ends = await self._reader.ends(topic, {0, *self._pipeline.shards})
        except (KafkaError, OSError) as error:
            _log.warning("the broker does not answer: %r", error)
            return
        if generation != self._generation:
            return
        markers: list[OutputRecord] = []
        for partition, shard in self._pipeline.shards.items():
            shard.note_end(asked_at, ends[partition], self._consumer.next_offset(partition))
            markers += due_markers(shard, topic)
        self._health.note_lags()
        await self._outbox.send(markers)

    async def _watchdog(self) -> None:
        if self._app.crashed and not self._stopping:
            fail("Faust crashed", self._app.crash_reason)
        stalled = time.monotonic() - self._health.progressed_at
        if stalled > _STALLS_BEFORE_EXIT * self._pipeline.settings.stall_timeout:
            fail(f"no progress for {stalled:.0f} s")


async def _every(seconds: float, step: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(seconds)
        await step()
