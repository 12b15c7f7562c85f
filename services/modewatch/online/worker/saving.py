"""A checkpoint: outputs, then states, then offsets. What a crash cuts off is done again, never skipped."""

import logging
import time
from collections.abc import Callable

from modewatch.online.worker.group import GroupMember
from modewatch.online.worker.outbox import Outbox
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.processing.records import OutputRecord

_log = logging.getLogger(__name__)


class Saver:
    def __init__(
        self, pipeline: Pipeline, outbox: Outbox, member: GroupMember, on_release: Callable[[list[str]], None]
    ) -> None:
        self._pipeline = pipeline
        self._outbox = outbox
        self._member = member
        self._on_release = on_release

    async def checkpoint(self, topic_id: str, *, everything: bool) -> None:
        """One at a time, and never cancelled."""
        pipeline, outbox, topic = self._pipeline, self._outbox, self._pipeline.topics.checkpoints
        await self._hand_over()
        shards, began, count = list(pipeline.shards.values()), time.monotonic(), pipeline.roster.partitions
        plans = [(shard, *shard.begin_checkpoint(count, topic_id, everything=everything)) for shard in shards]
        _log.debug("saving %d assets", sum(len(names) for _, names, _ in plans))
        for shard, names, _ in plans:
            for batch in shard.checkpoints(names):
                await outbox.flush()
                outbox.send(OutputRecord(topic, key, value, shard.partition) for key, value in batch)
                pipeline.counters.checkpoint_bytes += sum(len(value) for _, value in batch)
        await outbox.flush()
        commits = {
            shard.partition: commit
            for shard, _, commit in plans
            if commit.needs_writing_after(shard.committed) or shard.has_keys_to_delete()
        }
        if commits and not await self._member.write_commits(commits):
            return
        for shard in shards:
            shard.saved_at = began
            if shard.partition in commits:
                shard.committed = commits[shard.partition]
                outbox.send(OutputRecord(topic, key, None, shard.partition) for key in shard.keys_to_delete())
        await outbox.flush()
        _log.debug("saved in %.3f s", time.monotonic() - began)

    async def _hand_over(self) -> None:
        """A state is in its new home's changelog before it is gone from the old one's."""
        for shard in self._pipeline.shards.values():
            if shard.leaving and shard.position >= shard.leave_at:
                self._on_release(list(shard.leaving))
                states = self._pipeline.roster.hand_over(shard)
                await self._outbox.flush()
                self._outbox.send(states)
                await self._outbox.flush()
