"""Faust's consumer, as a member of the workers' group. It holds partitions and commits, and reads nothing."""

import asyncio
import logging
from collections.abc import Coroutine, Mapping
from typing import Any, TypeVar

from aiokafka import OffsetAndMetadata, TopicPartition
from aiokafka.errors import GroupAuthorizationFailedError, KafkaError
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Consumer

from modewatch.online.worker.processing.commits import Commit, read_commit
from modewatch.online.worker.timeouts import REQUEST_MS
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)
_COMMIT_SECONDS = 1.5 * REQUEST_MS / 1000

Result = TypeVar("Result")


class _Thread(AIOKafkaConsumerThread):
    logger = logging.getLogger("faust.consumer")

    async def on_start(self) -> None:
        await super().on_start()
        self._ensure_consumer()._fetcher._fetch_task.cancel()

    def _create_worker_consumer(self, transport: Any) -> Any:
        client = super()._create_worker_consumer(transport)
        # A request to join may take longer, while the group waits for a member. It is then sent again.
        client._client._request_timeout_ms = REQUEST_MS
        return client


class GroupMember(Consumer):
    logger = logging.getLogger("faust.consumer")

    def __init__(self, topic: str, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._topic = topic

    def windows_partitions(self) -> set[int]:
        return {tp.partition for tp in self.assignment() if tp.topic == self._topic}

    async def read_commits(self, partitions: int) -> dict[int, Commit]:
        """Of every partition that has one, whoever owns it."""
        wanted = [TopicPartition(self._topic, partition) for partition in range(partitions)]
        found = await self._in_thread(self._coordinator.fetch_committed_offsets(wanted))
        return {tp.partition: read_commit(*offset_and_note) for tp, offset_and_note in found.items()}

    async def write_commits(self, commits: Mapping[int, Commit]) -> bool:
        """Return whether the group took them, which it does only from the partitions' present owner."""
        offsets = {
            TopicPartition(self._topic, partition): OffsetAndMetadata(commit.offset, commit.note())
            for partition, commit in commits.items()
        }
        try:
            async with asyncio.timeout(_COMMIT_SECONDS):
                await self._in_thread(self._thread._ensure_consumer().commit(offsets))
        except (KafkaError, TimeoutError) as error:
            _log.warning(
                "offsets were not committed, so some windows may be read again: %s", type(error).__name__
            )
            return False
        return True

    async def rejoin(self) -> None:
        """Give up the partitions and ask for them again, by what the broker now says of the topics."""

        async def rejoin() -> None:
            await self._thread._ensure_consumer()._client.force_metadata_update()
            self._coordinator.request_rejoin()

        await self._in_thread(rejoin())

    async def raise_parked_error(self) -> None:
        """aiokafka keeps a failure to join for the next fetch, and tries nothing until then."""

        async def check() -> None:
            self._coordinator.check_errors()

        if self._has_started():
            try:
                await self._in_thread(check())
            except GroupAuthorizationFailedError:
                group = self.app.conf.id
                raise InputError(
                    f"the broker keeps this client out of the group {group}; grant it Read there"
                ) from None

    async def leave_group(self) -> None:
        """Quicker than stopping Faust, whose services each wait out their timers."""
        if self._has_started():
            await self._in_thread(self._coordinator._maybe_leave_group())

    async def verify_all_partitions_active(self) -> None:
        """Faust takes a quiet partition for a stuck one. The worker has a watchdog of its own."""

    @property
    def _coordinator(self) -> Any:
        return self._thread._ensure_consumer()._coordinator

    def _has_started(self) -> bool:
        return self._thread._consumer is not None and self._coordinator is not None

    async def _in_thread(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Unlike Faust's `call_thread`, this can be cancelled, and never queues behind a call that hangs."""
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._thread.thread_loop))

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)
