"""Version 1: the first tables. They are spelt out here, so that they do not follow the code."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Text, text

revision = "1"
down_revision = None


def _table(
    name: str, key: dict[str, Any], given: dict[str, Any], optional: dict[str, Any], **options: Any
) -> None:
    op.create_table(
        name,
        *(Column(column, kind, primary_key=True, autoincrement=False) for column, kind in key.items()),
        *(Column(column, kind, nullable=False) for column, kind in given.items()),
        *(Column(column, kind) for column, kind in optional.items()),
        **options,
    )


def _partial_index(name: str, table: str, column: str, condition: str) -> None:
    op.create_index(name, table, [column], sqlite_where=text(condition), postgresql_where=text(condition))


def _all(kind: Any, names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), kind)


def upgrade() -> None:
    published = {"published_at": Double, "message": Text}
    _table("progress", {"id": Integer}, {}, {"read_up_to": Double})
    op.execute("INSERT INTO progress (id) VALUES (1)")
    _table(
        "offsets", {"topic": Text, "part": Integer}, {"next_offset": BigInteger, "published_at": Double}, {}
    )
    _table(
        "assets",
        {"asset": Text},
        {"entered": Boolean, "stays": BigInteger, "published_at": Double},
        _all(Text, "model first_mode mode")
        | {"part": Integer, "model_since": Double}
        | _all(Double, "first_time first_switch since last_estimate last_event last_time alarms_lost_at"),
    )
    _table("events", {"asset": Text, "time": Double, "id": Text}, {"type": Text} | published, {})
    _table(
        "stays",
        {"asset": Text, "ended": Double, "number": BigInteger},
        {"started": Double, "mode": Text, "entered": Boolean},
        {},
        sqlite_with_rowid=False,
    )
    if op.get_bind().dialect.name == "postgresql":
        op.drop_constraint("stays_pkey", "stays")
        op.execute(
            "ALTER TABLE stays ADD PRIMARY KEY (asset, ended, number) INCLUDE (started, mode, entered)"
        )
    _table("modes", _all(Text, "asset mode"), {}, {})
    _table("unwatched", {"asset": Text, "started": Double, "cause": Text}, {}, {"ended": Double})
    _table(
        "disagreements",
        {"asset": Text, "started": Double, "source": Text},
        _all(Text, "mode other"),
        {"ended": Double} | _all(Text, "model candidate"),
    )
    op.create_index("disagreements_by_time", "disagreements", ["started"])
    _table(
        "alarms",
        {"alarm_id": Text},
        _all(Text, "asset rule channel severity summary")
        | {"raised_at": Double, "revision": BigInteger}
        | published,
        {"cleared_at": Double, "suppressed": Text, "clearing": Text},
    )
    op.create_index("alarms_by_asset", "alarms", ["asset", "raised_at"])
    _partial_index("alarms_above_info", "alarms", "raised_at", "severity <> 'info'")
    _partial_index("alarms_standing", "alarms", "asset", "cleared_at IS NULL")
    _table(
        "actions",
        {"id": Text},
        {"time": Double} | _all(Text, "type asset user_name comment message"),
        {"alarm_id": Text, "verdict": Boolean},
    )
    op.create_index("actions_by_time", "actions", ["time"])
    op.create_index("actions_by_alarm", "actions", ["alarm_id"])
    op.create_index("actions_by_type", "actions", ["type", "asset"])
    _table("estimates", {"asset": Text, "slot": Double}, {"message": Text}, {})
    _table(
        "levels",
        _all(Text, "asset mode channel") | {"hour": BigInteger},
        {"readings": Integer, "total": Double},
        {},
        sqlite_with_rowid=False,
    )
    _table("newest", _all(Text, "asset subject"), published, {})
    _table(
        "evidence",
        {"alarm_id": Text},
        {"part": Integer},
        {"window_offset": BigInteger, "due_at": Double, "content": LargeBinary},
    )
    _partial_index("evidence_due", "evidence", "due_at", "due_at IS NOT NULL")
    _table(
        "excerpts",
        {"asset": Text, "started": Double},
        {"ended": Double, "readings": Integer, "content": LargeBinary},
        {},
    )
    _table(
        "wanted",
        {"asset": Text, "started": Double, "label_id": Text},
        _all(Double, "published_at due_at"),
        {"fetched_to": Double},
    )
    op.create_index("wanted_due", "wanted", ["due_at"])
