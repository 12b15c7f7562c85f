"""Keep the history up to date, from threads of its own. While the database is down, Kafka holds the rest."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

import msgspec
from sqlalchemy import select
from sqlalchemy.exc import DataError

from modewatch.online.broker.connection import Topics
from modewatch.online.broker.partitions import WINDOW_HEADER
from modewatch.online.history import tables
from modewatch.online.history.collecting import collect_next
from modewatch.online.history.excerpting import excerpt_next
from modewatch.online.history.filing import SLOT_SECONDS, Arrival, file_messages
from modewatch.online.history.log import Log, Place, Record
from modewatch.online.history.retention import Retention, forget
from modewatch.online.history.store import Store, replace_rows
from modewatch.online.published import read_message
from modewatch_schemas.errors import InputError

_RETRY_SECONDS = 2.0
_SURVEY_SECONDS = 5.0
_FORGET_SECONDS = 3600.0
_BEHIND_SECONDS = 60.0
_PAUSE_SECONDS = 0.3
"""Between small batches, since each costs a transaction."""

_log = logging.getLogger(__name__)


class Archivist:
    def __init__(
        self,
        store: Store,
        topics: Topics,
        open_log: Callable[[], Log],
        retention: Retention | None = None,
        slot: float = SLOT_SECONDS,
    ) -> None:
        self.store, self._topics, self._open_log = store, topics, open_log
        self._retention, self.slot = retention or Retention(), slot
        self._stop = threading.Event()
        self._failures: dict[str, str] = {}
        self._lost = ""
        self._read_up_to = time.time()

    @contextmanager
    def running(self) -> Iterator[None]:
        works = {"filing": self._file, "evidence": self._collect, "excerpts": self._excerpt}
        threads = [threading.Thread(target=self._persist, args=work, daemon=True) for work in works.items()]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            self._stop.set()
            for thread in threads:
                thread.join(5)

    def notes(self) -> list[str]:
        """What is wrong with the history, for the page's banner."""
        notes = [self._lost] if self._lost else []
        if failure := self._failures.get("filing") or next(iter(self._failures.copy().values()), ""):
            return [f"The history is delayed, as {failure}. Live data and alarms go on.", *notes]
        if time.time() - self._read_up_to > _BEHIND_SECONDS:
            return ["The history is catching up, so its figures may lack the newest data.", *notes]
        return notes

    def _persist(self, name: str, work: Callable[[Log], Iterator[None]]) -> None:
        """After any failure a work starts again, from what the database has."""
        while not self._stop.is_set():
            try:
                with closing(self._open_log()) as log:
                    for _ in work(log):
                        if self._failures.pop(name, None):
                            _log.info("the history's %s goes on", name)
                        if self._stop.is_set():
                            return
            except Exception as error:
                is_bug = not isinstance(error, InputError)
                if name not in self._failures:
                    _log.warning("the history's %s waits: %s", name, error, exc_info=is_bug)
                self._failures[name] = "it met a bug, which the log shows" if is_bug else str(error)
                self._stop.wait(_RETRY_SECONDS)

    def _file(self, log: Log) -> Iterator[None]:
        with self.store.reading() as database:
            saved = {(row.topic, row.part): row for row in database.execute(select(tables.offsets))}
        positions: dict[Place, int] = {}
        ends: dict[Place, int] | None = None
        surveyed_at = forgot_at = 0.0
        while True:
            if ends is None and time.time() - surveyed_at > _SURVEY_SECONDS:
                surveyed_at, ends = time.time(), self._survey(log, positions, saved)
            before = dict(positions)
            records = log.read(positions, 0.2)
            self._note_losses(log, before, records)
            has_caught_up = ends is not None and all(positions[place] >= end for place, end in ends.items())
            if records or has_caught_up:
                self._save(records, surveyed_at if has_caught_up else None)
            if has_caught_up:
                self._read_up_to, ends = surveyed_at, None
                if surveyed_at - forgot_at > _FORGET_SECONDS:
                    forget(self.store, self._retention, forgot_at := surveyed_at)
            yield
            self._stop.wait(_PAUSE_SECONDS if 0 < len(records) < 500 else 0)

    def _survey(self, log: Log, positions: dict[Place, int], saved: dict[Place, Any]) -> dict[Place, int]:
        """Take up the partitions that are new, and return where each ends."""
        topics, ends = self._topics, {}
        for topic in (topics.events, topics.alarms, topics.actions, topics.estimates):
            for partition, extent in log.extents(topic).items():
                ends[place := (topic, partition)] = extent.stop
                if place not in positions and place in saved:
                    # The offsets of a topic that was made anew mean nothing, but its times do.
                    offset, by_time = (
                        saved[place].next_offset,
                        log.offset_at(place, saved[place].published_at),
                    )
                    positions[place] = min(offset, by_time)
                elif positions.get(place, extent.stop + 1) > extent.stop:
                    positions[place] = extent.start
                if positions[place] < extent.start:
                    self._lose(place, extent.start - positions[place])
                    positions[place] = extent.start
        return ends

    def _note_losses(self, log: Log, before: dict[Place, int], records: Sequence[Record]) -> None:
        firsts = {(record.topic, record.partition): record.offset for record in reversed(records)}
        for place in (place for place, first in firsts.items() if first > before[place]):
            if (start := log.extents(place[0])[place[1]].start) > before[place]:
                self._lose(place, start - before[place])

    def _lose(self, place: Place, count: int) -> None:
        _log.warning(
            "%d messages of %s, partition %d, were deleted before the history had them", count, *place
        )
        self._lost = (
            "The history has a hole: Kafka deleted messages before they were stored. The log has the count."
        )

    def _save(self, records: Sequence[Record], read_up_to: float | None) -> None:
        """The rows and their offsets are one transaction, so a kill loses and doubles nothing."""
        lasts = {(record.topic, record.partition): record for record in records}
        positions = [
            {"topic": topic, "part": part, "next_offset": last.offset + 1, "published_at": last.timestamp}
            for (topic, part), last in lasts.items()
        ]
        try:
            with self.store.writing() as database:
                file_messages(database, list(filter(None, map(self._arrival, records))), self.slot)
                replace_rows(database, tables.offsets, positions)
                if read_up_to is not None:
                    database.execute(tables.progress.update().values(read_up_to=read_up_to))
        except DataError as error:
            if len(records) == 1:
                _log.warning("%s, partition %d, offset %d cannot be stored: %s", *records[0][:3], error.orig)
                return
            for record in records:
                self._save([record], None)

    def _arrival(self, record: Record) -> Arrival | None:
        try:
            content = msgspec.json.decode(record.value, type=dict[str, Any])
            message = read_message(self._topics, record.topic, content)
        except (ValueError, RecursionError) as error:
            _log.warning("%s, partition %d, offset %d is left out: %s", *record[:3], str(error)[:200])
            return None
        partition, offset = record.partition, None
        with suppress(KeyError, ValueError):
            partition, offset = map(int, (dict(record.headers)[WINDOW_HEADER] or b"").split(b":"))
        return None if message is None else Arrival(message, record.timestamp, partition, offset)

    def _collect(self, log: Log) -> Iterator[None]:
        while True:
            # The events that say when the trouble began may be a little behind the alarm.
            if not collect_next(self.store, log, self._topics, time.time() - 1):
                self._stop.wait(0.5)
            yield

    def _excerpt(self, log: Log) -> Iterator[None]:
        while True:
            began = time.monotonic()
            was_due = excerpt_next(self.store, log, self._topics, time.time() - 1)
            # At most half of the time, or a fleet that is all `unknown` would slow the page.
            self._stop.wait(time.monotonic() - began if was_due else 0.5)
            yield
