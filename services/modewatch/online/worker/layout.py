"""The partitions and the identity of the topics that a worker's state depends on."""

import asyncio
import logging
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from modewatch.online.broker.connection import Connection
from modewatch.online.broker.topics import TopicShape, describe, match_changelog
from modewatch.online.worker.health import Health
from modewatch.online.worker.timeouts import REQUEST_MS

_log = logging.getLogger(__name__)
_RETRY_SECONDS = 1.0
_TRIES_BEFORE_REFUSING = 10


class Layout(NamedTuple):
    windows: TopicShape
    checkpoints: TopicShape


class LayoutReader:
    """Through kafka-python, since aiokafka's requests are too old to tell a topic's id."""

    def __init__(self, connection: Connection, health: Health) -> None:
        self._connection = connection
        self._health = health
        self._admin: Any = None
        self._turn = asyncio.Lock()

    async def read(self) -> Layout:
        """Wait until both topics exist and match. The changelog is given the partitions that it lacks."""
        topics, short = self._connection.topics, 0
        while True:
            async with self._turn:
                shapes = await asyncio.to_thread(self._describe, may_refuse=short >= _TRIES_BEFORE_REFUSING)
            if shapes is not None:
                missing = [topic for topic in (topics.windows, topics.checkpoints) if topic not in shapes]
                self._note_obstacle(f"the topic {missing[0]} does not exist" if missing else None)
                if not missing:
                    layout = Layout(shapes[topics.windows], shapes[topics.checkpoints])
                    if layout.windows.partitions == layout.checkpoints.partitions:
                        return layout
                    short += 1
            await asyncio.sleep(_RETRY_SECONDS)

    def _describe(self, *, may_refuse: bool) -> dict[str, TopicShape] | None:
        """Too few partitions of windows are refused only after a while, as that topic may grow next."""
        topics, settings = self._connection.topics, self._connection.client_settings()
        try:
            admin = self._admin = self._admin or KafkaAdminClient(
                **settings, request_timeout_ms=REQUEST_MS, bootstrap_timeout_ms=REQUEST_MS
            )
            shapes = describe(admin, [topics.windows, topics.checkpoints])
            if len(shapes) == 2 and (
                may_refuse or shapes[topics.windows].partitions > shapes[topics.checkpoints].partitions
            ):
                match_changelog(admin, topics, shapes)
        except KafkaError as error:
            _log.debug("the broker does not describe the topics: %r", error)
            broken, self._admin = self._admin, None
            with suppress(KafkaError):
                broken and broken.close()
            return None
        return shapes

    def _note_obstacle(self, obstacle: str | None) -> None:
        if obstacle and obstacle != self._health.obstacle:
            _log.error("%s, so nothing is watched until it is made again", obstacle)
        self._health.obstacle = obstacle
