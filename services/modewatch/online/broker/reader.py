"""Read what the workers publish."""

import logging
import time
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any, NamedTuple

import msgspec
from kafka import KafkaConsumer, TopicPartition

from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics

_log = logging.getLogger(__name__)
_IDS_KEPT = 1_000_000
_POLL_SECONDS = 0.2


class Received(NamedTuple):
    """A JSON object from a topic. `msgspec.convert(content, Event)` gives a typed one."""

    topic: str
    content: dict[str, Any]
    timestamp: float
    """Kafka's, in Unix seconds."""


class Reader:
    """Follows topics without joining a group, and drops a message whose `id` it has seen."""

    def __init__(
        self,
        connection: Connection,
        *topics: str,
        from_start: bool = False,
        since: float | None = None,
        ids_kept: int = _IDS_KEPT,
    ) -> None:
        """Whatever is published after this returns will be read. `since` is a Unix time to go back to."""
        self._ids_kept = ids_kept
        self._connection = connection
        self._seen: OrderedDict[str, None] = OrderedDict()
        counts = {topic: ensure_topics(connection, topic) for topic in topics}
        parts = [TopicPartition(topic, part) for topic, count in counts.items() for part in range(count)]
        self._consumer = consumer = open_client(
            KafkaConsumer,
            connection,
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
        )
        with explaining(connection, f"read {', '.join(topics)}"):
            consumer.assign(parts)
            self._backlog = consumer.end_offsets(parts)
            starts = consumer.beginning_offsets(parts) if from_start else self._backlog
            if since is not None:
                found = consumer.offsets_for_times(dict.fromkeys(parts, max(0, int(1000 * since))))
                starts = {part: found[part].offset if found[part] else self._backlog[part] for part in parts}
            for part, offset in starts.items():
                consumer.seek(part, offset)

    def poll(self, seconds: float = _POLL_SECONDS) -> list[Received]:
        """The new messages, in order for each asset. Waits up to `seconds` for the first."""
        with explaining(self._connection, "read"):
            batches = self._consumer.poll(timeout_ms=int(1000 * seconds))
        received = []
        for records in batches.values():
            for record in records:
                if (content := _decode(record)) is not None and self._is_new(content.get("id")):
                    received.append(Received(record.topic, content, record.timestamp / 1000))
        return received

    def follow(self, idle: float | None = None) -> Iterator[Received]:
        """Yield messages for ever, or until the backlog is read and `idle` seconds pass with none."""
        heard_at = time.monotonic()
        while True:
            if received := self.poll():
                yield from received
                heard_at = time.monotonic()
            elif idle is not None and time.monotonic() - heard_at >= idle and self.has_read_backlog():
                return

    def close(self) -> None:
        self._consumer.close()

    def has_read_backlog(self) -> bool:
        with explaining(self._connection, "read"):
            # Asking the broker tells a quiet topic from a broker that is gone.
            self._consumer.end_offsets(list(self._backlog))
            return all(self._consumer.position(part) >= end for part, end in self._backlog.items())

    def _is_new(self, identity: object) -> bool:
        if not isinstance(identity, str):
            return True
        if identity in self._seen:
            return False
        self._seen[identity] = None
        if len(self._seen) > self._ids_kept:
            self._seen.popitem(last=False)
        return True


def _decode(record: Any) -> dict[str, Any] | None:
    try:
        return msgspec.json.decode(record.value or b"", type=dict[str, Any])
    except (msgspec.DecodeError, RecursionError, UnicodeError):
        _log.warning(
            "%s, partition %d, offset %d: no JSON object", record.topic, record.partition, record.offset
        )
        return None
