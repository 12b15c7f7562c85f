"""How long a worker waits for Kafka.

A broker that hangs, or a connection that has died in silence, shows only as an answer that does not come.
So each request gets little time, and is then tried again on a new connection, with fresh metadata.
"""

from collections.abc import Awaitable
from typing import Any

from aiokafka.conn import AIOKafkaConnection, CloseReason

REQUEST_MS = 8_000
"""For one request. A recovery can take three in a row: the request, a new connection, and the metadata."""

PATIENCE_MS = 120_000
"""For all the tries of one operation."""

METADATA_MS = 3_000
"""How soon new partitions, or a topic that was made anew, are noticed."""

_send = AIOKafkaConnection.send


def close_connections_that_time_out() -> None:
    """aiokafka keeps one on which a request for metadata has timed out, and would ask there for ever."""

    def send(connection: Any, *arguments: Any, **options: Any) -> Awaitable[Any]:
        return _close_if_late(connection, _send(connection, *arguments, **options))

    AIOKafkaConnection.send = send


async def _close_if_late(connection: Any, answer: Awaitable[Any]) -> Any:
    try:
        return await answer
    except TimeoutError:
        connection.close(reason=CloseReason.CONNECTION_TIMEOUT)
        raise
