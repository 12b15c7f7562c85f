"""The editions topic as a worker holds it: each fleet file that was put in force, in order.

An asset stays on its edition until a marker in its own partition moves it to a later one. So it never
goes back and forth while workers' files differ, and a run after a crash changes at the same sample.
"""

import logging
import secrets
from collections.abc import Callable, Iterator
from typing import Annotated, NamedTuple

import msgspec

from modewatch.config.edition import unpack_edition
from modewatch.config.fleet_file import LoadedFleet
from modewatch.online.worker.processing.checkpoint import InForce, InputPosition
from modewatch.online.worker.processing.records import InputRecord, sent_at
from modewatch_schemas.errors import InputError
from modewatch_schemas.fields import check_format

EDITION_FORMAT = 1

_log = logging.getLogger(__name__)
_PIECE_BYTES = 500_000
_MOST_PIECES = 200
_KEPT = 32
_KEPT_LOADED = 4


class _Piece(msgspec.Struct):
    """A record of the topic. An edition is in force from its last piece on."""

    format: int
    edition: str
    sending: str
    number: Annotated[int, msgspec.Meta(ge=0)]
    of: Annotated[int, msgspec.Meta(ge=1, le=_MOST_PIECES)]
    data: bytes


class _Published(NamedTuple):
    position: InputPosition
    packed: bytes


def edition_records(edition: str, packed: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Their keys are new each time, so compaction keeps them all."""
    sending, starts = secrets.token_hex(8), range(0, len(packed), _PIECE_BYTES)
    for number, start in enumerate(starts):
        piece = _Piece(EDITION_FORMAT, edition, sending, number, len(starts), packed[start:][:_PIECE_BYTES])
        yield f"{sending}/{number}".encode(), msgspec.msgpack.encode(piece)


class Editions:
    def __init__(self, prepare: Callable[[LoadedFleet], None] = lambda _: None) -> None:
        """`prepare` is given each fleet once, before it is used."""
        self.newest: InForce | None = None
        self.read_up_to = 0
        self._prepare = prepare
        self._pieces: dict[str, dict[int, bytes]] = {}
        self._published: dict[str, _Published] = {}
        self._loaded: dict[str, LoadedFleet | None] = {}

    def add(self, record: InputRecord) -> None:
        self.read_up_to = record.offset + 1
        try:
            piece = msgspec.msgpack.decode(record.value or b"", type=_Piece)
            check_format(piece.format, EDITION_FORMAT, "edition")
        except (msgspec.DecodeError, InputError, RecursionError, UnicodeError) as error:
            _log.warning("offset %d of the editions topic is passed over: %.200s", record.offset, error)
            return
        pieces = self._pieces.setdefault(piece.sending, {})
        pieces[piece.number] = piece.data
        if pieces.keys() != set(range(piece.of)):
            return
        del self._pieces[piece.sending]
        position = InputPosition(sent_at(record), record.offset)
        if self.newest is not None:
            position = self.newest.position.moved_to(*position)
        self._published.pop(piece.edition, None)
        self._published[piece.edition] = _Published(position, b"".join(pieces[k] for k in range(piece.of)))
        self.newest = InForce(piece.edition, position)
        for old in list(self._published)[:-_KEPT]:
            del self._published[old]

    def is_news(self, edition: str, changed_at: float) -> bool:
        """Whether to put a file in force that a worker finds at its start.

        One that was in force before is a stale copy, unless it was written since the newest came.
        """
        if self.newest is None or edition not in self._published:
            return True
        return edition != self.newest.edition and changed_at > self.newest.position.timestamp

    def offer(self, edition: str, fleet: LoadedFleet) -> None:
        """Spare the unpacking of one that is loaded and prepared already."""
        self._loaded[edition] = self._loaded.pop(edition, None) or fleet
        for old in list(self._loaded)[:-_KEPT_LOADED]:
            self._loaded.pop(old, None)

    def fleet(self, edition: str) -> LoadedFleet | None:
        """None for one that is not known, or that this worker cannot run."""
        if edition not in self._loaded and (published := self._published.get(edition)):
            try:
                self._prepare(fleet := unpack_edition(published.packed))
                self.offer(edition, fleet)
            except InputError as error:
                _log.error("this worker cannot run the edition %s, and keeps what it has: %s", edition, error)
                self._loaded[edition] = None
        return self._loaded.get(edition)
