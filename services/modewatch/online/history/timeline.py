"""What an asset did over time: its modes, its usage, its events and its signals."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec
from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Row,
    case,
    cast,
    func,
    literal_column,
    or_,
    select,
)

from modewatch.core.usage import NOT_WATCHED, UNDECIDED_MODE, Outage, Stay, Usage, add_stay, merged
from modewatch.core.wording import is_unix_time
from modewatch.online.history.tables import (
    ESTIMATE_SUBJECT,
    actions,
    alarms,
    assets,
    estimates,
    events,
    newest,
    stays,
    unwatched,
)
from modewatch_schemas import limits
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import Event

EARLIEST, LATEST = -limits.TIME_SECONDS, limits.TIME_SECONDS

COLUMNS = 600
"""About the pixels of a chart. Stays and estimates that share one are summed up in the database."""

_ABOUT_A_STAY = ("in_mode", "too_long", "transition", "forbidden_transition")
_STAYS_LOOKED_BACK = 2000


def usage(
    database: Connection, start: float | None, end: float | None, now: float, asset: str | None = None
) -> list[tuple[str, dict[str, Usage]]]:
    """Seconds and entries in each mode, by asset. An outage that has not ended counts up to a given `end`."""
    query = select(assets).where(assets.c.last_time.is_not(None))
    fleet = database.execute(query if asset is None else query.where(assets.c.asset == asset)).all()
    retirements = select(actions.c.asset, func.max(actions.c.time)).where(actions.c.type == "retire")
    retired = {row[0]: row[1] for row in database.execute(retirements.group_by(actions.c.asset))}
    found = []
    for row in sorted(fleet, key=lambda row: row.asset):
        counted_to = row.last_time
        if end is not None and is_unix_time(row.last_time):
            gone_at = retired.get(row.asset, -math.inf)
            counted_to = max(counted_to, min(now, gone_at if gone_at >= row.last_time else now))
        period = EARLIEST if start is None else start, LATEST if end is None else end
        found.append((row.asset, _usage_of(database, row, *period, counted_to)))
    return [(name, modes) for name, modes in found if any(map(any, modes.values()))]


def _usage_of(
    database: Connection, asset: Row[Any], start: float, end: float, until: float
) -> dict[str, Usage]:
    """The database sums the stays. Only the few that meet an outage are counted here."""
    within = stays.c.asset == asset.asset, stays.c.ended >= start, stays.c.started < end
    seconds = _least(stays.c.ended, end) - _greatest(stays.c.started, start)
    entries = func.count().filter(stays.c.entered, stays.c.started >= start)
    sums = select(stays.c.mode, func.sum(seconds), entries).where(*within).group_by(stays.c.mode)
    modes = {mode: Usage(total, count) for mode, total, count in database.execute(sums)}
    lapses = outages(database, asset.asset, start, end, until)
    met = [_clipped(stay, start, end) for stay in _stays_in_outages(database, asset.asset, start, end)]
    for stay in filter(None, met):
        total, count = modes[stay.mode]
        modes[stay.mode] = Usage(total - (stay.end - stay.start), count - stay.entered)
    for stay in filter(None, [*met, *(_clipped(stay, start, end) for stay in _outer_stays(asset))]):
        add_stay(modes, stay, lapses)
    if silent := sum(max(0, min(last, end) - max(first, start, asset.last_time)) for first, last in lapses):
        modes[NOT_WATCHED] = Usage(modes.get(NOT_WATCHED, Usage()).seconds + silent)
    return modes


def outages(database: Connection, asset: str, start: float, end: float, until: float) -> list[Outage]:
    """Those that have not ended are taken to last `until` then."""
    query = select(unwatched.c.started, func.coalesce(unwatched.c.ended, until))
    return merged(
        (first, last) for first, last in database.execute(query.where(*_outages_within(asset, start, end)))
    )


def _outages_within(asset: str, start: float, end: float) -> tuple[ColumnElement[bool], ...]:
    lasting = or_(unwatched.c.ended.is_(None), unwatched.c.ended > start)
    return unwatched.c.asset == asset, unwatched.c.started < end, lasting


def _stays_in_outages(database: Connection, asset: str, start: float, end: float) -> Iterator[Stay]:
    # The first stay that ends after an outage bounds the search in the index.
    later, over = stays.alias("later"), func.coalesce(unwatched.c.ended, LATEST)
    bound = select(func.min(later.c.ended)).where(later.c.asset == asset, later.c.ended >= over)
    meets = (stays.c.asset == unwatched.c.asset) & (stays.c.started < over)
    meets &= stays.c.ended.between(unwatched.c.started, func.coalesce(bound.scalar_subquery(), LATEST))
    columns = stays.c.started, stays.c.ended, stays.c.mode, stays.c.entered, stays.c.number
    query = select(*columns).select_from(unwatched.outerjoin(stays, meets)).distinct()
    for *stay, number in database.execute(query.where(*_outages_within(asset, start, end))):
        if number is not None:
            yield Stay(*stay)


def _outer_stays(asset: Row[Any]) -> Iterator[Stay]:
    """The one before the first mode change, and the open one."""
    first_end = asset.last_time if asset.first_switch is None else asset.first_switch
    if asset.first_time is not None and asset.first_time < first_end:
        yield Stay(asset.first_time, first_end, asset.first_mode or UNDECIDED_MODE, False)
    if asset.mode is not None:
        yield Stay(asset.since, max(asset.since, asset.last_time), asset.mode, asset.entered)


def _clipped(stay: Stay, start: float, end: float) -> Stay | None:
    if stay.end < start or stay.start >= end:
        return None
    return Stay(max(stay.start, start), min(stay.end, end), stay.mode, stay.entered and stay.start >= start)


def drawn_stays(
    database: Connection, asset: str, start: float, end: float, columns: int = COLUMNS
) -> list[Stay]:
    """In order, to be drawn. Where several begin in one column, each mode's are made one."""
    row = database.execute(
        select(assets).where(assets.c.asset == asset, assets.c.last_time.is_not(None))
    ).first()
    if row is None:
        return []
    began = _greatest(stays.c.started, start)
    column = _column(began, start, end, columns)
    query = (
        select(
            column, stays.c.mode, func.min(began), func.max(stays.c.ended), func.sum(stays.c.ended - began)
        )
        .where(stays.c.asset == asset, stays.c.ended > start, stays.c.started < end)
        .group_by(literal_column(column.name), stays.c.mode)
    )
    by_column = defaultdict(list)
    for place, mode, first, last, seconds in database.execute(query):
        by_column[place].append((last, first, seconds, mode))
    drawn = [stay for stay in _outer_stays(row) if stay.end > start and stay.start < end]
    for parts in by_column.values():
        at = min(first for _, first, _, _ in parts)
        for _, _, seconds, mode in sorted(parts):
            drawn.append(Stay(at, at := at + seconds, mode, False))
    return sorted(drawn)


def live_models(database: Connection, asset: str | None = None) -> dict[str, tuple[str | None, float | None]]:
    """Each asset's model, and since when it has run that."""
    query = select(assets.c.asset, assets.c.model, assets.c.model_since)
    rows = database.execute(query if asset is None else query.where(assets.c.asset == asset))
    return {name: (model, since) for name, model, since in rows}


def exact_stays(database: Connection, asset: str, start: float, end: float) -> list[Stay]:
    """Those that reach into a period, in order."""
    mine = stays.c.asset == asset
    # The first stay that ends after the period bounds the search in the index.
    bound = database.scalar(select(func.min(stays.c.ended)).where(mine, stays.c.ended > end))
    query = select(stays.c.started, stays.c.ended, stays.c.mode, stays.c.entered)
    query = query.where(mine, stays.c.ended > start, stays.c.ended <= (LATEST if bound is None else bound))
    found = [Stay(*row) for row in database.execute(query)]
    for row in database.execute(
        select(assets).where(assets.c.asset == asset, assets.c.last_time.is_not(None))
    ):
        found += _outer_stays(row)
    return sorted(stay for stay in found if stay.end >= start and stay.start <= end)


def stays_before(database: Connection, asset: str, time: float) -> list[Stay]:
    """Some of those that had ended by then, the latest first."""
    query = select(stays.c.started, stays.c.ended, stays.c.mode, stays.c.entered)
    query = query.where(stays.c.asset == asset, stays.c.ended <= time).order_by(stays.c.ended.desc())
    return [Stay(*row) for row in database.execute(query.limit(_STAYS_LOOKED_BACK))]


def alarm_stretch(database: Connection, alarm: Alarm) -> tuple[float, float]:
    """The stay that an alarm is about, or else the time for which it was up. It may still go on."""
    at = alarm.raised_at
    if alarm.kind in _ABOUT_A_STAY and (met := exact_stays(database, alarm.asset, at, at)):
        return met[-1].start, met[-1].end
    end = database.scalar(select(alarms.c.cleared_at).where(alarms.c.alarm_id == alarm.alarm_id))
    if end is None:
        end = database.scalar(select(assets.c.last_time).where(assets.c.asset == alarm.asset))
    return at, at if end is None else max(at, end)


def newest_estimate(database: Connection, asset: str) -> Estimate | None:
    text = database.scalar(
        select(newest.c.message).where(newest.c.asset == asset, newest.c.subject == ESTIMATE_SUBJECT)
    )
    return msgspec.json.decode(text, type=Estimate) if text else None


def newest_events(
    database: Connection, asset: str, start: float, end: float, most: int
) -> list[tuple[Event, float]]:
    """Each with when it was published. The latest comes first."""
    query = (
        select(events.c.message, events.c.published_at)
        .where(events.c.asset == asset, events.c.time >= start, events.c.time < end)
        .order_by(events.c.time.desc())
        .limit(most)
    )
    return [(msgspec.json.decode(text, type=Event), at) for text, at in database.execute(query)]


def drawn_estimates(database: Connection, asset: str, start: float, end: float) -> list[Estimate]:
    """In order, and at most one for each column."""
    column = _column(estimates.c.slot, start, end, COLUMNS)
    within = estimates.c.asset == asset, estimates.c.slot.between(start, end)
    firsts = select(column, func.min(estimates.c.slot).label("slot")).where(*within)
    chosen = firsts.group_by(literal_column(column.name)).subquery()
    query = select(estimates.c.message).where(within[0], estimates.c.slot.in_(select(chosen.c.slot)))
    texts = database.scalars(query.order_by(estimates.c.slot))
    return [msgspec.json.decode(text, type=Estimate) for text in texts]


def _column(time: ColumnElement[float], start: float, end: float, columns: int) -> Any:
    return cast((time - start) * (columns / max(end - start, 1e-9)), BigInteger).label("place")


def _least(column: ColumnElement[float], bound: float) -> ColumnElement[float]:
    return case((column < bound, column), else_=bound)


def _greatest(column: ColumnElement[float], bound: float) -> ColumnElement[float]:
    return case((column > bound, column), else_=bound)
