"""Forget what is older than the settings allow."""

from typing import NamedTuple

from sqlalchemy import Connection, select

from modewatch.online.history import KEPT_DAYS, KEPT_ESTIMATE_DAYS, tables
from modewatch.online.history.store import Store
from modewatch_schemas import limits

_DAY = 86_400


class Retention(NamedTuple):
    days: float = KEPT_DAYS
    estimate_days: float = KEPT_ESTIMATE_DAYS


def forget(store: Store, retention: Retention, now: float) -> None:
    """An asset's ages count back from its newest sample, so the replay of an old recording is kept too.

    The record of actions is small, and an old one may still be in force, so that is kept for good.
    """
    assets = tables.assets
    with store.reading() as database:
        fleet = database.execute(select(assets.c.asset, assets.c.last_time, assets.c.published_at)).all()
    for asset, last_time, published_at in fleet:
        with store.writing() as database:
            if published_at < now - retention.days * _DAY:
                _forget_asset(database, asset)
            elif last_time is not None:
                _forget_before(database, asset, min(last_time, now), retention)


def _forget_before(database: Connection, asset: str, newest: float, retention: Retention) -> None:
    oldest = max(newest - retention.days * _DAY, -limits.TIME_SECONDS)
    alarms, assets = tables.alarms, tables.assets
    ended = alarms.c.asset == asset, alarms.c.raised_at < oldest, alarms.c.cleared_at < oldest
    database.execute(
        tables.evidence.delete().where(
            tables.evidence.c.alarm_id.in_(select(alarms.c.alarm_id).where(*ended))
        )
    )
    database.execute(alarms.delete().where(*ended))
    for column, limit in (
        (tables.events.c.time, oldest),
        (tables.stays.c.ended, oldest),
        (tables.unwatched.c.ended, oldest),
        (tables.disagreements.c.ended, oldest),
        (tables.excerpts.c.ended, oldest),
        (tables.levels.c.hour, int(oldest // 3600)),
        (tables.estimates.c.slot, max(oldest, newest - retention.estimate_days * _DAY)),
    ):
        database.execute(column.table.delete().where(column.table.c.asset == asset, column < limit))
    # A stay that began earlier is cut, since the outages that lay in its first part are gone.
    stays = tables.stays
    begun = stays.c.asset == asset, stays.c.started < oldest
    database.execute(stays.update().where(*begun).values(started=oldest, entered=False))
    this = assets.c.asset == asset
    database.execute(assets.update().where(this, assets.c.first_time < oldest).values(first_time=oldest))
    database.execute(assets.update().where(this, assets.c.since < oldest).values(since=oldest, entered=False))


def _forget_asset(database: Connection, asset: str) -> None:
    alarms = select(tables.alarms.c.alarm_id).where(tables.alarms.c.asset == asset)
    database.execute(tables.evidence.delete().where(tables.evidence.c.alarm_id.in_(alarms)))
    for table in tables.METADATA.tables.values():
        if "asset" in table.c and table is not tables.actions:
            database.execute(table.delete().where(table.c.asset == asset))
