"""Publish what operators do."""

from types import TracebackType
from typing import Self

from kafka import KafkaProducer

from modewatch.online.broker.clients import explaining, open_client
from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import ensure_topics
from modewatch_schemas.action import Action, encode_action

_PATIENCE_MS = 20_000


class ActionProducer:
    """Writes to the actions topic, from which the worker that owns the asset takes each action once."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._topic = connection, connection.topics.actions
        ensure_topics(connection, self._topic)
        self._producer = open_client(
            KafkaProducer,
            connection,
            metrics_enabled=False,
            request_timeout_ms=_PATIENCE_MS // 3,
            delivery_timeout_ms=_PATIENCE_MS,
            max_block_ms=_PATIENCE_MS,
        )

    def send(self, action: Action) -> None:
        """Return once Kafka has it, or raise an InputError. To send the same id again does no harm."""
        with explaining(self._connection, f"write to {self._topic}"):
            sent = self._producer.send(self._topic, encode_action(action), key=action.asset.encode())
            sent.get(timeout=1.5 * _PATIENCE_MS / 1000)

    def close(self) -> None:
        self._producer.close(timeout=5)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
