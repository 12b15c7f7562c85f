"""The Kafka side: write records in order, for as long as it takes."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from modewatch.online.broker.connection import Connection
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)

_REQUEST_SECONDS = 10
_ATTEMPT_SECONDS = 25.0
_READ_SECONDS = 120.0
_RECORDS_AT_ONCE = 1_000


class Record(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes
    partition: int | None = None


class Sender:
    """`waiting_since` is on the monotonic clock, and None while Kafka owes no answer."""

    def __init__(self, connection: Connection, create_topics: Callable[[], object]) -> None:
        self.waiting_since: float | None = None
        self._connection, self._create_topics = connection, create_topics
        self._producer: Any = None

    async def send(self, records: Sequence[Record]) -> int:
        """Return the offset of the last, once Kafka has all. After a failure some may be there twice."""
        offset = -1
        for first in range(0, len(records), _RECORDS_AT_ONCE):
            self.waiting_since = time.monotonic()
            while (sent := await self._attempt(records[first : first + _RECORDS_AT_ONCE])) is None:
                await asyncio.sleep(1)
                with suppress(InputError):
                    await asyncio.to_thread(self._create_topics)
            offset, self.waiting_since = sent, None
        return offset

    async def read(self, topic: str, start: int | None) -> list[tuple[int, bytes]]:
        """The offsets and values of a topic's first partition from `start` on, or else its last one."""
        part, found = TopicPartition(topic, 0), []
        consumer = AIOKafkaConsumer(**self._connection.client_settings(), auto_offset_reset="earliest")
        try:
            async with asyncio.timeout(_READ_SECONDS):
                await consumer.start()
                consumer.assign([part])
                first = (await consumer.beginning_offsets([part]))[part]
                end = (await consumer.end_offsets([part]))[part]
                consumer.seek(part, position := max(first, end - 1 if start is None else start))
                while position < end:
                    record = await consumer.getone()
                    found.append((record.offset, record.value or b""))
                    position = record.offset + 1
        except (KafkaError, TimeoutError) as error:
            raise InputError(f"could not read {topic} at {self._connection.broker}: {error!r}") from None
        finally:
            with suppress(asyncio.CancelledError):
                await consumer.stop()
        return found

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer is not None:
            with suppress(KafkaError, TimeoutError):
                await asyncio.wait_for(producer.stop(), 1)
            # `stop` waits for records that may never go, and would leave its task to send them out of order.
            await producer._sender.close()
            await producer.client.close()

    async def _attempt(self, records: Sequence[Record]) -> int | None:
        try:
            async with asyncio.timeout(_ATTEMPT_SECONDS):
                producer = self._producer or await self._open()
                answers = [
                    await producer.send(topic, value, key, partition)
                    for topic, key, value, partition in records
                ]
                for answer in answers:
                    placed = await answer
            return int(placed.offset)
        except (KafkaError, TimeoutError) as error:
            why = str(error)[:300] or f"no answer in {_ATTEMPT_SECONDS:g} s"
            _log.warning("could not write to %s (%s); trying again", records[0].topic, why)
            await self.close()
            return None

    async def _open(self) -> Any:
        self._producer = AIOKafkaProducer(
            **self._connection.client_settings(),
            enable_idempotence=True,
            request_timeout_ms=1000 * _REQUEST_SECONDS,
            max_batch_size=256_000,
            metadata_max_age_ms=30_000,
        )
        await self._producer.start()
        return self._producer
