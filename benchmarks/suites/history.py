"""The page's answers from a history of ten million events, whose rows are made inside the database."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from importlib import import_module
from typing import Any

import msgspec
from sqlalchemy import Connection, create_engine, text

from benchmarks.measure import Row
from modewatch.online.history import alarms, levels, timeline
from modewatch.online.history.filing import SLOT_SECONDS, Arrival, file_messages
from modewatch.online.history.store import Store
from modewatch.online.live.board import Board
from modewatch.online.live.past import asset_past, strips
from modewatch.online.live.topics import recall
from modewatch.online.live.trace import Trace
from modewatch.online.live.views import Question, asset_view, fleet_view
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import ModeChange

_DAY = 86_400
_MONTH = 31 * _DAY
_END = 1_800_000_000
_SPAN = 120 * _DAY
_ASSETS = 300
_SHOWN = "c-150"
_KEYS = {"events": "(asset, time, id)", "stays": "(asset, ended, number) INCLUDE (started, mode, entered)"}
_BULK = {
    "sqlite": (["PRAGMA journal_mode=OFF", "PRAGMA synchronous=OFF"], []),
    "postgresql": (
        ["TRUNCATE events, stays", *(f"ALTER TABLE {table} DROP CONSTRAINT {table}_pkey" for table in _KEYS)],
        [*(f"ALTER TABLE {table} ADD PRIMARY KEY {key}" for table, key in _KEYS.items()), "ANALYZE"],
    ),
}
"""What is run before and after the rows are made, so that making them is quick."""
_SERVER = {"wal_level": "minimal", "max_wal_senders": 0, "maintenance_work_mem": "1GB", "autovacuum": "off"}


def run(quick: bool) -> Iterator[Row]:
    events = 30_000 if quick else 10_000_200
    with tempfile.TemporaryDirectory() as folder:
        yield from _measure("SQLite", f"sqlite:///{folder}/history.db", events)
    with closing(import_module("tests.support.postgres").Postgres()) as server:
        yield from _measure("PostgreSQL", server.start(**_SERVER).url(), events)


def _measure(name: str, url: str, events: int) -> Iterator[Row]:
    _generate(url, events // _ASSETS)
    with closing(store := Store(url)):
        start = _END - _MONTH

        def board() -> Board:
            recall(store, started := Board("benchmark", clock=lambda: _END))
            return started

        view = asset_view(known := board(), Question(asset=_SHOWN, span=_MONTH)) or {}
        questions: dict[str, tuple[Callable[[Connection], object], float | None]] = {
            "an asset's month": (
                lambda db: asset_past(db, view, Trace(), _MONTH, SLOT_SECONDS, is_recent=False),
                1,
            ),
            "the fleet's first page, with a day's timelines": (
                lambda db: strips(db, fleet_view(known, Question(span=_DAY))["rows"], _DAY),
                1,
            ),
            "starting from the store": (lambda _: board(), 1),
            "an asset's usage of a month": (lambda db: timeline.usage(db, start, _END, _END, _SHOWN), 1),
            "the fleet's usage of a month": (lambda db: timeline.usage(db, start, _END, _END), None),
            "a month's alarm health": (lambda db: alarms.alarm_health(db, start, _END, _END), None),
            "a month's levels of the fleet": (
                lambda db: levels.peer_levels(db, _SHOWN, "run", "p", start, _END),
                None,
            ),
            "a month's search for what stands out, in one channel": (
                lambda db: levels.standing_out(db, start, _END),
                None,
            ),
        }
        for what, (question, most) in questions.items():
            yield Row(
                f"{name}: {what}", [_seconds(partial(_ask, store, question)) for _ in range(3)], "s", most
            )
        batches = [_seconds(partial(_file, store, batch)) for batch in range(3)]
        yield Row(f"{name}: filing", [2 * _ASSETS * 3 / statistics.median(batches)], "messages/s")


def _ask(store: Store, question: Callable[[Connection], object]) -> None:
    with store.reading() as database:
        msgspec.json.encode(question(database), enc_hook=repr)


def _seconds(work: Callable[[], object]) -> float:
    """By the clock, since PostgreSQL works in another process."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _event(asset: str, time: float, mode: str = "run") -> ModeChange:
    times: dict[str, Any] = {"switched_at": time, "detected_at": time, "identified_at": time}
    return ModeChange(
        format=1, id=str(time), asset=asset, estimator="bank", previous="idle", mode=mode, **times
    )


def _estimate(asset: str, time: float) -> Estimate:
    values: dict[str, float | None] = {"p": 7.123456789, "q": 61.23456789, "r": 0.123456789}
    return Estimate(
        format=1, asset=asset, time=time, mode="run", valid=True, interval="statistical",
        state=values, lo=values, hi=values, readings=values, expected=values, every=10.0,
    )  # fmt: skip


def _file(store: Store, batch: int) -> None:
    times = [_END + 600 * batch + 100 * k for k in range(1, 4)]
    messages = [make(f"c-{k}", at) for k in range(_ASSETS) for at in times for make in (_event, _estimate)]
    with store.writing() as database:
        file_messages(database, [Arrival(message, _END) for message in messages])


def _generate(url: str, each: int) -> None:
    with closing(Store(url)) as store, store.writing() as database:
        newest = [make(f"c-{k}", _END) for k in range(_ASSETS) for make in (_event, _estimate)]
        file_messages(database, [Arrival(message, _END) for message in newest])
    engine = create_engine(url.replace("postgresql:", "postgresql+psycopg:"))
    with engine.begin() as database:
        before, after = _BULK[database.dialect.name]
        for statement in before:
            database.execute(text(statement))
        _fill_tables(database, each)
        for statement in after:
            database.execute(text(statement))
    if engine.dialect.name == "postgresql":
        # In service autovacuum does this, which lets a query read the index alone.
        with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as database:
            database.execute(text("VACUUM stays"))
    engine.dispose()


def _fill_tables(database: Connection, each: int) -> None:
    """One event in 100 has an alarm, and one in 1,000 an outage. One asset has a month of estimates."""
    step, first = _SPAN / each, _END - _SPAN
    at, mode = f"({first} + n * CAST({step} AS FLOAT))", "CASE WHEN n % 2 = 0 THEN 'run' ELSE 'idle' END"
    # PostgreSQL keeps rows where they came, so an asset's lie far apart. SQLite keeps stays by their key.
    rows = (
        "assets CROSS JOIN series"
        if database.dialect.name == "sqlite"
        else "series, LATERAL (SELECT asset FROM assets WHERE n >= 0 OFFSET 0) AS fleet"
    )

    def fill(table: str, count: int, columns: str, where: str = "TRUE", message: object = None) -> None:
        series = (
            f"WITH RECURSIVE series(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM series WHERE n < {count - 1})"
        )
        statement = text(f"{series} INSERT INTO {table} SELECT {columns} FROM {rows} WHERE {where}")
        database.execute(statement, {"message": msgspec.json.encode(message).decode()})

    identity = "'0123456789abcdef0123456789' || n"
    fill("events", each, f"asset, {at}, {identity}, 'mode_change', {at}, :message", message=_event("c", _END))
    fill("stays", each, f"asset, {at} + {step}, -n - 1, {at}, {mode}, TRUE")
    fill("unwatched", each, f"asset, {at} + 9, 'no_data', {at} + 99", "n % 1000 = 0")
    alarm = Alarm(
        format=1, id="a", alarm_id="a", asset="c", rule="leak", kind="in_mode", severity="warning",
        state="raised", time=1, raised_at=1, summary="c leaks.",
    )  # fmt: skip
    keys = "alarm_id, asset, rule, channel, severity, summary, raised_at, cleared_at, revision, published_at"
    values = f"asset || ' ' || n, asset, 'leak', '', 'warning', 'leaks', {at}, {at} + 60, 0, {at}, :message"
    fill(f"alarms ({keys}, message)", each, values, "n % 100 = 0", alarm)
    minute = f"({_END - _MONTH} + n * 60)"
    dated = f"asset, {minute}, replace(:message, '1234.5', CAST({minute} AS TEXT))"
    fill("estimates", _MONTH // 60, dated, f"asset = '{_SHOWN}'", _estimate("c", 1234.5))
    fill("levels", _MONTH // 3600, f"asset, 'run', 'p', {(_END - _MONTH) // 3600} + n, 60, 420 + n")
    database.execute(text(f"UPDATE assets SET first_time = {first}, first_switch = {first}"))
