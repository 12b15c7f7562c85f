"""The Faust app: one agent, one table, and every way in which it differs from Faust's defaults.

Faust makes the group, and shares out the partitions of the input and of the table's changelog together. But
it reads a message at a time, can skip input as it recovers, and only logs a failed send. So the worker
fetches, restores and publishes by itself, and the agent takes whole fetches.
"""

import logging
from collections import ChainMap
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

import faust
from faust.app.base import BootStrategy
from faust.stores import memory
from faust.tables import TableManager
from faust.types import TP

from modewatch.online.broker.connection import Connection
from modewatch.online.worker.group import GroupMember
from modewatch.online.worker.processing.settings import Settings
from modewatch.online.worker.processing.shard import Shard
from modewatch.online.worker.timeouts import METADATA_MS

_QUEUED_FETCHES = 100_000
"""More than there can be, as a partition has one at most. So the agent can always put one back."""


class _Tables(TableManager):
    logger = logging.getLogger("faust.tables")

    async def on_start(self) -> None:
        await self._update_channels()

    def on_partitions_revoked(self, revoked: set[TP]) -> None:
        """Faust's own recovery is never started."""

    async def on_rebalance(
        self, assigned: set[TP], revoked: set[TP], newly_assigned: set[TP], generation_id: int = 0
    ) -> None:
        self.app.flow_control.resume()


class _Boot(BootStrategy):
    enable_kafka_producer = False


class WorkerApp(faust.App):
    """Has no web server, keeps no files, and reads no variable of Faust's from the environment."""

    logger = logging.getLogger("faust.app")
    BootStrategy = _Boot

    def __init__(
        self, connection: Connection, settings: Settings, agent: Callable[[Any], Awaitable[None]]
    ) -> None:
        super().__init__(
            connection.group,
            env={},
            broker=[f"kafka://{server}" for server in connection.servers],
            broker_client_id="modewatch",
            broker_credentials=_credentials(connection),
            broker_session_timeout=settings.session_timeout,
            broker_heartbeat_interval=settings.session_timeout / 10,
            broker_request_timeout=max(90.0, 2 * settings.session_timeout),
            broker_max_poll_interval=1e9,
            consumer_metadata_max_age_ms=METADATA_MS,
            stream_buffer_maxsize=_QUEUED_FETCHES,
            stream_wait_empty=False,
            table_standby_replicas=0,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
            TableManager=_Tables,
        )
        self._windows = self._raw_topic(connection.topics.windows)
        self.topics.add(self._windows)
        self.fetches: Any = self.channel()
        self.agent(self.fetches, name="windows")(agent)
        changelog = self._raw_topic(connection.topics.checkpoints)
        table: Any = self.Table("assets", key_type=bytes, value_type=bytes, changelog_topic=changelog)
        self._store: Any = memory.Store("memory://", self, table)
        table._data = self._store

    @property
    def member(self) -> GroupMember:
        assert isinstance(self.consumer, GroupMember)
        return self.consumer

    def hold_in_table(self, shards: Iterable[Shard]) -> None:
        """The table maps each asset's name to its live state."""
        self._store.data = ChainMap(*(shard.assets for shard in shards))

    def on_rebalance_return(self) -> None:
        super().on_rebalance_return()
        self.on_rebalance_end()

    def _raw_topic(self, name: str) -> Any:
        """A topic of plain bytes, whose offsets Faust does not commit."""
        return self.topic(name, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)

    def _new_consumer(self) -> GroupMember:
        return GroupMember(
            self._windows.get_topic_name(),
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
