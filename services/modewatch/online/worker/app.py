"""The Faust app, and every setting in which it differs from Faust's defaults."""

import logging
from collections.abc import Callable
from typing import Any

import faust

from modewatch.online.broker.connection import Connection
from modewatch.online.worker.consumer import GatedConsumer
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.recovery import Recovery
from modewatch.online.worker.store import AssetStore

_SEND_SECONDS = 120.0
_QUEUED_MESSAGES = 64
_REQUEST_BYTES = 1_040_000
"""Room to forward the largest window, and within a broker's default limit."""


class WorkerApp(faust.App):
    """Has no web server, keeps no files, and reads no variable of Faust's from the environment."""

    logger = logging.getLogger("faust.app")

    def __init__(self, connection: Connection, settings: Settings, on_ready: Callable[[], None]) -> None:
        super().__init__(
            connection.group,
            env={},
            broker=[f"kafka://{server}" for server in connection.servers],
            broker_client_id="modewatch",
            broker_credentials=_credentials(connection),
            broker_session_timeout=settings.session_timeout,
            broker_heartbeat_interval=settings.session_timeout / 10,
            broker_request_timeout=max(90.0, 2 * settings.session_timeout),
            consumer_auto_offset_reset="earliest",
            producer_acks=-1,
            producer_request_timeout=_SEND_SECONDS,
            producer_max_request_size=_REQUEST_BYTES,
            producer_max_batch_size=128_000,
            stream_buffer_maxsize=_QUEUED_MESSAGES,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
        )
        self._windows = connection.topics.windows
        self._on_ready = on_ready

    def raw_topic(self, name: str) -> Any:
        """A topic of plain bytes, whose offsets Faust does not commit."""
        return self.topic(name, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)

    def asset_table(self, changelog_topic: str, recovery: Recovery) -> None:
        """Declare the table, which ties each partition of the changelog to the same one of the input."""
        changelog = self.raw_topic(changelog_topic)
        table: Any = self.Table("assets", key_type=bytes, value_type=bytes, changelog_topic=changelog)
        table._data = AssetStore("memory://", self, table, recovery=recovery)

    def on_rebalance_end(self) -> None:
        super().on_rebalance_end()
        self._on_ready()

    def _new_consumer(self) -> GatedConsumer:
        return GatedConsumer(
            self._windows,
            self.transport,
            callback=self.topics.on_message,
            on_partitions_revoked=self._on_partitions_revoked,
            on_partitions_assigned=self._on_partitions_assigned,
            beacon=self.beacon,
            loop=self.loop,
        )

    def _create_directories(self) -> None:
        pass


def _credentials(connection: Connection) -> Any:
    if connection.sasl_username:
        return faust.SASLCredentials(
            username=connection.sasl_username,
            password=connection.sasl_password,
            mechanism=connection.sasl_mechanism,
            ssl_context=connection.ssl_context,
        )
    return connection.ssl_context and faust.SSLCredentials(connection.ssl_context)
