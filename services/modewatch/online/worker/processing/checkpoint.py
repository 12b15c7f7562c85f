"""An asset's checkpoint, as a record of the changelog.

The key is `owner/asset`, where the owner names one worker's tenure of one partition. So a worker that
has lost its partition can only overwrite its own records, and compaction never trades a newer state for
its stale one. The value is a format byte, a CRC-32, the numbers of a `Checkpoint`, and its snapshot.
"""

import math
import secrets
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from modewatch_schemas.errors import InputError

CHECKPOINT_FORMAT = 1

_HEADER = struct.Struct("<BI")
_NUMBERS = struct.Struct("<dqqd")


class InputPosition(NamedTuple):
    """How far an asset's windows are applied: the latest Kafka timestamp, and the last offset.

    Offsets alone would do, but they start again when a topic is deleted and made anew.
    """

    timestamp: float
    offset: int


BEFORE_ANY_INPUT = InputPosition(-1.0, -1)


class Checkpoint(NamedTuple):
    """The latest new samples came at `heard_offset`, and were read at the Unix time `heard_at`."""

    position: InputPosition
    heard_offset: int
    heard_at: float
    snapshot: bytes


def new_owner(generation: int) -> str:
    """The group's generation restarts when an idle group expires, so a random part keeps owners apart."""
    return f"{generation}-{secrets.token_hex(4)}"


def checkpoint_key(owner: str, asset: str) -> bytes:
    return f"{owner}/{asset}".encode()


def encode_checkpoint(checkpoint: Checkpoint) -> bytes:
    body = (
        _NUMBERS.pack(*checkpoint.position, checkpoint.heard_offset, checkpoint.heard_at)
        + checkpoint.snapshot
    )
    return _HEADER.pack(CHECKPOINT_FORMAT, zlib.crc32(body, CHECKPOINT_FORMAT)) + body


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
            return Checkpoint(InputPosition(timestamp, offset), heard_offset, heard_at, body[_NUMBERS.size :])
    return Checkpoint(BEFORE_ANY_INPUT, BEFORE_ANY_INPUT.offset, math.inf, b"")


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
            usable = checkpoints if checkpoints[0].snapshot else checkpoints[:1]
            yield asset, max(usable, key=lambda checkpoint: checkpoint.position), keys
