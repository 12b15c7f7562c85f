"""Fill a board from what the workers publish."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import msgspec

from modewatch.online.broker.connection import Connection, Topics
from modewatch.online.broker.reader import Reader, Received
from modewatch.online.live.board import Board, Message
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import EVENT_TYPES, Event

IDS_KEPT = 50_000

_HISTORY_SECONDS = 60.0


def show_received(received: Received, topics: Topics, board: Board) -> Message | None:
    """Put a message on the board, and return it if it could be read."""
    kinds: dict[str, Any] = {topics.events: Event, topics.alarms: Alarm, topics.estimates: Estimate}
    event_type = received.content.get("type")
    if received.topic == topics.events and isinstance(event_type, str) and event_type not in EVENT_TYPES:
        return None  # A later release may add types.
    try:
        message: Message = msgspec.convert(received.content, kinds[received.topic])
    except msgspec.ValidationError:
        board.unreadable += 1
        return None
    board.take(message, received.timestamp)
    return message


@contextmanager
def open_readers(connection: Connection, board: Board) -> Iterator[list[Reader]]:
    """An alarm may have been raised long ago, so those are read from the start. Estimates are many."""
    topics, since = connection.topics, time.time() - max(board.span, board.stale_after or 0)
    with (
        closing(
            Reader(connection, topics.events, topics.alarms, from_start=True, ids_kept=IDS_KEPT)
        ) as findings,
        closing(Reader(connection, topics.estimates, since=since)) as estimates,
    ):
        yield [findings, estimates]


def follow(readers: list[Reader], topics: Topics, board: Board) -> None:
    """Runs until it is interrupted."""
    met_history_at, pause = 0.0, 0.0
    while True:
        batch = [received for reader in readers for received in reader.poll(pause)]
        for received in batch:
            show_received(received, topics, board)
        now, pause = time.time(), 0.01 if batch else 0.1
        if any(now - received.timestamp > _HISTORY_SECONDS for received in batch):
            met_history_at = now
        reading = now - met_history_at < 2
        board.note = "Reading older messages. Modes and alarms may not be the newest yet." if reading else ""
