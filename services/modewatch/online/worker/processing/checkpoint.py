"""An asset's checkpoint, as a record of the changelog.

The key is `owner/asset`, where the owner names one worker's tenure of one partition. So a worker that
has lost its partition can only overwrite its own records, and compaction never trades a newer state for
its stale one. The value is a format byte, a CRC-32, the numbers of a `Checkpoint`, and its snapshot.
Format 2 has the `Extras` before the snapshot, as a length and MessagePack.
"""

import math
import secrets
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec

from modewatch.online.worker.processing.holding import HeldValues
from modewatch_schemas.errors import InputError

CHECKPOINT_FORMAT = 2

_HEADER = struct.Struct("<BI")
_NUMBERS = struct.Struct("<dqqd")
_LENGTH = struct.Struct("<I")


class InputPosition(NamedTuple):
    """How far an asset's records are applied: the latest Kafka timestamp, and the last offset.

    Offsets alone would do, but they start again when a topic is deleted and made anew.
    """

    timestamp: float
    offset: int

    def covers(self, timestamp: float, offset: int) -> bool:
        return offset <= self.offset and timestamp <= self.timestamp

    def moved_to(self, timestamp: float, offset: int) -> "InputPosition":
        # For every message, so without the named tuple's own constructor, which is written in Python.
        return tuple.__new__(InputPosition, (timestamp if timestamp > self[0] else self[0], offset))


BEFORE_ANY_INPUT = InputPosition(-1.0, -1)


class InForce(NamedTuple):
    """An edition of the fleet file, and where on the editions topic it was put in force."""

    edition: str
    position: InputPosition

    def follows(self, other: "InForce | None") -> bool:
        return other is None or not other.position.covers(*self.position)


class Extras(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """What only some assets have. `Asset` explains the fields that it shares."""

    new_since: float | None = None
    last_action: InputPosition | None = None
    held: HeldValues | None = None
    in_force: InForce | None = None
    departed: bool = False
    """The asset was retired, expired or moved, and only its position is kept."""


class Checkpoint(NamedTuple):
    """The latest new samples came at `heard_offset`, and were read at the Unix time `heard_at`."""

    position: InputPosition
    heard_offset: int
    heard_at: float
    snapshot: bytes
    extras: Extras = Extras()

    @property
    def is_damaged(self) -> bool:
        return not (self.snapshot or self.extras.departed)


def new_owner(generation: int) -> str:
    """The group's generation restarts when an idle group expires, so a random part keeps owners apart."""
    return f"{generation}-{secrets.token_hex(4)}"


def checkpoint_key(owner: str, asset: str) -> bytes:
    return f"{owner}/{asset}".encode()


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    version, body = 1, _NUMBERS.pack(*checkpoint.position, checkpoint.heard_offset, checkpoint.heard_at)
    if checkpoint.extras != Extras():
        extras = msgspec.msgpack.encode(checkpoint.extras)
        version, body = 2, body + _LENGTH.pack(len(extras)) + extras
    body += checkpoint.snapshot
    return _HEADER.pack(version, zlib.crc32(body, version)) + body


def decode_checkpoint(value: bytes) -> Checkpoint:
    """A damaged record gives an empty snapshot, from which a monitor starts afresh with an event."""
    if len(value) >= _HEADER.size:
        (version, checksum), body = _HEADER.unpack_from(value), value[_HEADER.size :]
        intact = checksum == zlib.crc32(body, version)
        if intact and version > CHECKPOINT_FORMAT:
            raise InputError(
                f"a checkpoint has format {version}, and this release reads up to {CHECKPOINT_FORMAT}; "
                "upgrade modewatch"
            )
        if intact and len(body) >= _NUMBERS.size:
            timestamp, offset, heard_offset, heard_at = _NUMBERS.unpack_from(body)
            with suppress(struct.error, msgspec.DecodeError, RecursionError, UnicodeError):
                rest = (
                    _split_extras(body[_NUMBERS.size :]) if version > 1 else (body[_NUMBERS.size :], Extras())
                )
                return Checkpoint(InputPosition(timestamp, offset), heard_offset, heard_at, *rest)
    return Checkpoint(BEFORE_ANY_INPUT, BEFORE_ANY_INPUT.offset, math.inf, b"")


def _split_extras(data: bytes) -> tuple[bytes, Extras]:
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    return data[end:], msgspec.msgpack.decode(data[_LENGTH.size : end], type=Extras)


class Changelog:
    """One partition of the changelog as it is read, compacted in memory."""

    def __init__(self) -> None:
        self._records: dict[bytes, bytes] = {}

    def add(self, key: bytes | None, value: bytes | None) -> None:
        if key is not None:
            self._records.pop(key, None)
            if value is not None:
                self._records[key] = value

    def drain(self) -> Iterator[tuple[str, Checkpoint, list[bytes]]]:
        """Each asset with its furthest checkpoint, and the keys of all its records."""
        keys_of: dict[str, list[bytes]] = {}
        for key in self._records:
            if asset := key.partition(b"/")[2].decode(errors="replace"):
                keys_of.setdefault(asset, []).append(key)
        for asset, keys in keys_of.items():
            checkpoints = [decode_checkpoint(self._records.pop(key)) for key in reversed(keys)]
            # If the last is damaged, an intact one may lie before the committed offset, and hide a loss.
            usable = checkpoints[:1] if checkpoints[0].is_damaged else checkpoints
            yield asset, max(usable, key=lambda checkpoint: checkpoint.position), keys
