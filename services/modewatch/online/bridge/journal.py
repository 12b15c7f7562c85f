"""A bridge's write-ahead log, on a Kafka topic of one partition.

A message is acknowledged once it stands here, without waiting for its window. Snapshots come between the
batches of entries, and each record points to the latest, so a start reads only from there. A start also
writes a claim, which voids whatever an earlier bridge of the same name writes afterwards.
"""

import secrets
from collections.abc import Iterable, Iterator
from typing import Literal

import msgspec

from modewatch.online.bridge.sender import Record, Sender
from modewatch_schemas.errors import InputError

JOURNAL_FORMAT = 1

Kind = Literal["claim", "entries", "snapshot"]

_PART_BYTES = 900_000


class _Part(msgspec.Struct, array_like=True):
    """One record. `number` counts an owner's records, and `piece` the `pieces` of one body."""

    format: int
    owner: str
    number: int
    snapshot_at: int
    kind: Kind
    piece: int
    pieces: int
    body: bytes


class _Version(msgspec.Struct, array_like=True):
    format: int


class Journal:
    def __init__(self, sender: Sender, topic: str) -> None:
        self.needs_snapshot = True
        self._sender, self._topic = sender, topic
        self._owner = secrets.token_hex(8)
        self._number = self._snapshot_at = 0
        self._offset: int | None = None

    async def claim(self) -> list[tuple[Kind, bytes]]:
        """Become the journal's one writer, and return what it holds from its latest snapshot on."""
        for _, part in _parts(await self._sender.read(self._topic, None), self._topic):
            self._snapshot_at = part.snapshot_at
        claimed_at = await self.append("claim", b"")
        records = await self._sender.read(self._topic, self._snapshot_at)
        return list(read_bodies([each for each in records if each[0] < claimed_at], self._topic))

    async def append(self, kind: Kind, body: bytes) -> int:
        """Return its offset once Kafka has it. Raise an InputError if another bridge has taken over."""
        starts, offsets = range(0, len(body) or 1, _PART_BYTES), []
        for piece, start in enumerate(starts):
            self._number += 1
            place = kind, piece, len(starts), body[start : start + _PART_BYTES]
            part = _Part(JOURNAL_FORMAT, self._owner, self._number, self._snapshot_at, *place)
            offset = await self._sender.send([Record(self._topic, None, msgspec.msgpack.encode(part), 0)])
            await self._check(offset)
            offsets.append(offset)
        if kind == "snapshot":
            self._snapshot_at, self.needs_snapshot = offsets[0], False
        return offsets[0]

    async def _check(self, offset: int) -> None:
        before, self._offset = self._offset, offset
        if before is None or offset == before + 1:
            return
        if offset <= before:
            # The topic was made anew, or has lost its end.
            before, self._snapshot_at, self.needs_snapshot = -1, 0, True
        parts = _parts(await self._sender.read(self._topic, before + 1), self._topic)
        if [self._owner, *(part.owner for _, part in parts if part.kind == "claim")][-1] != self._owner:
            cure = "to run both, give each its own --name"
            raise InputError(f"another bridge has taken over {self._topic}; {cure}")


def read_bodies(records: Iterable[tuple[int, bytes]], topic: str) -> Iterator[tuple[Kind, bytes]]:
    """Whole bodies, without what came twice, was cut short, or was written after another's claim."""
    owner, number, pieces = None, 0, list[bytes]()
    for _, part in _parts(records, topic):
        if owner is None or (part.kind == "claim" and part.owner != owner):
            owner, number = part.owner, 0
        if part.owner != owner or part.number <= number:
            continue
        number, pieces = part.number, [*(pieces if part.piece else []), part.body]
        if part.kind != "claim" and len(pieces) == part.piece + 1 == part.pieces:
            yield part.kind, b"".join(pieces)


def _parts(records: Iterable[tuple[int, bytes]], topic: str) -> Iterator[tuple[int, _Part]]:
    for offset, value in records:
        try:
            version = msgspec.msgpack.decode(value, type=_Version).format
            part = msgspec.msgpack.decode(value, type=_Part) if version <= JOURNAL_FORMAT else None
        except (ValueError, RecursionError):
            continue
        if part is None:
            newest = f"this release reads up to {JOURNAL_FORMAT}"
            raise InputError(f"{topic} has format {version}, and {newest}; upgrade modewatch")
        yield offset, part
