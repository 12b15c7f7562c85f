"""How the fleet stood when the history was last written, so that the page starts from there."""

import msgspec
from sqlalchemy import Connection, select

from modewatch.online.history.tables import ESTIMATE_SUBJECT, actions, alarms, assets, modes, newest, progress
from modewatch.online.published import Message
from modewatch_schemas.action import decode_action
from modewatch_schemas.alarm import Alarm
from modewatch_schemas.estimate import Estimate
from modewatch_schemas.event import Event


def last_messages(database: Connection) -> list[tuple[Message, float]]:
    """Those that still apply, the oldest first, each with when it was published."""
    found: list[tuple[Message, float]] = []
    for row in database.execute(select(newest)):
        kind = Estimate if row.subject == ESTIMATE_SUBJECT else Event
        found.append((msgspec.json.decode(row.message, type=kind), row.published_at))
    standing = alarms.c.cleared_at.is_(None)
    raised = database.execute(select(alarms.c.message, alarms.c.published_at).where(standing))
    found += [(msgspec.json.decode(text, type=Alarm), at) for text, at in raised]
    taken = select(actions.c.message, actions.c.time).where(
        actions.c.alarm_id.is_(None) | actions.c.alarm_id.in_(select(alarms.c.alarm_id).where(standing)),
        actions.c.asset.in_(select(assets.c.asset)),
        actions.c.type.not_in(("label", "unlabel")),
    )
    found += [(decode_action(text.encode()), at) for text, at in database.execute(taken)]
    return sorted(found, key=lambda each: each[1])


def filed_up_to(database: Connection) -> float | None:
    """All that was published before this time is in the history."""
    time: float | None = database.scalar(select(progress.c.read_up_to))
    return time


def modes_shown(database: Connection) -> list[tuple[str, str]]:
    """Pairs of an asset and a mode that it has been in."""
    return [(asset, mode) for asset, mode in database.execute(select(modes))]
