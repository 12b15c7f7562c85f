"""After a rebalance: keep the shards that stayed, let go of those that left, and restore the new ones."""

import logging
from collections.abc import Callable

from modewatch.online.worker.group import GroupMember
from modewatch.online.worker.layout import Layout
from modewatch.online.worker.processing.checkpoint import new_owner
from modewatch.online.worker.processing.commits import Commit, are_assets_moving
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.shard import Shard
from modewatch.online.worker.topic_reader import TopicReader

_log = logging.getLogger(__name__)


class Recovery:
    def __init__(
        self,
        pipeline: Pipeline,
        member: GroupMember,
        reader: TopicReader,
        on_progress: Callable[[], None],
        on_release: Callable[[list[str]], None],
    ) -> None:
        """`on_release` is told the assets that this worker no longer holds."""
        self.layout: Layout | None = None
        self._pipeline = pipeline
        self._member = member
        self._reader = reader
        self._on_progress = on_progress
        self._on_release = on_release
        self._generation = -2

    async def take_over(self, partitions: set[int], generation: int, layout: Layout) -> None:
        """It may be cancelled at any await, and called again."""
        pipeline, topic = self._pipeline, self._pipeline.topics.windows
        roster, count = pipeline.roster, layout.windows.partitions
        # Commits first: a state that is newer than the position is harmless, and an older one is not.
        commits = await self._member.read_commits(count)
        is_moving = are_assets_moving(commits.values(), count)
        self._let_go(partitions, generation, layout, is_moving)

        new = partitions - set(pipeline.shards)
        _log.debug("restoring partitions %s", sorted(new))
        starts, ends = await self._reader.starts(topic, new), await self._reader.ends(topic, new)
        changelogs = await self._reader.changelogs(new, self._on_progress)
        roster.partitions, roster.is_moving = count, is_moving
        for partition, changelog in changelogs.items():
            commit = commits.get(partition) or Commit(starts[partition])
            shard = Shard(partition, new_owner(generation), commit)
            if commit.topic_id not in ("", layout.windows.id):
                shard.start_again(starts[partition])
            shard.leave_at = ends[partition]
            roster.restore(shard, changelog)
        roster.is_moving |= any(shard.leaving for shard in pipeline.shards.values())
        if roster.is_moving:
            _log.info("%s has %d partitions now, and assets move to theirs with their state", topic, count)

    async def find_place(self, shard: Shard) -> None:
        """Go on from the partition's start, if the shard's position is not in it."""
        topic, partition = self._pipeline.topics.windows, shard.partition
        start = (await self._reader.starts(topic, [partition]))[partition]
        if shard.position < start:
            if (lost := start - max(shard.position, shard.published)) > 0:
                self._pipeline.counters.lost_messages += lost
                cure = "raise its retention, or add workers"
                _log.error(
                    "Kafka deleted %d unread messages of %s, partition %d; %s", lost, topic, partition, cure
                )
            shard.advance(start)
        else:
            _log.error("%s, partition %d, has lost its end, and is read from its start", topic, partition)
            shard.start_again(start)

    def _let_go(self, partitions: set[int], generation: int, layout: Layout, is_moving: bool) -> None:
        shards, before = self._pipeline.shards, self.layout or layout
        if layout.windows.id != before.windows.id:
            _log.warning("%s was made anew, and is read from its start", self._pipeline.topics.windows)
        # After a generation without this worker, any of its partitions may have had another owner.
        is_unbroken = generation - self._generation in (0, 1) and layout.windows == before.windows
        may_keep = is_unbroken and not (is_moving or self._pipeline.roster.is_moving)
        for partition in set(shards) - (partitions if may_keep else set()):
            self._on_release(list(shards.pop(partition).assets))
        if layout.checkpoints.id != before.checkpoints.id:
            for shard in shards.values():
                for name in [*shard.assets, *shard.departed]:
                    shard.note_change(name, urgent=True)
        self._generation, self.layout = generation, layout
