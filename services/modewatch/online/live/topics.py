"""Fill a board from what the workers publish."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial

import msgspec

from modewatch.online.broker.connection import Connection, Topics
from modewatch.online.broker.reader import Reader, Received
from modewatch.online.history.last_known import filed_up_to, last_messages, modes_shown
from modewatch.online.history.log import KafkaLog
from modewatch.online.history.store import Store, StoreDownError
from modewatch.online.live.board import Board
from modewatch.online.live.vitals import Vitals
from modewatch.online.published import Message, read_message
from modewatch_schemas.action import Action
from modewatch_schemas.errors import InputError
from modewatch_schemas.heartbeat import Heartbeat

IDS_KEPT = 50_000

_READING = "Reading older messages. Assets, modes and alarms may be missing, or not the newest yet."
_OVERLAP_SECONDS = 300.0
"""Room for the difference between this clock and the workers'."""
_PROBE_SECONDS = 3.0

_log = logging.getLogger(__name__)


def show_received(received: Received, topics: Topics, board: Board) -> Message | None:
    """Put a message on the board, and return it if it could be read."""
    try:
        if received.topic == topics.heartbeats:
            if board.vitals:
                board.vitals.beat(msgspec.convert(received.content, Heartbeat), board.clock())
            return None
        message = read_message(topics, received.topic, received.content)
    except (InputError, msgspec.ValidationError):
        board.unreadable += 1
        return None
    if message is not None:
        board.take(message, received.timestamp)
    return message


def recall(store: Store, board: Board) -> float | None:
    """Show the fleet as the history last knew it. Return the time from which Kafka has to be read."""
    try:
        with store.reading() as database:
            messages, shown = last_messages(database), modes_shown(database)
            read_up_to = filed_up_to(database)
    except StoreDownError as error:
        _log.warning("%s; the page starts from what Kafka has", error)
        return None
    for message, published_at in messages:
        board.take(message, published_at)
    for name, mode in shown:
        board.palette.add(name, [mode])
    for asset in board.assets.values():
        asset.lines.clear()
    return read_up_to and read_up_to - _OVERLAP_SECONDS


@contextmanager
def open_readers(
    connection: Connection, board: Board, known_until: float | None = None
) -> Iterator[list[Reader]]:
    """An alarm may have been raised long ago, so those are read from the start. Estimates are many."""
    topics, board.note = connection.topics, _READING
    board.estimates_from = since = time.time() - max(board.span, board.stale_after or 0)
    start = known_until and min(known_until, since)
    whole = partial(Reader, connection, from_start=True, since=start, ids_kept=IDS_KEPT)
    with ExitStack() as stack:
        readers = [
            stack.enter_context(closing(whole(topics.events, topics.alarms))),
            stack.enter_context(closing(Reader(connection, topics.estimates, since=since))),
        ]
        # A broker with ACLs that were written for the first release grants neither.
        for open_reader, lacking in (
            (partial(whole, topics.actions), "what operators have done"),
            (partial(Reader, connection, topics.heartbeats), "how the workers are"),
        ):
            try:
                readers.append(stack.enter_context(closing(open_reader())))
            except InputError as error:
                _log.warning("%s; the page does not show %s", error, lacking)
        yield readers


def follow(readers: list[Reader], connection: Connection, board: Board) -> None:
    """Runs until it is interrupted."""
    board.vitals = vitals = Vitals(board.clock())
    threading.Thread(target=_probe, args=(connection, board, vitals), name="probe", daemon=True).start()
    pause, looked_at = 0.0, 0.0
    while True:
        batch = [received for reader in readers for received in reader.poll(pause)]
        for received in batch:
            message = show_received(received, connection.topics, board)
            if message is not None and not isinstance(message, Action):
                vitals.published_at = max(vitals.published_at, min(received.timestamp, board.clock()))
        pause = 0.01 if batch else 0.07
        if board.note and time.monotonic() - looked_at > 0.5:
            with suppress(InputError):
                board.note = "" if all(reader.has_read_backlog() for reader in readers) else board.note
            looked_at = time.monotonic()


def _probe(connection: Connection, board: Board, vitals: Vitals) -> None:
    """A reader cannot tell a hung broker from a quiet topic, so this keeps asking."""
    while True:
        with suppress(InputError), closing(KafkaLog(connection)) as log:
            while True:
                log.extents(connection.topics.alarms)
                vitals.broker_at = board.clock()
                time.sleep(_PROBE_SECONDS)
        time.sleep(_PROBE_SECONDS)
