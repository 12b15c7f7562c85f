"""The worker at work: its agent, and what runs beside it while it holds partitions."""

import asyncio
import logging
import socket
import time
import uuid
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec
from aiokafka.errors import KafkaError, KafkaTimeoutError

from modewatch.online.broker.connection import Connection
from modewatch.online.worker.app import WorkerApp
from modewatch.online.worker.fatal import fail
from modewatch.online.worker.fetcher import Fetch, Fetcher
from modewatch.online.worker.health import Health
from modewatch.online.worker.layout import LayoutReader
from modewatch.online.worker.outbox import Outbox
from modewatch.online.worker.processing.commits import are_assets_moving
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.shard import Shard
from modewatch.online.worker.recovery import Recovery
from modewatch.online.worker.reloading import Reloader
from modewatch.online.worker.saving import Saver
from modewatch.online.worker.timeouts import METADATA_MS
from modewatch.online.worker.topic_reader import TopicReader
from modewatch_schemas.heartbeat import HEARTBEAT_FORMAT, HEARTBEAT_SECONDS, Heartbeat

_log = logging.getLogger(__name__)
_TICK_SECONDS = 1.0
_MOVING_TICK_SECONDS = 0.25
_TURN_SECONDS = 0.02
"""How long the agent stays with one partition while others wait."""
_STALLS_BEFORE_EXIT = 10


class Service:
    def __init__(
        self,
        connection: Connection,
        pipeline: Pipeline,
        health: Health,
        on_release: Callable[[list[str]], None],
        fleet_file: Path | None,
    ) -> None:
        """`on_release` is told the assets that have moved away. `fleet_file` is watched for changes."""
        self._pipeline = pipeline
        self._health = health
        self._name = f"{socket.gethostname()}-{uuid.uuid4().hex[:6]}"
        self._saving = asyncio.Lock()
        self._tenure: asyncio.Task[None] | None = None
        """The work on the partitions of one assignment."""
        self._is_working = False
        self._is_stopping = False

        self._app = app = WorkerApp(connection, pipeline.settings, self._agent)
        self._reader = TopicReader(connection)
        self._layouts = LayoutReader(connection, health)
        self._outbox = Outbox(connection, pipeline)
        self._fetcher = Fetcher(connection, self._deliver, self._on_lost_place)
        self._recovery = Recovery(pipeline, app.member, self._reader, health.note_progress, on_release)
        self._saver = Saver(pipeline, self._outbox, app.member, on_release)
        self._reloader = Reloader(fleet_file, pipeline, self._reader, self._outbox) if fleet_file else None
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)

    async def run(self) -> None:
        """Work until the process ends. Whatever this raises is fatal."""
        await asyncio.gather(self._join(), _every(_TICK_SECONDS, self._watchdog))

    async def save(self) -> None:
        """Take no more input, and write a last checkpoint."""
        self._is_stopping = True
        await self._on_revoked()

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to run out."""
        await self._app.member.leave_group()

    async def _join(self) -> None:
        await asyncio.gather(self._reader.start(), self._outbox.start(), self._fetcher.start())
        pipeline, follow = self._pipeline, self._reader.follow
        editions = pipeline.topics.editions, pipeline.roster.editions.add, "changes of the fleet file"
        await asyncio.gather(
            self._start_app(),
            *([follow(*editions)] if self._reloader else []),
            follow(pipeline.topics.actions, pipeline.actions.add, "operators' actions"),
            _every(HEARTBEAT_SECONDS, self._send_heartbeat),
        )

    async def _start_app(self) -> None:
        if self._reloader is None:
            await self._app.start()
            return
        await self._reloader.begin()
        await asyncio.gather(self._app.start(), self._reloader.run(self._expect_named_assets))

    async def _expect_named_assets(self) -> None:
        """From when their silence counts is in no message, so it is saved before it can matter."""
        roster = self._pipeline.roster
        if self._is_working and not roster.is_moving and roster.expect():
            await self._checkpoint_if_working()

    async def _agent(self, stream: Any) -> None:
        """Each value is work on some partitions. What a turn leaves undone goes to the queue's end."""
        try:
            async for tenure, works in stream:
                undone = []
                for work in works:
                    await self._outbox.wait_for_room()
                    if tenure is self._tenure and self._is_working and self._take_turn(work):
                        undone.append(work)
                        await asyncio.sleep(0)
                if undone:
                    await self._app.fetches.put((tenure, undone))
        except Exception as error:
            fail("the agent failed", error)

    def _take_turn(self, work: Iterator[None]) -> bool:
        """Return whether there is more to do."""
        end = time.monotonic() + _TURN_SECONDS
        has_more = any(time.monotonic() >= end for _ in work)
        self._outbox.send(self._pipeline.publisher.drain())
        return has_more

    def _work_on(self, fetch: Fetch) -> Iterator[None]:
        for records in fetch.slices():
            yield from self._pipeline.process(fetch.shard, records)
            yield

    async def _deliver(self, fetches: list[Fetch]) -> None:
        await self._app.fetches.put((self._tenure, [self._work_on(fetch) for fetch in fetches]))

    async def _on_assigned(self, *_: Any, **__: Any) -> None:
        """Restoring goes on after this returns, so that the group hears from the worker meanwhile."""
        if not self._is_stopping:
            partitions, generation = self._app.member.windows_partitions(), self._app.consumer_generation_id
            self._tenure = asyncio.create_task(self._hold(partitions, generation))

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        was_working, self._is_working = self._is_working, False
        # The group is not joined again before this returns, so no commit can cross into a new generation.
        async with self._saving:
            if tenure := self._tenure:
                was_working, self._is_working, self._tenure = was_working or self._is_working, False, None
                tenure.cancel()
                await asyncio.wait([tenure])
            if was_working:
                await self._checkpoint(everything=True)

    async def _hold(self, partitions: set[int], generation: int) -> None:
        pipeline = self._pipeline
        try:
            await self._take_over(partitions, generation)
            self._app.hold_in_table(pipeline.shards.values())
            self._is_working = self._health.has_started = True
            self._health.note_progress()
            count = pipeline.roster.asset_count
            _log.info("watching partitions %s, with %d assets so far", sorted(pipeline.shards), count)
            if pipeline.roster.swaps_on_restoring:
                pipeline.roster.swaps_on_restoring = False
                await self._checkpoint_if_working()
            await self._expect_named_assets()
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._fetcher.run(pipeline.shards))
                tasks.create_task(_every(_TICK_SECONDS, self._measure_lag))
                tasks.create_task(_every(pipeline.settings.checkpoint_interval, self._checkpoint_if_working))
                tasks.create_task(_every(METADATA_MS / 1000, self._check_layout))
                if pipeline.roster.is_moving:
                    tasks.create_task(self._move_assets())
        except Exception as error:
            fail("the worker failed", error)

    async def _take_over(self, partitions: set[int], generation: int) -> None:
        while True:
            layout = await self._layouts.read()
            if max(partitions, default=0) >= layout.windows.partitions:
                await self._start_over()
            if self._reloader:
                await self._reloader.catch_up()
            try:
                await self._recovery.take_over(partitions, generation, layout)
            except KafkaError as error:
                if not (error.retriable or isinstance(error, KafkaTimeoutError)):
                    raise
                _log.warning("the broker does not answer: %r", error)
            else:
                return self._outbox.send(self._pipeline.publisher.drain())

    async def _start_over(self) -> None:
        """Have the partitions revoked and assigned anew, which cancels the caller."""
        await self._app.member.rejoin()
        await asyncio.Event().wait()

    async def _check_layout(self) -> None:
        if await self._layouts.read() != self._recovery.layout:
            await self._start_over()

    async def _on_lost_place(self, shard: Shard, is_out_of_range: bool) -> None:
        await self._check_layout()
        if is_out_of_range:
            try:
                await self._recovery.find_place(shard)
            except KafkaError as error:
                _log.warning("the broker does not answer: %r", error)

    async def _move_assets(self) -> None:
        """Hand over what leaves. Once every partition has, start over, and so restore what has arrived."""
        shards, count = self._pipeline.shards.values(), self._pipeline.roster.partitions
        await self._checkpoint_if_working()
        while True:
            if any(shard.leaving and shard.position >= shard.leave_at for shard in shards):
                await self._checkpoint_if_working()
            commits = await self._app.member.read_commits(count)
            if not any(shard.leaving for shard in shards) and not are_assets_moving(commits.values(), count):
                await self._start_over()
            await asyncio.sleep(_MOVING_TICK_SECONDS)

    async def _checkpoint_if_working(self) -> None:
        async with self._saving:
            if self._is_working:
                await self._checkpoint(everything=False)

    async def _checkpoint(self, *, everything: bool) -> None:
        assert self._recovery.layout is not None
        await self._saver.checkpoint(self._recovery.layout.windows.id, everything=everything)

    async def _measure_lag(self) -> None:
        """And since that tells who is silent, write the markers that are due."""
        topic, asked_at = self._pipeline.topics.windows, time.monotonic()
        try:
            # Partition 0 always, so that a worker without partitions hears from the broker too.
            ends = await self._reader.ends(topic, {0, *self._pipeline.shards})
        except (KafkaError, OSError) as error:
            _log.warning("the broker does not answer: %r", error)
            return
        for partition, shard in self._pipeline.shards.items():
            shard.note_end(asked_at, ends[partition], shard.done)
        self._health.note_lags()
        if self._is_working:
            self._outbox.send(self._pipeline.due_markers())

    async def _send_heartbeat(self) -> None:
        shards = self._pipeline.shards
        heartbeat = Heartbeat(
            format=HEARTBEAT_FORMAT,
            worker=self._name,
            time=time.time(),
            partitions=sorted(shards),
            of=self._pipeline.roster.partitions,
            lag=sum(shard.lag or 0 for shard in shards.values()),
            problem=self._health.problem(time.monotonic()),
        )
        topic = self._pipeline.topics.heartbeats
        if not await self._outbox.send_if_possible(
            topic, self._name.encode(), msgspec.json.encode(heartbeat)
        ):
            self._pipeline.counters.warn(
                "heartbeat", f"{topic} takes no heartbeat, so the page cannot see this worker"
            )

    async def _watchdog(self) -> None:
        if self._app.crashed and not self._is_stopping:
            fail("Faust crashed", self._app.crash_reason)
        stalled = time.monotonic() - self._health.progressed_at
        if stalled > _STALLS_BEFORE_EXIT * self._pipeline.settings.stall_timeout:
            fail(f"no progress for {stalled:.0f} s")
        await self._app.member.raise_parked_error()


async def _every(seconds: float, step: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(seconds)
        await step()
