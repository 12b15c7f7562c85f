"""What the workers' group keeps for a partition: an offset, and a note in that offset's metadata."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec

DRAINING = 0


class Commit(NamedTuple):
    offset: int
    """Every message before this is in a checkpoint."""
    published: int = 0
    """Every message before this has had its outputs confirmed."""
    partitions: int | None = None
    """The count under which all of the partition's assets are at home in it, or DRAINING."""
    topic_id: str = ""

    def note(self) -> str:
        return msgspec.json.encode(_Note(self.published, self.partitions, self.topic_id)).decode()

    def needs_writing_after(self, last: "Commit") -> bool:
        """An idle partition is committed only to tell the others that its assets move, or have moved."""
        has_advanced = self.offset != last.offset or self.published > max(last.published, last.offset)
        is_news = self.partitions == DRAINING or last.partitions is not None
        return has_advanced or (
            is_news and (self.partitions, self.topic_id) != (last.partitions, last.topic_id)
        )


class _Note(msgspec.Struct):
    published: int
    partitions: int | None
    topic_id: str


def read_commit(offset: int, note: str | None) -> Commit:
    """The first release wrote no note, and nor does a tool that resets offsets."""
    try:
        return Commit(offset, *msgspec.structs.astuple(msgspec.json.decode(note or "", type=_Note)))
    except msgspec.DecodeError:
        return Commit(offset)


def are_assets_moving(commits: Iterable[Commit], partitions: int) -> bool:
    """Whether partitions were added, and some partition still holds the state of another's asset."""
    return any(commit.partitions not in (None, partitions) for commit in commits)
