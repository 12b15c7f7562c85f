"""A shard: the assets of one partition, and what of them is not yet in a checkpoint."""

import math
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from modewatch.online.worker.processing.asset import Asset
from modewatch.online.worker.processing.checkpoint import (
    Checkpoint,
    InputPosition,
    checkpoint_key,
    encode_checkpoint,
)
from modewatch.online.worker.processing.commits import DRAINING, Commit

_BATCH_BYTES = 250_000
_OUTAGE_SECONDS = 10.0
_GRACE_SECONDS = 30.0
"""After a start or an outage, the producers get this long to connect again."""
_MARKER_SECONDS = 2.0
"""A marker is taken to have reached its partition within this time. A second one would only be void."""

# A state is far larger than a sample, so an asset that sends little is saved at only some checkpoints.
# Until then the committed offset stays before its messages, and a crash reads them again.
_CHANGELOG_BYTES_PER_INPUT_BYTE = 4
_MOST_CHECKPOINTS_SKIPPED = 30
_MOST_BYTES_READ_AGAIN = 8_000_000


class _Since(NamedTuple):
    offset: int
    checkpoints: int
    bytes_read: int


class Shard:
    """Every message before `position` has been dealt with."""

    def __init__(self, partition: int, owner: str, committed: Commit) -> None:
        self.partition = partition
        self.owner = owner
        self.committed = committed
        self.position = committed.offset
        self.published = committed.published
        """What the messages before this offset gave is on the topics already."""
        self.assets: dict[str, Asset] = {}
        self.departed: dict[str, Checkpoint] = {}
        self.inherited: dict[str, list[bytes]] = {}
        """The keys under which earlier owners saved each asset."""
        self.superseded: list[bytes] = []
        """Those of them that are no longer needed."""
        self.leaving: set[str] = set()
        """The assets whose home is now another partition. They move when `leave_at` is reached."""
        self.leave_at = 0
        self.deferred_from: int | None = None
        """The first message that was passed over, because its asset's state may be on its way here."""
        self.marker_written_at: dict[tuple[type, str], float] = {}
        self.saved_at = self.listening_since = self._asked_at = time.monotonic()
        self.lag: int | None = None
        self.read_up_to = -math.inf
        """All that the partition held at this time has been dealt with."""
        self._goal: tuple[float, int] | None = None
        self._unsaved: dict[str, _Since] = {}
        self._urgent: set[str] = set()
        self._now = self._at_last_checkpoint = _Since(self.position, 0, 0)

    @property
    def done(self) -> int:
        """No message before this offset is left to deal with."""
        return self.position if self.deferred_from is None else min(self.position, self.deferred_from)

    def advance(self, position: int, bytes_read: int = 0) -> None:
        self.position = position
        self._now = _Since(position, self._now.checkpoints, self._now.bytes_read + bytes_read)

    def start_again(self, position: int) -> None:
        """The partition's offsets no longer mean what they did."""
        self.advance(position)
        self.published = 0
        self._unsaved = dict.fromkeys(self._unsaved, self._now)

    def note_change(self, name: str, *, urgent: bool) -> None:
        """An urgent change is in the next checkpoint."""
        if name not in self._unsaved:
            self._unsaved[name] = self._now
        if urgent:
            self._urgent.add(name)

    def last_action(self, name: str) -> InputPosition | None:
        if asset := self.assets.get(name):
            return asset.last_action
        return self.departed[name].extras.last_action if name in self.departed else None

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
        written = self.marker_written_at.items()
        self.marker_written_at = {key: at for key, at in written if at + _MARKER_SECONDS > self.read_up_to}

    def longest_silence(self) -> float:
        """The most that an asset may be held to have been quiet."""
        listened = self.read_up_to - self.listening_since
        return listened if listened < _GRACE_SECONDS else math.inf

    def claim_marker(self, kind: type, name: str) -> bool:
        """Whether to write such a marker for this asset now: only if none is still on its way."""
        if (kind, name) in self.marker_written_at:
            return False
        self.marker_written_at[kind, name] = time.monotonic()
        return True

    def begin_checkpoint(
        self, partitions: int, topic_id: str, *, everything: bool
    ) -> tuple[list[str], Commit]:
        """The names to save now, and what may be committed once they are."""
        now = self._now
        everything |= now.offset == self._at_last_checkpoint.offset
        names = [name for name, since in self._unsaved.items() if everything or self._is_due(name, since)]
        for name in names:
            del self._unsaved[name]
        self._urgent.clear()
        self._now = self._at_last_checkpoint = now._replace(checkpoints=now.checkpoints + 1)
        offset = min((self.done, *(since.offset for since in self._unsaved.values())))
        return names, Commit(
            offset, max(self.done, self.published), DRAINING if self.leaving else partitions, topic_id
        )

    def checkpoints(self, names: Iterable[str]) -> Iterator[list[tuple[bytes, bytes]]]:
        """Their records. Messages may be processed between two batches."""
        batch, size = [], 0
        for name in names:
            asset = self.assets.get(name)
            value = encode_checkpoint(asset.checkpoint() if asset else self.departed[name])
            if asset:
                asset.unsaved_bytes, asset.checkpoint_bytes = 0, len(value)
            batch.append((checkpoint_key(self.owner, name), value))
            self.superseded += self.inherited.pop(name, ())
            if (size := size + len(value)) >= _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def has_keys_to_delete(self) -> bool:
        return bool(self.superseded) or any(self._may_forget(name) for name in self.departed)

    def keys_to_delete(self) -> list[bytes]:
        """Call after a commit, which proves that this worker is the owner, and the others earlier ones."""
        keys, self.superseded = self.superseded, []
        for name in [name for name in self.departed if self._may_forget(name)]:
            del self.departed[name]
            # Its own key last, so that no older state is ever the only one left.
            keys += [*self.inherited.pop(name, ()), checkpoint_key(self.owner, name)]
        return keys

    def _may_forget(self, name: str) -> bool:
        """Whether none of a departed asset's messages or actions can be read again."""
        last = self.departed[name]
        is_passed = last.position.offset < self.committed.offset
        return is_passed and name not in self._unsaved and last.extras.last_action is None

    def _is_due(self, name: str, since: _Since) -> bool:
        return (
            name in self._urgent
            or (asset := self.assets[name]).unsaved_bytes * _CHANGELOG_BYTES_PER_INPUT_BYTE
            >= asset.checkpoint_bytes
            or self._now.checkpoints - since.checkpoints >= _MOST_CHECKPOINTS_SKIPPED
            or self._now.bytes_read - since.bytes_read >= _MOST_BYTES_READ_AGAIN
        )
