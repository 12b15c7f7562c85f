"""Fetch the signals of labels and of stays in `unknown` from the windows topic, before it forgets them."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, select

from modewatch.core.usage import merged
from modewatch.online.broker.connection import Topics
from modewatch.online.history import excerpts
from modewatch.online.history.evidence import Signals, last_time, stored_evidence
from modewatch.online.history.excerpts import Stretch
from modewatch.online.history.labels import label_actions, labels_in_force
from modewatch.online.history.log import Log
from modewatch.online.history.searching import home_of, windows_during
from modewatch.online.history.store import Store
from modewatch.online.history.tables import alarms, assets, wanted
from modewatch.online.history.timeline import exact_stays, newest_estimate, stays_before
from modewatch_schemas.errors import InputError
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.fields import UNKNOWN_MODE

_READINGS_OF_A_LABEL, _READINGS_OF_UNKNOWN = 1_000_000, 100_000
_SAMPLES_OF_A_KNOWN_MODE = 1000
_WISHES_AT_ONCE = 200
_SOONEST_SECONDS, _LATEST_SECONDS = 2.0, 300.0
_GIVE_UP_SECONDS = 86_400
"""Of silence. Until then the rest of a stretch may still come."""

_log = logging.getLogger(__name__)


class _Job(NamedTuple):
    """`asset` is its row. Each wish comes with whether the samples that have come meet it."""

    asset: Row[Any]
    estimate: Estimate | None
    wishes: list[tuple[Row[Any], bool]]
    missing: list[Stretch]


def excerpt_next(store: Store, log: Log, topics: Topics, now: float) -> bool:
    """Fetch what is due of the asset that has waited longest. Return whether there was any."""
    with store.reading() as database:
        if (job := _next_job(database, now)) is None:
            return False
    try:
        for start, end in job.missing:
            if signals := _fetch(store, log, topics, job, start, end):
                with store.writing() as database:
                    excerpts.keep(database, job.asset.asset, signals)
    except InputError:
        raise
    except Exception:
        _log.exception("the signals of %r could not be read", job.asset.asset)
    with store.writing() as database:
        _note_progress(database, job, now)
    return True


def _next_job(database: Connection, now: float) -> _Job | None:
    due = select(wanted).where(wanted.c.due_at <= now).order_by(wanted.c.due_at)
    if (first := database.execute(due.limit(1)).first()) is None:
        return None
    asset = database.execute(select(assets).where(assets.c.asset == first.asset)).one()
    rows = database.execute(due.where(wanted.c.asset == first.asset).limit(_WISHES_AT_ONCE)).all()
    estimate = newest_estimate(database, first.asset)
    if estimate is None or not (period := estimate.period):
        return _Job(asset, None, [(row, False) for row in rows], [])
    width, wishes, lacking = len(estimate.readings or ()) or 1, [], []
    labels = {label.id: label for label in labels_in_force(label_actions(database, first.asset))}
    for row in rows:
        if not row.label_id:
            stay = exact_stays(database, row.asset, row.started, row.started)[-1:]
            own, most = [(row.started, each.end + period) for each in stay], _READINGS_OF_UNKNOWN
        else:
            own, most = labels[row.label_id].stretches if row.label_id in labels else [], _READINGS_OF_A_LABEL
        stretches = excerpts.with_margins(_first(merged(own), most / width * period), period)
        wishes.append((row, not stretches or stretches[-1][1] <= asset.last_time))
        lacking += [
            (start if row.fetched_to is None else max(start, row.fetched_to), end) for start, end in stretches
        ]
    if fresh := [row.started for row in rows if not row.label_id and row.fetched_to is None]:
        lacking += _known_modes(database, first.asset, min(fresh), period)
    lacking = merged((start, min(end, asset.last_time)) for start, end in lacking)
    missing = excerpts.outside(lacking, excerpts.coverage(database, first.asset))
    return _Job(asset, estimate, wishes, [(start, end) for start, end in missing if end - start > period / 2])


def _first(stretches: Sequence[Stretch], seconds: float) -> Iterator[Stretch]:
    for start, end in stretches:
        if seconds > 0:
            yield start, min(end, start + seconds)
        seconds -= end - start


def _known_modes(database: Connection, asset: str, before: float, period: float) -> list[Stretch]:
    """The latest of each, to tell a fault from the healthy running that is `unknown` along with it."""
    taken: dict[str, float] = defaultdict(float)
    found, reach = [], excerpts.SAMPLES_AFTER * period
    for start, end, mode, _ in stays_before(database, asset, before):
        if mode != UNKNOWN_MODE and (room := _SAMPLES_OF_A_KNOWN_MODE * period - taken[mode]) > 0:
            # A little more, so that stays which lie close together are fetched as one.
            found.append((max(start, end - room), end + reach))
            taken[mode] += end - start
    return found


def _fetch(store: Store, log: Log, topics: Topics, job: _Job, start: float, end: float) -> Signals | None:
    """What Kafka no longer has may have been kept with an alarm."""
    if job.estimate is None or not (period := job.estimate.period):
        return None
    asset = job.asset.asset
    start, end = start - period / 100, end - period / 100
    home, former = home_of(log, topics.windows, asset), (topics.windows, job.asset.part)
    windows = list(windows_during(log, home, job.estimate, start, end))
    if not windows and former != home:
        # Before partitions were added, its windows were in the same one as its estimates.
        windows = list(windows_during(log, former, job.estimate, start, end))
    if not windows or windows[0].start > start + period:
        near = alarms.c.raised_at.between(
            start - _READINGS_OF_UNKNOWN * period, end + _READINGS_OF_UNKNOWN * period
        )
        query = select(alarms.c.alarm_id).where(alarms.c.asset == asset, alarms.c.severity != "info", near)
        with store.reading() as database:
            for alarm_id in database.scalars(query.order_by(alarms.c.raised_at)).all():
                if evidence := stored_evidence(database, alarm_id)[0]:
                    parts = filter(None, (evidence.healthy, evidence.signals))
                    windows += [
                        window
                        for part in parts
                        for window in part.windows()
                        if window.start <= end and last_time(window) >= start
                    ]
    signals = Signals.of([window for window in windows if abs(window.period / period - 1) < 0.01], start, end)
    return signals if signals and signals.times else None


def _note_progress(database: Connection, job: _Job, now: float) -> None:
    """What has not come yet is looked for ever less often."""
    is_silent = now - job.asset.published_at > _GIVE_UP_SECONDS
    for row, is_met in job.wishes:
        this = [wanted.c[key] == getattr(row, key) for key in ("asset", "started", "label_id")]
        if is_met or is_silent or (job.estimate is None and now - row.published_at > _GIVE_UP_SECONDS):
            database.execute(wanted.delete().where(*this))
        else:
            due_at = now + min(max(now - row.published_at, _SOONEST_SECONDS), _LATEST_SECONDS)
            fetched_to = job.asset.last_time if job.estimate else None
            database.execute(wanted.update().where(*this).values(due_at=due_at, fetched_to=fetched_to))
    if job.missing and job.estimate and job.estimate.period:
        labels = labels_in_force(label_actions(database, job.asset.asset))
        labelled = excerpts.with_margins(
            (each for label in labels for each in label.stretches), job.estimate.period
        )
        excerpts.trim(database, job.asset.asset, labelled)
