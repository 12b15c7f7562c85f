"""Add to the page's answers what only the history knows. The live page never waits long for it."""

import asyncio
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from sqlalchemy import Connection

from modewatch.online.history import timeline as stored
from modewatch.online.history.alarms import newest_alarms
from modewatch.online.history.archivist import Archivist
from modewatch.online.history.store import StoreDownError
from modewatch.online.live.lines import entry, latest_first
from modewatch.online.live.stays import seconds_out, timeline
from modewatch.online.live.trace import Trace
from modewatch.online.live.views import watched_share

LONGEST_STRIP = 86_400

_T = TypeVar("_T")
_LINES = 100
_STRIP_COLUMNS = 100
_LIVE_SECONDS = 3.0
_REST_SECONDS = 5.0


class Past:
    """Asks the store from threads. Those of the live page are apart, so that no report holds them up."""

    def __init__(self, archivist: Archivist) -> None:
        self.archivist = archivist
        self._reports, self._live = ThreadPoolExecutor(3, "reports"), ThreadPoolExecutor(3, "live")
        self._failed_at = -_REST_SECONDS

    @classmethod
    @contextmanager
    def kept_by(cls, archivist: Archivist) -> Iterator["Past"]:
        """Run the archivist meanwhile."""
        past = cls(archivist)
        with closing(archivist.store), archivist.running():
            try:
                yield past
            finally:
                for pool in (past._reports, past._live):
                    pool.shutdown(wait=False, cancel_futures=True)

    async def ask(self, question: Callable[[Connection], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._reports, self._answer, question)

    async def ask_briefly(self, question: Callable[[Connection], _T]) -> _T | None:
        """None if the store is slow or down. It is then left alone for a while."""
        if self.is_resting:
            return None
        answer = asyncio.get_running_loop().run_in_executor(self._live, self._answer, question)
        try:
            return await asyncio.wait_for(answer, _LIVE_SECONDS)
        except (StoreDownError, TimeoutError):
            self._failed_at = time.monotonic()
            return None

    @property
    def is_resting(self) -> bool:
        return time.monotonic() - self._failed_at < _REST_SECONDS

    def notes(self) -> list[str]:
        slow = ["The history does not answer, so only recent data is shown."] if self.is_resting else []
        return self.archivist.notes() or slow

    def _answer(self, question: Callable[[Connection], _T]) -> _T:
        with self.archivist.store.reading() as database:
            return question(database)


def strips(database: Connection, rows: list[dict[str, Any]], span: float) -> list[dict[str, Any]]:
    """The fleet's rows, with their timelines from the history."""
    return [
        row | {"timeline": _timeline(database, row["name"], row["to"] - span, row["to"], _STRIP_COLUMNS)}
        for row in rows
    ]


def asset_past(
    database: Connection, view: dict[str, Any], recent: Trace, span: float, slot: float, *, is_recent: bool
) -> dict[str, Any]:
    """An asset's view, completed. Where the period `is_recent`, memory has the finer timeline."""
    name, end = view["name"], view["to"]
    start, newest = end - span, stored.LATEST if is_recent else end
    older, step = Trace(), max(slot, span / stored.COLUMNS)
    for estimate in stored.drawn_estimates(database, name, start, end):
        if estimate.time < recent.start:
            older.add(estimate, step)
    signals = recent.after(older, step) if recent.start < end else older
    lines = [entry(*each) for each in stored.newest_events(database, name, stored.EARLIEST, newest, _LINES)]
    for raising, clearing, at in newest_alarms(database, stored.EARLIEST, newest, _LINES, asset=name):
        lines += [entry(message, at) for message in (raising, clearing) if message]
    stays = stored.drawn_stays(database, name, start, end)
    outages = stored.outages(database, name, start, end, stored.LATEST)
    past = signals.series(start) | {
        "lines": latest_first(lines)[:_LINES],
        "watched": watched_share(outages, max(start, stays[0].start if stays else end), end),
    }
    past["model_since"] = model_since(name, view, stored.live_models(database, name))
    if (since := view["mode_since"]) is not None:
        lost = seconds_out(stored.outages(database, name, since, end, stored.LATEST), since, view["time"])
        past["in_mode"] = min(view["in_mode"], view["time"] - since - lost)
    return view | past | ({} if is_recent else {"timeline": timeline(stays, outages)})


def model_since(asset: str, view: dict[str, Any], models: dict[str, tuple[str | None, float | None]]) -> Any:
    """The history reaches further back than memory, but may not have the latest swap yet."""
    model, since = models.get(asset, (None, None))
    return since if model == view["model"] else view["model_since"]


def _timeline(database: Connection, asset: str, start: float, end: float, columns: int) -> dict[str, Any]:
    outages = stored.outages(database, asset, start, end, stored.LATEST)
    return timeline(stored.drawn_stays(database, asset, start, end, columns), outages)
