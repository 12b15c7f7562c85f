"""Put messages into the tables. A repeat changes nothing, and the topics may be read in any order."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, get_args

import msgspec
from sqlalchemy import Connection, Table, bindparam, func, select

from modewatch.core.usage import OpenStay
from modewatch.online.history import tables
from modewatch.online.history.store import replace_rows, upsert
from modewatch.online.history.tables import ESTIMATE_SUBJECT, storable
from modewatch.online.lapses import RETIRED, ended_by
from modewatch.online.published import Message
from modewatch_schemas import limits
from modewatch_schemas.action import Action, Label, Retire
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import (
    Disagreement,
    Drift,
    Event,
    ModeChange,
    Restart,
    Unwatched,
    UnwatchedCause,
    event_time,
)
from modewatch_schemas.fields import UNKNOWN_MODE

SLOT_SECONDS = 60.0

_ABOUT = ("channel", "cause", "source")
_KINDS: tuple[Any, ...] = (Estimate, Event, Alarm, Action)
_Row = dict[str, Any]


class Arrival(NamedTuple):
    """A message, and when and where it was published. `window_offset` is of the window that caused it."""

    message: Message
    published_at: float
    partition: int = 0
    window_offset: int | None = None


def file_messages(database: Connection, arrivals: Sequence[Arrival], slot: float = SLOT_SECONDS) -> None:
    """Each asset's messages of one kind must come in the order in which they were first published."""
    by_kind: dict[Any, list[Any]] = defaultdict(list)
    for arrival in arrivals:
        by_kind[next(kind for kind in _KINDS if isinstance(arrival.message, kind))].append(arrival)
    batch = _Batch(database, arrivals)
    batch.file_events(by_kind[Event])
    batch.file_estimates(by_kind[Estimate], slot)
    batch.file_alarms(by_kind[Alarm])
    batch.file_actions([action for action, *_ in by_kind[Action]])
    batch.finish()


class _Batch:
    def __init__(self, database: Connection, arrivals: Sequence[Arrival]) -> None:
        self._database = database
        heard = {storable(each.message.asset): each.published_at for each in arrivals}
        known = database.execute(select(tables.assets).where(tables.assets.c.asset.in_(heard)))
        blank = dict.fromkeys(tables.assets.c.keys()) | {"entered": False, "stays": 0, "published_at": 0}
        self._assets: dict[str, _Row] = {name: blank | {"asset": name} for name in heard}
        self._assets |= {row.asset: row._asdict() for row in known}
        for name, asset in self._assets.items():
            asset["published_at"] = max(asset["published_at"], heard[name])
        for message, _, partition, _ in arrivals:
            if isinstance(message, Estimate):
                self._assets[storable(message.asset)]["part"] = partition
        self._stays: list[_Row] = []
        self._wanted: list[_Row] = []
        self._newest: dict[tuple[str, str], Arrival] = {}

    def file_events(self, arrivals: list[tuple[Event, float, int, None]]) -> None:
        rows = [
            {"asset": storable(event.asset), "time": event_time(event), "id": storable(event.id)}
            | {"type": event.__struct_config__.tag, "published_at": at, "message": _text(event)}
            for event, at, *_ in arrivals
        ]
        for is_new, (event, at, *_) in zip(
            _insert_new(self._database, tables.events, rows), arrivals, strict=True
        ):
            if is_new:
                self._follow(self._assets[storable(event.asset)], event, at)
                self._newest[storable(event.asset), _subject(event)] = Arrival(event, at)
        shown = dict.fromkeys(
            (each.asset, each.mode) for each, *_ in arrivals if isinstance(each, ModeChange)
        )
        _insert_new(self._database, tables.modes, [{"asset": asset, "mode": mode} for asset, mode in shown])

    def file_estimates(self, arrivals: list[tuple[Estimate, float, int, None]], slot: float) -> None:
        firsts: dict[tuple[str, float], Estimate] = {}
        for estimate, *_ in arrivals:
            firsts.setdefault((storable(estimate.asset), estimate.time // slot * slot), estimate)
        rows = [{"asset": key[0], "slot": key[1], "message": _text(each)} for key, each in firsts.items()]
        fresh = _insert_new(self._database, tables.estimates, rows)
        kept = {id(each): each for each, is_new in zip(firsts.values(), fresh, strict=True) if is_new}
        _add_levels(self._database, kept.values())
        for estimate, at, *_ in arrivals:
            asset, end = self._assets[storable(estimate.asset)], estimate.time + (estimate.period or 0)
            if asset["first_time"] is None:
                asset.update(first_time=estimate.time, first_mode=estimate.mode)
            # An earlier time is a repeat, unless its slot is new: then the clock went back.
            if id(estimate) in kept or asset["last_estimate"] is None or end > asset["last_estimate"]:
                asset["last_estimate"] = end
                if estimate.model != asset["model"]:
                    asset.update(model=estimate.model, model_since=estimate.time)
                self._newest[asset["asset"], ESTIMATE_SUBJECT] = Arrival(estimate, at)

    def file_alarms(self, arrivals: list[tuple[Alarm, float, int, int | None]]) -> None:
        rows = [_alarm_row(alarm, at) for alarm, at, *_ in arrivals]
        due, changed, cleared = [], [], []
        fresh = _insert_new(self._database, tables.alarms, rows)
        for is_new, row, (alarm, at, partition, offset) in zip(fresh, rows, arrivals, strict=True):
            key, lost_at = {"key": row["alarm_id"]}, self._assets[storable(alarm.asset)]["alarms_lost_at"]
            if is_new and alarm.severity != "info":
                due.append(
                    {"alarm_id": alarm.alarm_id, "part": partition, "window_offset": offset, "due_at": at}
                )
            if alarm.state == "cleared":
                cleared.append(key | {"cleared_at": alarm.time, "clearing": row["message"]})
            elif lost_at is not None and at < lost_at:
                cleared.append(key | {"cleared_at": alarm.time, "clearing": None})
            elif not is_new:
                changed.append(
                    key
                    | {"newer": alarm.revision}
                    | {name: row[name] for name in ("suppressed", "revision", "message")}
                )
        _insert_new(self._database, tables.evidence, due)
        alarms = tables.alarms
        standing = alarms.update().where(alarms.c.alarm_id == bindparam("key"), alarms.c.cleared_at.is_(None))
        if changed:
            self._database.execute(standing.where(alarms.c.revision < bindparam("newer")), changed)
        if cleared:
            self._database.execute(standing, cleared)

    def file_actions(self, actions: list[Action]) -> None:
        fresh = _insert_new(self._database, tables.actions, [_action_row(action) for action in actions])
        events = tables.events.c
        for is_new, action in zip(fresh, actions, strict=True):
            if is_new and isinstance(action, Label):
                self._want(action.asset, min(action.stretches)[0], action.id, action.time)
            if is_new and isinstance(action, Retire):
                self._end_disagreements(action.asset, action.time)
                blind = [cause for cause in get_args(UnwatchedCause) if cause != "no_data"]
                self._end_outages(action.asset, blind, action.time)
                # If it has come back, that may have been read already.
                later = events.asset == action.asset, events.time > action.time, events.type == "mode_change"
                back_at = self._database.scalar(select(func.min(events.time)).where(*later))
                row = {"asset": action.asset, "started": action.time, "cause": RETIRED, "ended": back_at}
                replace_rows(self._database, tables.unwatched, [row])

    def finish(self) -> None:
        self._write_stays()
        _insert_new(self._database, tables.wanted, self._wanted)
        for asset in self._assets.values():
            ends = [asset[key] for key in ("last_estimate", "last_event") if asset[key] is not None]
            asset["last_time"] = max(ends, default=None)
        replace_rows(self._database, tables.assets, list(self._assets.values()))
        rows = [
            {"asset": asset, "subject": subject, "published_at": at, "message": _text(message)}
            for (asset, subject), (message, at, *_) in self._newest.items()
        ]
        replace_rows(self._database, tables.newest, rows)

    def _follow(self, asset: _Row, event: Event, published_at: float) -> None:
        # The beginning of an outage is dated after the last sample, and says where that ended.
        begins = isinstance(event, Unwatched) and event.until is None
        latest, sampled = (
            asset["last_event"],
            event.since if isinstance(event, Unwatched) and begins else event_time(event),
        )
        asset["last_event"] = sampled if latest is None else max(latest, sampled)
        self._end_outages(event.asset, *ended_by(event))
        if isinstance(event, Unwatched):
            row = {"asset": event.asset, "started": event.since, "cause": event.cause, "ended": event.until}
            replace_rows(self._database, tables.unwatched, [row])
        elif isinstance(event, Disagreement):
            row = {
                key: getattr(event, key) for key in ("asset", "source", "mode", "other", "model", "candidate")
            }
            row |= {"started": event.since, "ended": event.until}
            self._end_disagreements(event.asset, event.since, event.source)
            replace_rows(self._database, tables.disagreements, [row])
        elif isinstance(event, ModeChange) and event.mode == UNKNOWN_MODE:
            self._want(event.asset, event.switched_at, "", published_at)
        elif isinstance(event, Restart) and event.reason == "damaged_checkpoint":
            self._end_disagreements(event.asset, event.time)
            self._lose_alarms(asset, event.time, published_at)
        elif isinstance(event, Restart) and event.reason == "clock_went_back":
            latest = self._go_back(asset, event.time, latest)
        if asset["mode"] is None and not isinstance(event, ModeChange):
            return
        if asset["mode"] is None and isinstance(event, ModeChange):
            asset.update(first_switch=event.switched_at, since=event.switched_at)
        stay = OpenStay(asset["since"], asset["mode"] or "", asset["entered"])
        if (ended := stay.take(event, latest)) and ended.mode:
            asset["stays"] += 1
            self._stays.append(
                {"asset": asset["asset"], "number": asset["stays"], "started": ended.start}
                | {"ended": ended.end, "mode": ended.mode, "entered": ended.entered}
            )
        asset.update(mode=stay.mode, since=stay.start, entered=stay.entered)

    def _end_outages(self, asset: str, causes: Sequence[str], time: float) -> None:
        if causes:
            each = tables.unwatched.c
            lasting = each.asset == asset, each.ended.is_(None), each.cause.in_(causes), each.started <= time
            self._database.execute(tables.unwatched.update().where(*lasting).values(ended=time))

    def _end_disagreements(self, asset: str, time: float, source: str | None = None) -> None:
        """Those whose end a worker will never report."""
        each = tables.disagreements.c
        lasting = [each.asset == asset, each.ended.is_(None), each.started <= time]
        lasting += [each.source == source] if source else []
        self._database.execute(tables.disagreements.update().where(*lasting).values(ended=time))

    def _want(self, asset: str, started: float, label_id: str, at: float) -> None:
        key = {"asset": storable(asset), "started": started, "label_id": storable(label_id)}
        self._wanted.append(key | {"published_at": at, "due_at": at})

    def _go_back(self, asset: _Row, time: float, latest: float | None) -> float | None:
        """Cut short what covers `time`, which will be covered again. Return where the open stay ends."""
        self._write_stays()
        asset["last_event"] = time
        for table in (tables.stays, tables.unwatched):
            covers = table.c.asset == asset["asset"], table.c.started < time, table.c.ended > time
            self._database.execute(table.update().where(*covers).values(ended=time))
        if asset["mode"] is None:
            asset["first_time"] = min(time, asset["first_time"] or time)
            return None
        return (
            time if asset["since"] < time else max(latest or -math.inf, asset["last_estimate"] or -math.inf)
        )

    def _lose_alarms(self, asset: _Row, time: float, lost_at: float) -> None:
        """The worker has lost them, so it will never report their end."""
        alarms, asset["alarms_lost_at"] = tables.alarms, lost_at
        lost = (
            alarms.c.asset == asset["asset"],
            alarms.c.cleared_at.is_(None),
            alarms.c.published_at < lost_at,
        )
        self._database.execute(alarms.update().where(*lost).values(cleared_at=time))

    def _write_stays(self) -> None:
        if self._stays:
            self._database.execute(tables.stays.insert(), self._stays)
        self._stays = []


def _subject(event: Event) -> str:
    """What a later event of the same type must be about, to take this one's place."""
    about = [getattr(event, key, "") for key in _ABOUT] + ([event.mode] if isinstance(event, Drift) else [])
    return storable("\n".join([str(event.__struct_config__.tag), *(each or "" for each in about)]))


def _alarm_row(alarm: Alarm, published_at: float) -> _Row:
    row = {
        key: getattr(alarm, key)
        for key in ("asset", "rule", "severity", "summary", "raised_at", "suppressed", "revision")
    }
    return row | {
        "alarm_id": storable(alarm.alarm_id),
        "channel": alarm.channel or "",
        "published_at": published_at,
        "message": _text(alarm),
    }


def _action_row(action: Action) -> _Row:
    row = {key: getattr(action, key, None) for key in ("time", "asset", "alarm_id", "verdict", "comment")}
    return row | {
        "id": storable(action.id),
        "type": action.kind,
        "user_name": action.user,
        "message": _text(action),
    }


def _add_levels(database: Connection, estimates: Iterable[Estimate]) -> None:
    readings: dict[tuple[str, str, str, int], list[float]] = defaultdict(list)
    for estimate in estimates:
        for channel, value in (estimate.readings or {}).items():
            usable = (
                value is not None and abs(value) < limits.MAGNITUDE and len(channel) <= limits.NAME_LENGTH
            )
            if estimate.mode is not None and value is not None and usable:
                asset, mode, channel = map(storable, (estimate.asset, estimate.mode, channel))
                readings[asset, mode, channel, int(estimate.time // 3600)].append(value)
    keys, levels = ("asset", "mode", "channel", "hour"), tables.levels
    rows = [
        dict(zip(keys, key, strict=True)) | {"readings": len(values), "total": sum(values)}
        for key, values in readings.items()
    ]
    if rows:
        insert = upsert(database, levels)
        added = {name: levels.c[name] + insert.excluded[name] for name in ("readings", "total")}
        database.execute(insert.on_conflict_do_update(index_elements=keys, set_=added), rows)


def _insert_new(database: Connection, table: Table, rows: list[_Row]) -> list[bool]:
    """Say of each row whether it is the first with its key."""
    if not rows:
        return []
    key = list(table.primary_key)
    insert = upsert(database, table).on_conflict_do_nothing().returning(*key)
    new = {tuple(row): True for row in database.execute(insert, rows)}
    return [new.pop(tuple(row[column.name] for column in key), False) for row in rows]


def _text(message: Message) -> str:
    return msgspec.json.encode(message).decode()
