"""Publish records in order, in batches, and know when the broker has them."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import islice
from typing import Any

from aiokafka import AIOKafkaProducer, errors
from aiokafka.producer.message_accumulator import BatchBuilder
from aiokafka.record.default_records import DefaultRecordBatch

from modewatch.online.broker.connection import Connection
from modewatch.online.broker.partitions import key_hash
from modewatch.online.worker.fatal import fail
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.records import OutputRecord
from modewatch.online.worker.timeouts import PATIENCE_MS, REQUEST_MS

_BATCH_BYTES = 256_000
_WAITING_BYTES = 4_000_000
_BYTES_PER_RECORD = 200
_ESTIMATES_LINGER_SECONDS = 0.1
"""A request costs more than many estimates, and nobody waits for one as for an event."""
_RETRY_SECONDS = 0.5
_REFUSALS = {
    errors.MessageSizeTooLargeError: "uncompressed it is above the topic's max.message.bytes",
    errors.RecordListTooLargeError: "it is above the topic's segment.bytes",
    errors.InvalidTimestampError: "its Kafka timestamp is outside the topic's message.timestamp limits",
}


class _Lane:
    """The records for one partition, which stay until the broker has confirmed them."""

    def __init__(self, topic: str, partition: int) -> None:
        self.topic = topic
        self.partition = partition
        self.records: deque[OutputRecord] = deque()
        self.confirmed = 0
        self.sending: asyncio.Task[None] | None = None


class Outbox:
    """A send that fails ends the worker, before any checkpoint can pass the record.

    The exception is a window that cannot be forwarded. That would fail at every start, so it is rejected.
    """

    def __init__(self, connection: Connection, pipeline: Pipeline) -> None:
        self._topics = connection.topics
        self._pipeline = pipeline
        # Idempotence keeps a request that timed out from arriving late, with an old state after a new one.
        self._producer = _new_producer(connection, idempotent=True)
        # But it cannot go on after a refusal. On the windows topic a repeat does no harm.
        self._plain_producer = _new_producer(connection, idempotent=False)
        self._partition_counts: dict[str, int] = {}
        self._lanes: dict[tuple[str, int], _Lane] = {}
        self._waiting_bytes = 0
        self._confirmation = asyncio.Event()
        self._hurry = asyncio.Event()

    async def start(self) -> None:
        await asyncio.gather(self._producer.start(), self._plain_producer.start())
        topics = self._topics
        for topic in (topics.events, topics.estimates, topics.alarms, topics.rejected):
            self._partition_counts[topic] = len(await self._producer.partitions_for(topic))

    def send(self, records: Iterable[OutputRecord]) -> None:
        lanes, size = self._lanes, 0
        for record in records:
            topic, partition = record.topic, record.partition
            if partition is None:
                partition = key_hash(record.key or b"") % self._partition_counts[topic]
            if (lane := lanes.get((topic, partition))) is None:
                lane = lanes[topic, partition] = _Lane(topic, partition)
            lane.records.append(record)
            size += len(record.value or b"") + _BYTES_PER_RECORD
            if lane.sending is None:
                lane.sending = asyncio.create_task(self._empty(lane))
        self._waiting_bytes += size

    async def send_if_possible(self, topic: str, key: bytes, value: bytes) -> bool:
        """For a record that may be lost."""
        try:
            await self._plain_producer.send_and_wait(topic, value, key)
        except errors.KafkaError:
            return False
        return True

    async def wait_for_room(self) -> None:
        """This holds back the input while the broker is slow."""
        await self._wait_until(lambda: self._waiting_bytes < _WAITING_BYTES)

    async def flush(self) -> None:
        """Return once the broker has all that was sent so far."""
        # A window that cannot be forwarded adds its rejection, so those go first.
        for are_windows in (True, False):
            lanes = (
                lane for lane in self._lanes.values() if (lane.topic == self._topics.windows) == are_windows
            )
            for lane, goal in [(lane, lane.confirmed + len(lane.records)) for lane in lanes]:
                await self._wait_until(lambda lane=lane, goal=goal: lane.confirmed >= goal)

    async def _wait_until(self, condition: Callable[..., bool]) -> None:
        while not condition():
            self._confirmation.clear()
            self._hurry.set()
            await self._confirmation.wait()
            self._hurry.clear()

    async def _empty(self, lane: _Lane) -> None:
        if lane.topic == self._topics.estimates:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._hurry.wait(), _ESTIMATES_LINGER_SECONDS)
        most = None
        while lane.records:
            batch = self._pack(lane, most)
            try:
                await self._write(lane, batch)
                most = most and 2 * most
            except Exception as error:
                if (
                    lane.topic == self._topics.windows
                    and type(error) in _REFUSALS
                    and batch.record_count() > 1
                ):
                    most = batch.record_count() // 2
                    continue
                self._on_failure(lane, error)
            self._confirm(lane, batch.record_count())
        lane.sending = None

    def _pack(self, lane: _Lane, most: int | None) -> Any:
        # States of one model have much in common.
        is_changelog = lane.topic == self._topics.checkpoints
        codec = DefaultRecordBatch.CODEC_ZSTD if is_changelog else DefaultRecordBatch.CODEC_NONE
        batch, now = BatchBuilder(_BATCH_BYTES, codec), int(1000 * time.time())
        for record in islice(lane.records, most):
            timestamp = (record.origin and record.origin[1].timestamp) or now
            if not batch.append(
                timestamp=timestamp, key=record.key, value=record.value, headers=list(record.headers)
            ):
                break
        return batch

    async def _write(self, lane: _Lane, batch: Any) -> None:
        producer = self._plain_producer if lane.topic == self._topics.windows else self._producer
        async with asyncio.timeout(PATIENCE_MS / 1000):
            while True:
                try:
                    sent = await producer.send_batch(batch, lane.topic, partition=lane.partition)
                    break
                except (errors.UnknownTopicOrPartitionError, AssertionError):
                    # The topic is being made anew, or the producer has yet to hear of a new partition.
                    await asyncio.gather(
                        producer.client.force_metadata_update(), asyncio.sleep(_RETRY_SECONDS)
                    )
            await sent

    def _on_failure(self, lane: _Lane, error: Exception) -> None:
        if not (lane.records[0].origin and (why := _REFUSALS.get(type(error)))):
            fail(f"could not write to {lane.topic}: {error!r}")
        self._pipeline.reject_forwarded(lane.records[0], why)
        self.send(self._pipeline.publisher.drain())

    def _confirm(self, lane: _Lane, count: int) -> None:
        size, now, latency = count * _BYTES_PER_RECORD, time.time(), self._pipeline.counters.pipeline_latency
        for _ in range(count):
            record = lane.records.popleft()
            size += len(record.value or b"")
            if record.caused_at:
                latency.observe(max(0.0, now - record.caused_at))
        lane.confirmed += count
        self._waiting_bytes -= size
        self._confirmation.set()


def _new_producer(connection: Connection, *, idempotent: bool) -> Any:
    producer = AIOKafkaProducer(
        **connection.client_settings(),
        acks="all",
        enable_idempotence=idempotent,
        request_timeout_ms=REQUEST_MS,
    )
    # Otherwise a batch is given up as soon as its first request has timed out.
    producer._message_accumulator._batch_ttl = PATIENCE_MS / 1000
    return producer
