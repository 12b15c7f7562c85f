"""What goes into the pipeline and what comes out."""

from typing import Any, NamedTuple, Protocol

Headers = list[tuple[str, bytes]]


class InputRecord(Protocol):
    """A record of the windows topic. `timestamp` is Kafka's, in seconds."""

    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def offset(self) -> int: ...
    @property
    def timestamp(self) -> float: ...
    @property
    def headers(self) -> Any: ...


class OutputRecord(NamedTuple):
    """A record to publish. Without a partition its key decides, and without a timestamp the clock."""

    topic: str
    key: bytes | None
    value: bytes | None
    partition: int | None = None
    timestamp: float | None = None
    headers: Headers | None = None
    caused_at: float | None = None
    """For a record that counts towards pipeline latency, the Kafka timestamp of its window."""
