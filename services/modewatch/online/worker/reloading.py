"""Put a changed fleet file in force, and take up what any worker has put in force."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from pathlib import Path

from aiokafka.errors import KafkaError

from modewatch.config.edition import pack_edition
from modewatch.config.fleet_file import LoadedFleet, load_fleet
from modewatch.online.worker.outbox import Outbox
from modewatch.online.worker.processing.editions import edition_records
from modewatch.online.worker.processing.pipeline import Pipeline
from modewatch.online.worker.topic_reader import TopicReader
from modewatch_schemas.errors import InputError

_log = logging.getLogger(__name__)
_POLL_SECONDS = 1.0
_RETRY_SECONDS = 15.0
"""A bad file may name a model that has yet to arrive."""
_CATCH_UP_SECONDS = 10.0

_Stamps = list[tuple[float, int, int] | None]


class Reloader:
    def __init__(self, path: Path, pipeline: Pipeline, reader: TopicReader, outbox: Outbox) -> None:
        self._path, self._pipeline, self._reader, self._outbox = path, pipeline, reader, outbox
        self._editions, self._topic = pipeline.roster.editions, pipeline.topics.editions
        self._own = pipeline.fleet
        """What this worker's own files held when they were last good."""
        self._own_edition = ""
        self._stamps = self._stamp()
        """Of the files as they were last read."""
        self._problem: str | None = None

    async def begin(self) -> None:
        """Before any partition is taken. The topic must be followed meanwhile."""
        self._own_edition, packed = pack_edition(self._own)
        self._editions.offer(self._own_edition, self._own)
        await self.catch_up()
        changed_at = max((stamp[0] for stamp in self._stamps if stamp), default=0.0)
        if changed_at >= self._own.read_at:
            # They were written while the worker compiled, so `run` is to read them again.
            self._stamps = []
        if self._editions.is_news(self._own_edition, changed_at):
            self._pipeline.roster.swaps_on_restoring = await self._publish(self._own_edition, packed)
            await self.catch_up()
        await self._take_up_newest()
        if (newest := self._editions.newest) and newest.edition != self._own_edition:
            _log.warning(
                "%s is an earlier edition than %s, which is in force and is used; to go back to it, touch it",
                self._path,
                newest.edition,
            )

    async def catch_up(self) -> None:
        """So that every edition that a checkpoint or a marker names is known."""
        try:
            async with asyncio.timeout(_CATCH_UP_SECONDS):
                end = (await self._reader.ends(self._topic, [0]))[0]
                while self._editions.read_up_to < end:
                    await asyncio.sleep(0.02)
        except (KafkaError, TimeoutError) as error:
            _log.warning("%s cannot be read to its end: %r", self._topic, error)

    async def run(self, on_change: Callable[[], Awaitable[None]]) -> None:
        seen, retry_at = self._stamps, 0.0
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            before, seen = seen, self._stamp()
            # Only files that have stood still for a moment, so that none is read half written.
            if seen == before and (seen != self._stamps or (self._problem and time.monotonic() > retry_at)):
                await self._reload()
                retry_at = time.monotonic() + _RETRY_SECONDS
            if await self._take_up_newest():
                await on_change()

    async def _reload(self) -> None:
        self._stamps, problem = self._stamp(), None
        try:
            files = self._files()
            self._own, self._own_edition, packed = await asyncio.to_thread(self._load)
            if self._files() != files:
                self._stamps = self._stamp()
            self._editions.offer(self._own_edition, self._own)
            await self.catch_up()
            is_in_force = self._editions.newest and self._editions.newest.edition == self._own_edition
            if not (is_in_force or await self._publish(self._own_edition, packed)):
                problem = f"{self._topic} does not take it"
        except InputError as error:
            problem = str(error)
        except Exception as error:  # Whatever a file brings about, the fleet in force must go on.
            problem = f"a bug in modewatch: {error!r}"
        if problem and problem != self._problem:
            _log.error("the changed fleet file is not in force, and nothing has changed: %s", problem)
        self._problem = self._pipeline.counters.fleet_file_problem = problem

    def _load(self) -> tuple[LoadedFleet, str, bytes]:
        self._pipeline.prepare(fleet := load_fleet(self._path))
        return fleet, *pack_edition(fleet)

    async def _publish(self, edition: str, packed: bytes) -> bool:
        for key, value in edition_records(edition, packed):
            if not await self._outbox.send_if_possible(self._topic, key, value):
                return False
        return True

    async def _take_up_newest(self) -> bool:
        newest, roster = self._editions.newest, self._pipeline.roster
        if newest is None or newest == roster.in_force:
            return False
        if (fleet := await asyncio.to_thread(self._editions.fleet, newest.edition)) is None:
            self._pipeline.counters.fleet_file_problem = f"it cannot run the edition {newest.edition}"
            return False
        self._pipeline.counters.fleet_file_problem = self._problem
        self._pipeline.take_up(fleet, newest)
        _log.info("the edition %s of the fleet file is in force", newest.edition)
        return True

    def _files(self) -> list[Path]:
        names = (name for group in self._own.file.groups for name in (group.model, group.candidate) if name)
        return [self._path, *(self._path.parent / name for name in dict.fromkeys(names))]

    def _stamp(self) -> _Stamps:
        stamps: _Stamps = []
        for file in self._files():
            try:
                status = file.stat()
                # Renaming a file into place moves its ctime only.
                stamps.append((max(status.st_mtime, status.st_ctime), status.st_size, status.st_ino))
            except OSError:
                stamps.append(None)
        return stamps
