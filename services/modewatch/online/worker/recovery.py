"""After a rebalance: keep the shards that stayed, let go of those that left, and restore the new ones."""

import logging
from collections.abc import Callable, Iterable, Mapping

from faust.types import TP

from modewatch.online.worker.consumer import GatedConsumer
from modewatch.online.worker.outbox import Outbox
from modewatch.online.worker.processing.checkpoint import new_owner
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.shard import Shard
from modewatch.online.worker.topic_reader import TopicReader
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)


class Recovery:
    def __init__(
        self,
        pipeline: Pipeline,
        reader: TopicReader,
        outbox: Outbox,
        on_progress: Callable[[], None],
        on_release: Callable[[list[str]], None],
    ) -> None:
        self.changelog_ends: dict[int, int] = {}
        self._pipeline = pipeline
        self._reader = reader
        self._outbox = outbox
        self._on_progress = on_progress
        self._on_release = on_release
        self._generation: int | None = None

    async def take_over(self, consumer: GatedConsumer, assigned: set[TP], generation: int) -> Iterable[Shard]:
        pipeline, topics = self._pipeline, self._pipeline.topics
        partitions = {tp.partition for tp in assigned if tp.topic == topics.windows}
        self._check_partitions(consumer)
        # After a generation without this worker, any of its partitions may have had another owner.
        kept = partitions & set(pipeline.shards) if self._generation == generation - 1 else set()
        for partition in set(pipeline.shards) - kept:
            self._on_release(list(pipeline.shards.pop(partition).assets))

        _log.debug("restoring partitions %s", sorted(partitions - kept))
        # Positions first: a state that is newer than the position is harmless, and an older one is not.
        positions = await self._positions(await consumer.committed_positions(partitions - kept))
        self.changelog_ends = await self._reader.ends(topics.checkpoints, partitions)
        ends = {partition: self.changelog_ends[partition] for partition in positions}
        for partition, changelog in (await self._reader.changelogs(ends, self._on_progress)).items():
            shard = Shard(partition, new_owner(generation), positions[partition])
            await self._outbox.send(pipeline.restore(shard, changelog))
        self._generation = generation
        return pipeline.shards.values()

    def _check_partitions(self, consumer: GatedConsumer) -> None:
        """Workers that disagree on the count would forward a window to and fro."""
        topics, expected = self._pipeline.topics, self._pipeline.partitions
        for topic in (topics.windows, topics.checkpoints):
            if (count := consumer.topic_partitions(topic)) and count != expected:
                raise InputError(f"{topic} went from {expected} partitions to {count}; restart every worker")

    async def _positions(self, committed: Mapping[int, int | None]) -> dict[int, int]:
        topic = self._pipeline.topics.windows
        positions, ends = (
            await self._reader.starts(topic, committed),
            await self._reader.ends(topic, committed),
        )
        for partition, offset in committed.items():
            if offset is not None and (lost := positions[partition] - offset) > 0:
                _log.error("Kafka deleted %d unread messages of %s, partition %d", lost, topic, partition)
            elif offset is not None and offset <= ends[partition]:
                positions[partition] = offset
        return positions
