"""The raw signals that are kept to teach a model with: those round labels and round stays in `unknown`."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import msgspec
import numpy as np
from sqlalchemy import Connection, bindparam, select

from modewatch.core.usage import NOT_WATCHED, Stay, merged, without_outages
from modewatch.online.history.evidence import Signals
from modewatch.online.history.store import replace_rows
from modewatch.online.history.tables import excerpts
from modewatch_schemas.fields import check_format

EXCERPT_FORMAT = 1
SAMPLES_BEFORE, SAMPLES_AFTER = 1000, 200
"""Round a stretch, so that a model that reads it has time to settle, and sees it end."""

_SAMPLES_OF_A_ROW = 5000
_GAP_SAMPLES = 50
_UNLABELLED_READINGS = 500_000
"""What is kept of one asset beside its labels."""

Stretch = tuple[float, float]


class _Excerpt(msgspec.Struct, frozen=True):
    format: int
    signals: Signals


def with_margins(stretches: Iterable[Stretch], period: float) -> list[Stretch]:
    return merged((start - SAMPLES_BEFORE * period, end + SAMPLES_AFTER * period) for start, end in stretches)


def outside(stretches: Iterable[Stretch], others: Sequence[Stretch]) -> list[Stretch]:
    """The parts that `others` do not cover. Those are in order, and do not overlap."""
    pieces = (
        piece for start, end in stretches for piece in without_outages(Stay(start, end, "", False), others)
    )
    return [(piece.start, piece.end) for piece in pieces if piece.mode != NOT_WATCHED]


def seconds(stretches: Iterable[Stretch]) -> float:
    return sum(end - start for start, end in stretches)


def coverage(database: Connection, asset: str) -> list[Stretch]:
    rows = database.execute(select(excerpts.c.started, excerpts.c.ended).where(excerpts.c.asset == asset))
    return merged((start, end) for start, end in rows)


def kept_signals(database: Connection, asset: str, start: float, end: float) -> list[Signals]:
    """The excerpts that reach into a period, whole and in order."""
    within = excerpts.c.asset == asset, excerpts.c.started < end, excerpts.c.ended > start
    contents = database.scalars(select(excerpts.c.content).where(*within).order_by(excerpts.c.started))
    found = [msgspec.msgpack.decode(content, type=_Excerpt) for content in contents]
    for excerpt in found:
        check_format(excerpt.format, EXCERPT_FORMAT, "excerpt")
    return [excerpt.signals for excerpt in found]


def joined(parts: Sequence[Signals], start: float, end: float) -> Signals | None:
    """From `start` up to `end`. If the asset's period has changed, only what has the last part's."""
    if not (alike := [part for part in parts if part.period == parts[-1].period]):
        return None
    times, period = np.concatenate([part.sample_times for part in alike]), alike[0].period
    rows = np.argsort(times, kind="stable")
    rows = rows[
        (np.diff(times[rows], prepend=-np.inf) > period / 100) & (times[rows] >= start) & (times[rows] < end)
    ]
    names = dict.fromkeys(name for part in alike for name in part.channels)
    channels = {name: np.concatenate([part.values(name) for part in alike])[rows].tobytes() for name in names}
    return Signals(period, times[rows].tobytes(), channels) if len(rows) else None


def keep(database: Connection, asset: str, signals: Signals) -> None:
    """In rows that end at long gaps, so that the rows alone tell what is there."""
    times, period, rows = signals.sample_times, signals.period, []
    gaps = np.flatnonzero(np.diff(times) > _GAP_SAMPLES * period) + 1
    for first, end in pairwise(
        sorted({*range(0, len(times), _SAMPLES_OF_A_ROW), *gaps.tolist(), len(times)})
    ):
        channels = {name: signals.values(name)[first:end].tobytes() for name in signals.channels}
        content = msgspec.msgpack.encode(
            _Excerpt(EXCERPT_FORMAT, Signals(period, times[first:end].tobytes(), channels))
        )
        extent = {"started": float(times[first]), "ended": float(times[end - 1] + period)}
        rows.append({"asset": asset, **extent, "readings": (end - first) * len(channels), "content": content})
    replace_rows(database, excerpts, rows)


def trim(database: Connection, asset: str, labelled: Sequence[Stretch]) -> None:
    """The oldest goes first."""
    query = select(excerpts.c.started, excerpts.c.ended, excerpts.c.readings).where(excerpts.c.asset == asset)
    room, surplus = _UNLABELLED_READINGS, []
    for start, end, readings in database.execute(query.order_by(excerpts.c.started.desc())):
        if outside([(start, end)], labelled) == [(start, end)] and (room := room - readings) < 0:
            surplus.append({"start": start})
    if surplus:
        gone = excerpts.c.asset == asset, excerpts.c.started == bindparam("start")
        database.execute(excerpts.delete().where(*gone), surplus)
