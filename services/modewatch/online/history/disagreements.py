"""Where a candidate model or the controller's status named another mode than the live model."""

from typing import Any

from sqlalchemy import ColumnElement, Connection, func, select

from modewatch.online.history.tables import assets, disagreements

_KINDS = 100


def newest_disagreements(
    database: Connection, start: float, end: float, most: int, asset: str = "", source: str = ""
) -> list[dict[str, Any]]:
    """Those that reach into a period. The ones that go on come first, and then the latest."""
    each = disagreements.c
    same = each.asset, each.source, each.mode, each.other, each.model, each.candidate
    query = select(*same, each.started.label("since"), each.ended.label("until"), _seconds().label("seconds"))
    query = query.join(assets, assets.c.asset == each.asset).where(*_within(start, end, asset, source))
    rows = database.execute(query.order_by(each.ended.is_not(None), each.started.desc()).limit(most))
    return [row._asdict() for row in rows]


def disagreement_kinds(
    database: Connection, start: float, end: float, asset: str = "", source: str = ""
) -> list[dict[str, Any]]:
    """Summed up by who said what, the longest first."""
    each, total = disagreements.c, func.sum(_seconds()).label("seconds")
    kind = each.source, each.candidate, each.mode, each.other
    query = select(
        *kind, func.count().label("times"), func.count(each.asset.distinct()).label("assets"), total
    )
    query = query.join(assets, assets.c.asset == each.asset).where(*_within(start, end, asset, source))
    return [
        row._asdict() for row in database.execute(query.group_by(*kind).order_by(total.desc()).limit(_KINDS))
    ]


def _seconds() -> ColumnElement[float]:
    return func.coalesce(disagreements.c.ended, assets.c.last_time) - disagreements.c.started


def _within(start: float, end: float, asset: str, source: str) -> list[ColumnElement[bool]]:
    each = disagreements.c
    chosen = [column == value for column, value in ((each.asset, asset), (each.source, source)) if value]
    return [each.started < end, each.ended.is_(None) | (each.ended > start), *chosen]
