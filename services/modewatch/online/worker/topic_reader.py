"""Read offsets, the changelog, the actions and the editions, outside the group."""

import asyncio
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError

from modewatch.online.broker.connection import Connection
from modewatch.online.worker.processing.checkpoint import Changelog
from modewatch.online.worker.processing.records import InputRecord
from modewatch.online.worker.timeouts import REQUEST_MS
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)
_RESPONSE_BYTES = 2 * 2**20
_RECORDS_AT_ONCE = 500
_FORBIDDEN_RETRY_SECONDS = 60


class TopicReader:
    """It sees only what transactions have committed, as the fetcher does."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._client = self._new_client(wait_ms=100)

    async def start(self) -> None:
        await self._client.start()

    async def starts(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return _by_number(
            await self._client.beginning_offsets([TopicPartition(topic, p) for p in partitions])
        )

    async def ends(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return _by_number(await self._client.end_offsets([TopicPartition(topic, p) for p in partitions]))

    async def changelogs(self, partitions: set[int], on_progress: Callable[[], None]) -> dict[int, Changelog]:
        client, topic = self._client, self._connection.topics.checkpoints
        changelogs, ends = (
            {partition: Changelog() for partition in partitions},
            await self.ends(topic, partitions),
        )
        if not (unread := {TopicPartition(topic, partition) for partition, end in ends.items() if end}):
            return changelogs
        client.assign(list(unread))
        try:
            while unread:
                fetched = await client.getmany(*unread, timeout_ms=200, max_records=_RECORDS_AT_ONCE)
                for tp, records in fetched.items():
                    on_progress()
                    for record in records:
                        changelogs[tp.partition].add(record.key, record.value)
                for tp in list(unread):
                    # Compaction may have dropped a record for one that was written after `ends`.
                    if await client.position(tp) >= max(ends[tp.partition], client.highwater(tp) or 0):
                        unread.remove(tp)
        except TopicAuthorizationFailedError:
            raise InputError(
                f"the broker does not let this client read {topic}; grant it Read there"
            ) from None
        finally:
            client.unsubscribe()
        return changelogs

    async def follow(self, topic: str, take: Callable[[InputRecord], None], at_stake: str) -> None:
        """Read a topic from its start, for ever. A worker that cannot still watches its assets."""
        while True:
            client = self._new_client(topic, wait_ms=2000)
            try:
                await client.start()
                async for record in client:
                    take(record)
            except KafkaError as error:
                _log.warning("%s have no effect, since %s cannot be read: %r", at_stake, topic, error)
            await client.stop()
            await asyncio.sleep(_FORBIDDEN_RETRY_SECONDS if client._client.cluster.unauthorized_topics else 5)

    def _new_client(self, *topics: str, wait_ms: int) -> Any:
        client = AIOKafkaConsumer(
            *topics,
            **self._connection.client_settings(),
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=wait_ms,
            fetch_max_bytes=_RESPONSE_BYTES,
            request_timeout_ms=REQUEST_MS,
        )
        # A dead connection is closed only when its request runs out, so the whole call must last longer.
        client._request_timeout_ms = 4 * REQUEST_MS
        return client


def _by_number(offsets: Mapping[Any, int]) -> dict[int, int]:
    return {tp.partition: offset for tp, offset in offsets.items()}
