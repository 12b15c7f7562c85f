"""A shard: the assets of one partition, and what of them is not yet in a checkpoint."""

import math
import time
from collections.abc import Iterator

from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.checkpoint import checkpoint_key, encode_checkpoint

_BATCH_BYTES = 250_000
_OUTAGE_SECONDS = 10.0


class Shard:
    """Every message before `position` has been dealt with, and every one before `committed` is saved."""

    def __init__(self, partition: int, owner: str, position: int) -> None:
        self.partition = partition
        self.owner = owner
        self.position = self.committed = position
        self.assets: dict[str, Asset] = {}
        self.unsaved: set[str] = set()
        self.inherited: dict[str, list[bytes]] = {}
        """The keys under which earlier owners saved each asset."""
        self.superseded: list[bytes] = []
        """Those of them that are no longer needed."""
        self.saved_at = self.listening_since = self._asked_at = time.monotonic()
        self.lag: int | None = None
        self.read_up_to = -math.inf
        """All that the partition held at this time has been dealt with."""
        self._goal: tuple[float, int] | None = None

    def note_end(self, asked_at: float, end: int, reached: int) -> None:
        """The partition ended at `end` when the broker was asked, and the agent is now at `reached`."""
        if asked_at - self._asked_at > _OUTAGE_SECONDS:
            self.listening_since = asked_at
        self._asked_at, self.lag = asked_at, max(0, end - reached)
        # A busy partition is never read to its end, but it is read to where it ended a moment ago.
        if not self.lag:
            self.read_up_to, self._goal = asked_at, None
        elif self._goal is None:
            self._goal = asked_at, end
        elif reached >= self._goal[1]:
            self.read_up_to, self._goal = self._goal[0], (asked_at, end)

    def checkpoints(self) -> Iterator[list[tuple[bytes, bytes]]]:
        """The records of all that is unsaved now. Messages may be taken between two batches."""
        names, self.unsaved = self.unsaved, set()
        batch, size = [], 0
        for name in names:
            value = encode_checkpoint(self.assets[name].checkpoint())
            batch.append((checkpoint_key(self.owner, name), value))
            self.superseded += self.inherited.pop(name, ())
            if (size := size + len(value)) >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch
