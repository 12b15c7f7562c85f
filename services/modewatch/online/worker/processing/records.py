"""What goes into the pipeline, and what comes out."""

from collections.abc import Sequence
from typing import Any, Protocol

import msgspec

Headers = Sequence[tuple[str, bytes]]


class InputRecord(Protocol):
    """A record of the windows topic, as aiokafka's parser gives it. `timestamp` is in milliseconds."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> int | None: ...
    @property
    def headers(self) -> Any: ...


class OutputRecord(msgspec.Struct, gc=False):
    """A record to publish. Without a partition its key decides."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    origin: tuple[int, InputRecord] | None = None
    """For a forwarded record, the partition and the record that it came from. It keeps that timestamp."""
    headers: Headers = ()
    caused_at: float | None = None
    """For a record that counts towards pipeline latency, the Kafka timestamp of its window."""


def sent_at(record: InputRecord) -> float:
    """Kafka's timestamp in seconds, or 0 where there is none."""
    return max(record.timestamp or 0, 0) / 1000
