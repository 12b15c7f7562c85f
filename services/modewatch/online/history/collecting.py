"""Fetch the signals round each warning and critical alarm from the topics, before those forget them."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, select

from modewatch.online.broker.connection import Topics
from modewatch.online.history import tables
from modewatch.online.history.evidence import (
    EVIDENCE_FORMAT,
    Evidence,
    Signals,
    last_time,
    stored_evidence,
)
from modewatch.online.history.log import Log, Place
from modewatch.online.history.searching import backwards, forwards, home_of, windows_in
from modewatch.online.history.store import Store
from modewatch.online.history.timeline import alarm_stretch, exact_stays, newest_estimate, stays_before
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.errors import InputError
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.fields import UNKNOWN_MODE
from modewatch_schemas.window import Window

SAMPLES_BEFORE, SAMPLES_AFTER = 1000, 500
"""Before the switch that led to the alarm, so that a replay has time to settle, and after the alarm."""

_MOST_VALUES = 100_000
"""Of the signals between that switch and the alarm."""
_MOST_ESTIMATES = 3000
_GRACE_SECONDS = 30.0

_log = logging.getLogger(__name__)


class _Job(NamedTuple):
    alarm: Alarm
    published_at: float
    partition: int
    window_offset: int | None
    onset: float
    troubles: list[tuple[float, float | None]]
    """The asset's alarms up to this one, the latest first, as when each was raised and cleared."""
    alike: list[tuple[float, float]]
    """Its earlier stays in the mode that it was in before the onset, the latest first."""
    estimate: Estimate | None
    kept: Evidence | None


def collect_next(store: Store, log: Log, topics: Topics, now: float) -> bool:
    """Fetch the evidence that has been due longest. Return whether there was any."""
    with store.reading() as database:
        if (job := _next_job(database, now)) is None:
            return False
    evidence, lacking = job.kept, 0.0
    try:
        evidence, lacking = _collect(job, log, topics)
    except InputError:
        raise
    except Exception:
        _log.exception("the signals of the alarm %r could not be read", job.alarm.alarm_id)
    # What follows the alarm is fetched ever less often, until it is whole or well overdue.
    waited, period = now - job.published_at, evidence.signals.period if evidence else 0
    goes_on = lacking > 0 and waited < 2 * SAMPLES_AFTER * period + _GRACE_SECONDS
    due_at = now + max(2.0, min(waited, lacking + 1)) if goes_on else None
    with store.writing() as database:
        this = tables.evidence.update().where(tables.evidence.c.alarm_id == job.alarm.alarm_id)
        database.execute(this.values(due_at=due_at, content=evidence and msgspec.msgpack.encode(evidence)))
    return True


def _next_job(database: Connection, now: float) -> _Job | None:
    evidence, alarms = tables.evidence, tables.alarms
    query = select(evidence.c.part, evidence.c.window_offset, alarms)
    query = query.join(alarms, alarms.c.alarm_id == evidence.c.alarm_id).where(evidence.c.due_at <= now)
    if (row := database.execute(query.order_by(evidence.c.due_at).limit(1)).first()) is None:
        return None
    alarm = msgspec.json.decode(row.message, type=Alarm)
    troubles = select(alarms.c.raised_at, alarms.c.cleared_at).order_by(alarms.c.raised_at.desc()).limit(100)
    troubles = troubles.where(alarms.c.asset == row.asset, alarms.c.raised_at <= row.raised_at)
    return _Job(
        alarm,
        row.published_at,
        row.part,
        row.window_offset,
        onset := alarm_stretch(database, alarm)[0],
        [
            (raised, cleared)
            for raised, cleared in database.execute(troubles.where(alarms.c.severity != "info"))
        ],
        _stays_alike(database, row.asset, onset),
        newest_estimate(database, row.asset),
        stored_evidence(database, row.alarm_id)[0],
    )


def _stays_alike(database: Connection, asset: str, onset: float) -> list[tuple[float, float]]:
    latest = [stay for stay in exact_stays(database, asset, onset, onset) if stay.start < onset]
    stays = [*latest, *stays_before(database, asset, onset)]
    mode = next((stay.mode for stay in stays if stay.mode != UNKNOWN_MODE), None)
    return [(stay.start, stay.end) for stay in stays if stay.mode == mode]


def _collect(job: _Job, log: Log, topics: Topics) -> tuple[Evidence | None, float]:
    """Return the evidence, and the seconds of signals after the alarm that have not come yet."""
    raised_at = job.alarm.raised_at
    if job.window_offset is None:
        place = home_of(log, topics.windows, job.alarm.asset)
        origin = log.offset_at(place, job.published_at)
    else:
        place, origin = (topics.windows, job.partition), job.window_offset + 1
    earlier = (
        window
        for record in backwards(log, place, origin)
        for window in windows_in(record, job.alarm.asset, job.estimate)[::-1]
    )
    before, after = _take_back(earlier, [], raised_at), []
    for record in forwards(log, place, origin):
        after += windows_in(record, job.alarm.asset, job.estimate)
        if after and last_time(after[-1]) >= raised_at + SAMPLES_AFTER * after[-1].period:
            break
    if not (begun := [window for window in (*before, *after) if window.start <= raised_at]):
        return job.kept, 0.0
    period, width = begun[0].period, len(begun[0].channels)
    # After a silence, the last readings lie well before the alarm.
    heard = min(raised_at, max(map(last_time, begun)))
    start = max(min(job.onset, heard), heard - period * (_MOST_VALUES // width)) - SAMPLES_BEFORE * period
    end = raised_at + SAMPLES_AFTER * period
    before, span = _take_back(earlier, before, start), SAMPLES_BEFORE * period
    latest = _healthy_end(job, start, span)
    healthy_ends = [] if job.kept else [latest, _end_at_like_work(job, latest, span)]
    for healthy_end in healthy_ends:
        before = _take_back(earlier, before, healthy_end - span, (healthy_end, start))
    windows = before[::-1] + after
    signals = Signals.of(windows, start - period / 2, end + period / 2)
    # Kafka may have dropped some of what an earlier look found.
    if (
        signals is None
        or not signals.times
        or (job.kept and len(signals.times) < len(job.kept.signals.times))
    ):
        return job.kept, 0.0
    found = (Signals.of(windows, each - span, each) for each in reversed(healthy_ends))
    healthy = job.kept.healthy if job.kept else next((each for each in found if each and each.times), None)
    estimates = _estimates(job, log, home_of(log, topics.estimates, job.alarm.asset), start, end)
    evidence = Evidence(
        format=EVIDENCE_FORMAT,
        signals=signals,
        healthy=healthy,
        estimates=estimates[:: len(estimates) // _MOST_ESTIMATES + 1],
    )
    return evidence, end - period / 2 - max(map(last_time, windows))


def _take_back(
    earlier: Iterator[Window], taken: list[Window], time: float, unwanted: tuple[float, float] = (0, 0)
) -> list[Window]:
    """Add windows, the latest first, until `time` is reached. It takes two, as one may be backfill."""
    past = sum(window.start <= time for window in taken[-2:])
    while past < 2 and (window := next(earlier, None)):
        past = past + 1 if window.start <= time else 0
        if not unwanted[0] < window.start <= last_time(window) < unwanted[1]:
            taken.append(window)
    return taken


def _healthy_end(job: _Job, before: float, seconds: float) -> float:
    """The latest time before which the asset had no alarm for `seconds`, nor the beginnings of one."""
    end, lead = before, max(job.alarm.raised_at - job.onset, seconds / 4)
    for raised_at, cleared_at in job.troubles:
        if raised_at - lead < end and (cleared_at is None or cleared_at > end - seconds):
            end = raised_at - lead
    return end


def _end_at_like_work(job: _Job, end: float, seconds: float) -> float:
    """A machine that stood still all night is no match for one that failed under load."""
    moved = end
    for start, stop in job.alike:
        if start < moved:
            moved = moved if stop > moved - seconds / 2 else stop
            if (calm := _healthy_end(job, moved, seconds)) == moved:
                return moved
            moved = calm
    return end


def _estimates(job: _Job, log: Log, place: Place, start: float, end: float) -> list[Estimate]:
    origin, found = log.offset_at(place, job.published_at), {}
    for records in (backwards(log, place, origin), forwards(log, place, origin)):
        beyond = 0
        for record in (record for record in records if record.key == job.alarm.asset.encode()):
            with suppress(msgspec.DecodeError, RecursionError, UnicodeError):
                estimate = msgspec.json.decode(record.value, type=Estimate)
                beyond += estimate.time < start if record.offset < origin else estimate.time > end
                if start <= estimate.time <= end:
                    found[estimate.time] = estimate
            if beyond:
                break
    return [found[time] for time in sorted(found)]
