"""Faust's consumer, with the position in the windows topic left to the worker.

Faust resumes a partition before it seeks, empties its queues as it resumes, and can commit past a message
that is not acknowledged. Each loses input. Here windows flow only between `open` and `shut`, the seek is
made by the fetching task itself, and offsets are committed only by `commit_positions`.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Consumer
from faust.types import TP

_log = logging.getLogger(__name__)
_SHUT_POLL_SECONDS = 0.05
_FETCH_WAIT_MS = 250


class _Thread(AIOKafkaConsumerThread):
    logger = logging.getLogger("faust.consumer")

    def _create_worker_consumer(self, transport: Any) -> Any:
        client = super()._create_worker_consumer(transport)
        # A busy partition waits for a fetch on the quiet ones, which Faust lets last 1.5 s.
        client._fetch_max_wait_ms = _FETCH_WAIT_MS
        return client


class GatedConsumer(Consumer):
    logger = logging.getLogger("faust.consumer")

    def __init__(self, topic: str, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._due: dict[int, deque[int]] = {}
        self._fetched_to: dict[int, int] = {}
        self._topic = topic
        self._open: frozenset[TP] = frozenset()
        self._seeks: dict[TP, int] = {}

    def open(self, positions: Mapping[int, int]) -> None:
        self._seeks = {TP(self._topic, partition): offset for partition, offset in positions.items()}
        self._open = frozenset(self._seeks)
        self._due, self._fetched_to = {partition: deque() for partition in positions}, dict(positions)

    def shut(self) -> None:
        self._open, self._seeks = frozenset(), {}

    def check_off(self, partition: int, offset: int) -> None:
        """Raise unless this is the next message that was fetched, so that none can go missing unnoticed."""
        if (due := self._due[partition].popleft()) != offset:
            raise RuntimeError(f"Faust delivered offset {offset} of partition {partition} in place of {due}")

    @property
    def has_more(self) -> bool:
        """Whether messages are fetched that the agent has not yet taken."""
        return any(self._due.values())

    def next_offset(self, partition: int) -> int:
        """Where the agent stands. That may be well past its last message, as not every offset is one."""
        return due[0] if (due := self._due[partition]) else self._fetched_to[partition]

    async def committed_positions(self, partitions: Iterable[int]) -> dict[int, int | None]:
        client = self._thread._ensure_consumer()
        return {
            partition: await self._thread.call_thread(
                client.committed, TopicPartition(self._topic, partition)
            )
            for partition in partitions
        }

    async def commit_positions(self, positions: Mapping[int, int]) -> bool:
        """Return whether the group took them, which it does only from the partitions' present owner."""
        offsets = {TopicPartition(self._topic, partition): offset for partition, offset in positions.items()}
        return bool(await self._thread.call_thread(self._commit_in_thread, offsets))

    async def leave_group(self) -> None:
        """Quicker than stopping Faust, whose services each wait out their timers."""
        self.stop_flow()
        if (client := self._thread._consumer) is not None and client._coordinator is not None:
            await self._thread.call_thread(client._coordinator._maybe_leave_group)

    async def _commit_in_thread(self, offsets: Mapping[Any, int]) -> bool:
        try:
            await self._thread._ensure_consumer().commit(offsets)
        except KafkaError as error:
            _log.warning(
                "offsets were not committed, so some windows may be read again: %s", type(error).__name__
            )
            return False
        return True

    async def _drain_messages(self, fetcher: Any) -> None:
        """Faust's own loop makes four tasks for each message, which cost more than its estimator does.

        They let a rebalance drop the message at hand. Here it arrives late, and its generation voids it.
        """
        while not (self.should_stop or fetcher.should_stop):
            await asyncio.sleep(0)
            async for _, message in self.getmany(timeout=1.0):
                await self.callback(message)
                await asyncio.sleep(0)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        opened, (seeks, self._seeks) = self._open, (self._seeks, {})
        # To aiokafka no partitions means all of them.
        if not (wanted := {tp for tp in active_partitions or () if tp.topic != self._topic} | opened):
            await asyncio.sleep(_SHUT_POLL_SECONDS)
            return {}
        for tp, offset in seeks.items():
            await self._thread.call_thread(self._seek_in_thread, tp, offset)
        records, positions = await self._thread.call_thread(self._fetch_in_thread, wanted, timeout)
        if self._open is not opened:
            return {tp: batch for tp, batch in records.items() if tp.topic != self._topic}
        for tp in opened:
            self._due[tp.partition].extend(record.offset for record in records.get(tp, ()))
            self._fetched_to[tp.partition] = positions.get(tp, self._fetched_to[tp.partition])
        return records

    async def _fetch_in_thread(self, wanted: set[TP], timeout: float) -> tuple[Any, dict[TP, int]]:
        client = self._thread._ensure_consumer()
        records = await self._thread._fetch_records(client, wanted, timeout)
        assignment = client._subscription.subscription.assignment
        states = {tp: assignment.state_value(tp) for tp in wanted} if assignment else {}
        return records, {
            tp: state.position for tp, state in states.items() if state and state.has_valid_position
        }

    async def _seek_in_thread(self, tp: TP, offset: int) -> None:
        # A partition can only have gone through a rebalance, after which `open` seeks again.
        if tp in self._thread.assignment():
            self._thread.seek(tp, offset)

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def perform_seek(self) -> None:
        """`open` says where to go on."""

    def on_buffer_full(self, tp: TP) -> None:
        """A full queue blocks the fetching task, which is back-pressure enough and drops nothing."""

    async def verify_all_partitions_active(self) -> None:
        """Faust takes a quiet partition for a stuck one. The worker has a watchdog of its own."""
