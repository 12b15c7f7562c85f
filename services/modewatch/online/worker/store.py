"""The store behind the Faust table: the live assets, restored from the changelog in bulk."""

import logging
from collections import ChainMap
from typing import Any

from faust.stores import memory
from faust.types import TP

from modewatch.online.worker.consumer import GatedConsumer
from modewatch.online.worker.recovery import Recovery


class AssetStore(memory.Store[str, Any]):
    """Maps each asset's name to its state. Like a store on disk, it is up to date before Faust recovers."""

    logger = logging.getLogger("faust.store")

    def __init__(self, *args: Any, recovery: Recovery, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._recovery = recovery

    async def on_rebalance(
        self, assigned: set[TP], revoked: set[TP], newly_assigned: set[TP], generation_id: int = 0
    ) -> None:
        assert isinstance(self.app.consumer, GatedConsumer)
        self.data = {}
        shards = await self._recovery.take_over(self.app.consumer, assigned, generation_id)
        self.data = ChainMap(*(shard.assets for shard in shards))

    def persisted_offset(self, tp: TP) -> int | None:
        return end - 1 if (end := self._recovery.changelog_ends.get(tp.partition)) else None

    def apply_changelog_batch(self, batch: Any, to_key: Any, to_value: Any) -> None:
        """What comes after the bulk read is from a worker that has lost the partition, and not needed."""
