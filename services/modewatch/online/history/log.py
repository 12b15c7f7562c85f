"""Topics that are read by their offsets: Kafka's, or the demo's in memory."""

import threading
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol

from kafka import KafkaConsumer, TopicPartition

from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection

_BATCH_RECORDS = 2000

Place = tuple[str, int]
"""A topic and a partition."""


class Record(NamedTuple):
    """`timestamp` is Kafka's, in Unix seconds."""

    topic: str
    partition: int
    offset: int
    timestamp: float
    key: bytes | None
    value: bytes
    headers: Sequence[tuple[str, bytes | None]] = ()


class Log(Protocol):
    def extents(self, topic: str) -> dict[int, range]:
        """The offsets that each partition still has."""

    def offset_at(self, place: Place, timestamp: float) -> int:
        """Of the first record from then on, or the end."""

    def read(self, positions: dict[Place, int], seconds: float) -> list[Record]:
        """Some records from these offsets on. It moves `positions` past them."""

    def close(self) -> None: ...


class KafkaLog:
    """For one thread. It joins no group, and never sees an aborted transaction."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._consumer = open_client(
            KafkaConsumer,
            connection,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            max_poll_records=_BATCH_RECORDS,
            fetch_max_wait_ms=100,
            metadata_max_age_ms=10_000,
        )
        self._positions: dict[Place, int] = {}

    def extents(self, topic: str) -> dict[int, range]:
        with explaining(self._connection, f"read {topic}"):
            parts = [TopicPartition(topic, each) for each in self._consumer.partitions_for_topic(topic) or ()]
            starts, ends = self._consumer.beginning_offsets(parts), self._consumer.end_offsets(parts)
        return {part.partition: range(starts[part], ends[part]) for part in parts}

    def offset_at(self, place: Place, timestamp: float) -> int:
        part = TopicPartition(*place)
        with explaining(self._connection, f"read {part.topic}"):
            found = self._consumer.offsets_for_times({part: max(0, int(1000 * timestamp))})[part]
            return int(found.offset if found else self._consumer.end_offsets([part])[part])

    def read(self, positions: dict[Place, int], seconds: float) -> list[Record]:
        consumer, parts = self._consumer, {place: TopicPartition(*place) for place in positions}
        with explaining(self._connection, "read"):
            if positions != self._positions:
                consumer.assign(list(parts.values()))
                for place, offset in positions.items():
                    consumer.seek(parts[place], offset)
            self._positions = {}
            batches = consumer.poll(timeout_ms=int(1000 * seconds))
            positions.update((place, consumer.position(part)) for place, part in parts.items())
        self._positions = dict(positions)
        return [_record(each) for batch in batches.values() for each in batch]

    def close(self) -> None:
        self._consumer.close()


def _record(each: Any) -> Record:
    time, value = each.timestamp / 1000, each.value or b""
    return Record(each.topic, each.partition, each.offset, time, each.key, value, each.headers or ())


class MemoryLog:
    """One partition for each topic, which keeps its newest records. Threads may share it."""

    def __init__(self, records_kept: int) -> None:
        self._topics: dict[str, deque[Record]] = defaultdict(lambda: deque(maxlen=records_kept))
        self._lock = threading.Lock()

    def append(self, topic: str, key: str, value: bytes, timestamp: float) -> None:
        with self._lock:
            self._topics[topic].append(
                Record(topic, 0, self._extent(topic).stop, timestamp, key.encode(), value)
            )

    def extents(self, topic: str) -> dict[int, range]:
        with self._lock:
            return {0: self._extent(topic)}

    def offset_at(self, place: Place, timestamp: float) -> int:
        with self._lock:
            later = (record.offset for record in self._topics[place[0]] if record.timestamp >= timestamp)
            return next(later, self._extent(place[0]).stop)

    def read(self, positions: dict[Place, int], seconds: float) -> list[Record]:
        found: list[Record] = []
        with self._lock:
            for place, offset in positions.items():
                extent = self._extent(place[0])
                first = max(0, offset - extent.start)
                found += islice(self._topics[place[0]], first, first + _BATCH_RECORDS)
                positions[place] = min(extent.start + first + _BATCH_RECORDS, extent.stop)
        if not found:
            time.sleep(seconds)
        return found

    def close(self) -> None:
        pass

    def _extent(self, topic: str) -> range:
        records = self._topics[topic]
        return range(records[0].offset, records[-1].offset + 1) if records else range(0)
