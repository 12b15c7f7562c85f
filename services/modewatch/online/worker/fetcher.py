"""Fetch the windows topic, and hand each partition's records over as they came: still packed.

aiokafka's consumer unpacks all of a response at once, however far that swells, and makes an object of each
record. Here a partition holds one response at most, and it is unpacked a slice at a time.
"""

import asyncio
import logging
import random
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import Any

from aiokafka import AIOKafkaClient, TopicPartition, errors
from aiokafka.consumer.fetcher import READ_COMMITTED, PartitionRecords
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.record.memory_records import MemoryRecords

from modewatch.online.broker.connection import Connection
from modewatch.online.worker.processing.records import InputRecord
from modewatch.online.worker.processing.shard import Shard
from modewatch.online.worker.timeouts import REQUEST_MS
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)
_PARTITION_BYTES = 2**20
_RESPONSE_BYTES = 4 * 2**20
_SLICE_BYTES = 2**20
_SLICE_RECORDS = 5000
_WAIT_MS = 250
_WAIT_MS_WHILE_BUSY = 25
"""A partition that is being processed cannot be fetched again until the request for the others has ended."""
_LEAST_INTERVAL_SECONDS = 0.01
"""A request costs as much as dozens of messages, so under load a few are left to gather."""
_RETRY_SECONDS = 0.2


class _Records(PartitionRecords):  # type: ignore[misc]
    def _consumer_record(self, tp: Any, record: Any) -> Any:
        return record


class Fetch:
    """What one response held for one partition, without the records of aborted transactions."""

    def __init__(self, shard: Shard, data: bytes, aborted: Any, on_done: Callable[[int], None]) -> None:
        self.shard = shard
        self._on_done = on_done
        self._records = _Records(
            shard.partition, MemoryRecords(data), aborted, shard.position, None, None, True, READ_COMMITTED
        )

    def slices(self) -> Iterator[list[InputRecord]]:
        """To ask for the next says that this one is dealt with, and moves the shard past it."""
        records: list[InputRecord] = []
        size = 0
        for record in self._records._records_iterator:
            records.append(record)
            size += len(record.value or b"") + len(record.key or b"")
            if size >= _SLICE_BYTES or len(records) >= _SLICE_RECORDS:
                yield records
                self.shard.advance(record.offset + 1, size)
                records, size = [], 0
        yield records
        # That may be well past the last record, as not every offset is one.
        self.shard.advance(self._records.next_fetch_offset, size)
        self._on_done(self.shard.partition)


class Fetcher:
    """Has one request under way to each broker, so a broker that hangs holds up only its own partitions."""

    def __init__(
        self,
        connection: Connection,
        deliver: Callable[[list[Fetch]], Awaitable[None]],
        on_lost_place: Callable[[Shard, bool], Awaitable[None]],
    ) -> None:
        """`on_lost_place` is called if the broker knows no such partition, or (True) no such offset."""
        self._client = AIOKafkaClient(**connection.client_settings(), request_timeout_ms=REQUEST_MS)
        self._topic = connection.topics.windows
        self._deliver = deliver
        self._on_lost_place = on_lost_place
        self._response_bytes = _RESPONSE_BYTES
        self._shards: Mapping[int, Shard] = {}
        self._idle: set[int] = set()
        self._in_process: set[int] = set()
        self._asked: set[int] = set()
        self._changed = asyncio.Event()

    async def start(self) -> None:
        await self._client.bootstrap()

    async def run(self, shards: Mapping[int, Shard]) -> None:
        """Fetch from each shard's position on, until cancelled."""
        self._shards, self._idle, self._in_process, self._asked = shards, set(shards), set(), set()
        await self._client.add_topic(self._topic)
        async with asyncio.TaskGroup() as requests:
            while True:
                self._changed.clear()
                for leader, partitions in self._idle_by_leader().items():
                    self._asked.add(leader)
                    self._idle.difference_update(partitions)
                    requests.create_task(self._fetch(leader, partitions))
                await self._changed.wait()

    def _idle_by_leader(self) -> dict[int, list[int]]:
        partitions = defaultdict(list)
        for partition in self._idle:
            leader = self._client.cluster.leader_for_partition(TopicPartition(self._topic, partition))
            if (leader := -1 if leader is None else leader) not in self._asked:
                partitions[leader].append(partition)
        return partitions

    async def _fetch(self, leader: int, partitions: list[int]) -> None:
        began, fetches, has_failed = time.monotonic(), [], leader < 0
        answers = [] if has_failed else await self._ask(leader, partitions)
        for partition, code, *_, aborted, data in answers:
            error, shard = errors.for_code(code), self._shards[partition]
            if error is errors.NoError and data:
                fetches.append(Fetch(shard, data, aborted, self._release))
            elif error is errors.TopicAuthorizationFailedError:
                raise InputError(
                    f"the broker does not let this client read {self._topic}; grant it Read there"
                )
            elif error in (errors.OffsetOutOfRangeError, errors.UnknownTopicOrPartitionError):
                await self._on_lost_place(shard, error is errors.OffsetOutOfRangeError)
            has_failed |= error is not errors.NoError
        held = {fetch.shard.partition for fetch in fetches}
        self._in_process |= held
        if fetches:
            await self._deliver(fetches)
        if has_failed or not answers:
            await asyncio.gather(self._client.force_metadata_update(), asyncio.sleep(_RETRY_SECONDS))
        else:
            await asyncio.sleep(began + _LEAST_INTERVAL_SECONDS - time.monotonic())
        self._idle |= set(partitions) - held
        self._asked.discard(leader)
        self._changed.set()

    async def _ask(self, leader: int, partitions: list[int]) -> list[Any]:
        """For each partition its number and error code first, and its aborted transactions and data last."""
        # The broker fills a response in the order of the request.
        random.shuffle(partitions)
        wanted = [(partition, self._shards[partition].position, _PARTITION_BYTES) for partition in partitions]
        wait = _WAIT_MS_WHILE_BUSY if self._in_process else _WAIT_MS
        request = FetchRequest(wait, 1, self._response_bytes, READ_COMMITTED, [(self._topic, wanted)])
        try:
            response = await self._client.send(leader, request)
        except errors.KafkaError as error:
            _log.debug("broker %d gave no windows: %r", leader, error)
            if isinstance(error, errors.RequestTimedOutError):
                # On a slow link a full response would never come in time.
                self._response_bytes //= 4
            return []
        self._response_bytes = min(_RESPONSE_BYTES, self._response_bytes + _RESPONSE_BYTES // 64)
        answers = [answer for _, of_topic in response.topics for answer in of_topic]
        # Version 11 puts a preferred replica before the data.
        return [(*a[:-2], a[-1]) for a in answers] if response.API_VERSION >= 11 else answers

    def _release(self, partition: int) -> None:
        self._in_process.discard(partition)
        self._idle.add(partition)
        self._changed.set()
