"""Read offsets and the changelog outside the group, at a small part of the cost of a Faust stream."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from modewatch.online.broker.connection import Connection
from modewatch.online.worker.processing.checkpoint import Changelog


class TopicReader:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._offsets = self._new_client()

    async def start(self) -> None:
        await self._offsets.start()

    async def starts(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return _by_number(
            await self._offsets.beginning_offsets([TopicPartition(topic, p) for p in partitions])
        )

    async def ends(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return _by_number(await self._offsets.end_offsets([TopicPartition(topic, p) for p in partitions]))

    async def changelogs(
        self, ends: Mapping[int, int], on_progress: Callable[[], None]
    ) -> dict[int, Changelog]:
        changelogs = {partition: Changelog() for partition in ends}
        topic = self._connection.topics.checkpoints
        if not (unread := {TopicPartition(topic, partition) for partition, end in ends.items() if end}):
            return changelogs
        async with self._new_client() as client:
            client.assign(list(unread))
            while unread:
                for tp, records in (await client.getmany(*unread, timeout_ms=200)).items():
                    on_progress()
                    for record in records:
                        changelogs[tp.partition].add(record.key, record.value)
                for tp in list(unread):
                    # Compaction may have dropped a record for one that was written after `ends`.
                    if await client.position(tp) >= max(ends[tp.partition], client.highwater(tp) or 0):
                        unread.remove(tp)
        return changelogs

    def _new_client(self) -> Any:
        settings = self._connection.client_settings()
        return AIOKafkaConsumer(**settings, auto_offset_reset="earliest", fetch_max_wait_ms=100)


def _by_number(offsets: Mapping[Any, int]) -> dict[int, int]:
    return {tp.partition: offset for tp, offset in offsets.items()}
