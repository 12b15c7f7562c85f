"""The alarms on record, what was done about them, and how well they serve the operators."""

from collections.abc import Sequence
from typing import Any, Literal

import msgspec
from sqlalchemy import BigInteger, ColumnElement, Connection, Select, cast, func, literal_column, select, text

from modewatch.core.wording import is_unix_time
from modewatch.online.history.tables import actions, alarms, assets
from modewatch_schemas.action import Acknowledge, Action, Judge, decode_action
from modewatch_schemas.alarm import Alarm

STANDING_SECONDS = 86_400
CHATTER_SECONDS, CHATTER_ALARMS = 600, 3
FLOOD_SECONDS, FLOOD_ALARMS = 600, 10

_WORST = 10
# As the partial index has it. SQLite would not match that to a parameter.
_ABOVE_INFO = text("alarms.severity <> 'info'")

AlarmState = Literal["", "raised", "cleared"]


def alarm_view(raising: Alarm, clearing: Alarm | None, taken: Sequence[Action]) -> dict[str, Any]:
    """One alarm from its messages, with the first acknowledgement and the latest verdict of its actions."""
    in_order = sorted(taken, key=lambda action: action.time)
    seen = next((action for action in in_order if isinstance(action, Acknowledge)), None)
    judged = next((action for action in reversed(in_order) if isinstance(action, Judge)), None)
    same = ("alarm_id", "asset", "rule", "kind", "channel", "severity", "summary", "advice", "labels")
    return {key: getattr(raising, key) for key in (*same, "channels", "suppressed", "raised_at")} | {
        "cleared_at": clearing and clearing.time,
        "cleared_summary": clearing and clearing.summary,
        "acknowledged_by": seen and seen.user,
        "acknowledged_at": seen and seen.time,
        "verdict": judged and judged.verdict,
    }


def find_alarm(database: Connection, alarm_id: str) -> tuple[Alarm, Alarm | None] | None:
    """The message that says that it is up, and the one that cleared it."""
    row = database.execute(select(alarms).where(alarms.c.alarm_id == alarm_id)).first()
    return None if row is None else _messages(row)


def newest_alarms(
    database: Connection,
    start: float,
    end: float,
    most: int,
    *,
    asset: str = "",
    rule: str = "",
    state: AlarmState = "",
    info: bool = False,
) -> list[tuple[Alarm, Alarm | None, float]]:
    """Those raised in a period, the latest first, each with when that was published."""
    query = select(alarms).where(alarms.c.raised_at >= start, alarms.c.raised_at < end)
    conditions: list[tuple[object, Any]] = [
        (asset, alarms.c.asset == asset),
        (rule, alarms.c.rule == rule),
        (state == "raised", alarms.c.cleared_at.is_(None)),
        (state == "cleared", alarms.c.cleared_at.is_not(None)),
        (not info, _ABOVE_INFO),
    ]
    query = query.where(*(condition for applies, condition in conditions if applies))
    rows = database.execute(query.order_by(alarms.c.raised_at.desc()).limit(most))
    return [(*_messages(row), row.published_at) for row in rows]


def _messages(row: Any) -> tuple[Alarm, Alarm | None]:
    raising = msgspec.json.decode(row.message, type=Alarm)
    if row.clearing is not None:
        return raising, msgspec.json.decode(row.clearing, type=Alarm)
    if row.cleared_at is None:
        return raising, None
    summary = f"{raising.asset} lost this alarm with its checkpoint."
    return raising, msgspec.structs.replace(raising, state="cleared", time=row.cleared_at, summary=summary)


def actions_on(database: Connection, alarm_ids: Sequence[str]) -> list[Action]:
    return _actions(database, select(actions.c.message).where(actions.c.alarm_id.in_(alarm_ids)))


def newest_actions(
    database: Connection, start: float, end: float, most: int, asset: str = ""
) -> list[Action]:
    query = select(actions.c.message).where(actions.c.time >= start, actions.c.time < end)
    query = query.where(actions.c.asset == asset) if asset else query
    return _actions(database, query.order_by(actions.c.time.desc()).limit(most))


def _actions(database: Connection, query: Select[Any]) -> list[Action]:
    return [decode_action(message.encode()) for message in database.scalars(query)]


def alarm_health(database: Connection, start: float, end: float, now: float) -> dict[str, Any]:
    """The figures of the warnings and critical alarms raised in a period, as far as the history reaches."""
    first, last = database.execute(select(func.min(assets.c.first_time), func.max(assets.c.last_time))).one()
    if last is not None and not is_unix_time(last):
        # Samples that count from their own zero have no other present than the newest of them.
        now = last
    start = max(start, start if first is None else first)
    hours = max(min(end, now) - start, 0) / 3600
    within = alarms.c.raised_at >= start, alarms.c.raised_at < end, _ABOVE_INFO
    verdicts = select(actions.c.verdict).where(
        actions.c.alarm_id == alarms.c.alarm_id, actions.c.type == "judge"
    )
    source = alarms.c.asset, alarms.c.rule, alarms.c.channel
    earlier = func.lag(alarms.c.raised_at, CHATTER_ALARMS - 1).over(
        partition_by=source, order_by=alarms.c.raised_at
    )
    marked = select(
        *source,
        alarms.c.suppressed,
        verdicts.order_by(actions.c.time.desc()).limit(1).scalar_subquery().label("verdict"),
        (alarms.c.raised_at - earlier <= CHATTER_SECONDS).label("chatters"),
    )
    each = marked.where(*within).subquery().c
    counts = select(
        each.asset,
        each.rule,
        each.channel,
        func.count().label("alarms"),
        func.count(each.suppressed).label("suppressed"),
        func.count(each.verdict).label("judged"),
        func.count().filter(each.verdict.is_(False)).label("false"),
        func.count().filter(each.chatters).label("repeats"),
    )
    sources = [
        row._asdict() for row in database.execute(counts.group_by(each.asset, each.rule, each.channel))
    ]
    totals = {key: sum(row[key] for row in sources) for key in ("alarms", "suppressed", "judged", "false")}
    return totals | {
        "from": start,
        "to": min(end, now),
        "per_hour": totals["alarms"] / hours if hours else None,
        "false_share": totals["false"] / totals["judged"] if totals["judged"] else None,
        "floods": _floods(database, within),
        "worst": _most(sources, "alarms"),
        "chattering": _most(sources, "repeats"),
        "standing": _standing(database, min(end, now)),
    }


def _most(sources: list[dict[str, Any]], key: str) -> list[dict[str, Any]]:
    ranked = sorted(sources, key=lambda row: (-row[key], row["asset"], row["rule"], row["channel"]))
    return [row for row in ranked[:_WORST] if row[key]]


def _floods(database: Connection, within: tuple[Any, ...]) -> int:
    # PostgreSQL rounds where SQLite cuts off.
    shift = 0.0 if database.dialect.name == "sqlite" else 0.5 - 1e-9
    period: ColumnElement[int] = cast(alarms.c.raised_at / FLOOD_SECONDS - shift, BigInteger).label("period")
    periods = (
        select(period).where(*within).group_by(literal_column("period")).having(func.count() > FLOOD_ALARMS)
    )
    return database.scalar(select(func.count()).select_from(periods.subquery())) or 0


def _standing(database: Connection, time: float) -> list[dict[str, Any]]:
    """Those that had been up for a day or more at `time`, the oldest first."""
    up = alarms.c.cleared_at.is_(None) | (alarms.c.cleared_at > time)
    query = select(alarms.c.alarm_id, alarms.c.asset, alarms.c.rule, alarms.c.channel, alarms.c.raised_at)
    query = query.where(_ABOVE_INFO, up, alarms.c.raised_at <= time - STANDING_SECONDS)
    return [row._asdict() for row in database.execute(query.order_by(alarms.c.raised_at).limit(100))]
