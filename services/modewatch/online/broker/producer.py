"""Publish windows."""

from collections import deque
from types import TracebackType
from typing import Any, Self

from kafka import KafkaProducer

from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics
from modewatch_schemas import limits
from modewatch_schemas.errors import InputError
from modewatch_schemas.window import Encoding, Window, encode_window

_UNCONFIRMED_BYTES = 8_000_000
_BYTES_PER_SEND = 1000


class WindowProducer:
    """Sends windows in order, keyed by their asset. Leaving its `with` block waits until Kafka has all."""

    def __init__(self, connection: Connection, encoding: Encoding = "json") -> None:
        self._connection, self._topic = connection, connection.topics.windows
        self._encoding = encoding
        ensure_topics(connection, self._topic)
        self._producer = open_client(
            KafkaProducer, connection, batch_size=256_000, metrics_enabled=False, delivery_timeout_ms=60_000
        )
        # kafka-python neither bounds its buffer nor reports a failed send from `flush`.
        self._unconfirmed: deque[tuple[Any, int]] = deque()
        self._unconfirmed_bytes = 0

    def send(self, window: Window) -> None:
        value = encode_window(window, self._encoding)
        if len(value) > limits.MESSAGE_BYTES:
            raise InputError(
                f"a window takes {len(value):,} bytes, above the limit of {limits.MESSAGE_BYTES:,}; "
                "put fewer samples in each"
            )
        with explaining(self._connection, f"write to {self._topic}"):
            sent = self._producer.send(self._topic, value, key=window.asset.encode())
        self._unconfirmed.append((sent, size := len(value) + _BYTES_PER_SEND))
        self._unconfirmed_bytes += size
        self._confirm(_UNCONFIRMED_BYTES)

    def flush(self) -> None:
        """Wait until Kafka has every window, or raise an InputError."""
        self._confirm(0)

    def _confirm(self, leave_bytes: int) -> None:
        waiting = self._unconfirmed
        with explaining(self._connection, f"write to {self._topic}"):
            while waiting and (self._unconfirmed_bytes > leave_bytes or waiting[0][0].is_done):
                sent, size = waiting.popleft()
                self._unconfirmed_bytes -= size
                sent.get(timeout=90)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                self.flush()
        finally:
            self._producer.close(timeout=5)
