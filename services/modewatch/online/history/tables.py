"""The tables of the history. A change here needs a migration. Times are the asset's, in seconds."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
    TypeDecorator,
    text,
)

METADATA = MetaData()

ESTIMATE_SUBJECT = "estimate"
"""In the table `newest`. The other subjects are those of events."""


class Words(TypeDecorator[str]):
    """Text without the one character that PostgreSQL refuses."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: object) -> str | None:
        return value and storable(value)


def storable(name: str) -> str:
    return name.replace("\0", "\ufffd")


def _key(name: str, kind: Any = Words) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _given(name: str, kind: Any = Words) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _where(condition: str) -> dict[str, Any]:
    return {"sqlite_where": text(condition), "postgresql_where": text(condition)}


# One row, which writers lock. All that was published before `read_up_to` has been filed.
progress = Table("progress", METADATA, _key("id", Integer), Column("read_up_to", Double))

offsets = Table(
    "offsets",
    METADATA,
    _key("topic"),
    _key("part", Integer),
    _given("next_offset", BigInteger),
    _given("published_at", Double),
)

# An asset's span is `first_time` to `last_time`. Its first stay and its open one are here, not in `stays`.
# `part` is the partition of its estimates.
assets = Table(
    "assets",
    METADATA,
    _key("asset"),
    Column("part", Integer),
    Column("model", Words),
    Column("model_since", Double),
    Column("first_time", Double),
    Column("first_mode", Words),
    Column("first_switch", Double),
    Column("mode", Words),
    Column("since", Double),
    _given("entered", Boolean),
    _given("stays", BigInteger),
    Column("last_estimate", Double),
    Column("last_event", Double),
    Column("last_time", Double),
    Column("alarms_lost_at", Double),
    _given("published_at", Double),
)

events = Table(
    "events",
    METADATA,
    _key("asset"),
    _key("time", Double),
    _key("id"),
    _given("type"),
    _given("published_at", Double),
    _given("message", Text),
)

stays = Table(
    "stays",
    METADATA,
    _key("asset"),
    _key("ended", Double),
    _key("number", BigInteger),
    _given("started", Double),
    _given("mode"),
    _given("entered", Boolean),
    # An asset's rows lie far apart in the table, so usage is summed from the index alone.
    PrimaryKeyConstraint("asset", "ended", "number", postgresql_include=["started", "mode", "entered"]),
    sqlite_with_rowid=False,
)

# Those that each asset has been in, so that a mode keeps its colour however long ago it showed.
modes = Table("modes", METADATA, _key("asset"), _key("mode"))

unwatched = Table(
    "unwatched", METADATA, _key("asset"), _key("started", Double), _key("cause"), Column("ended", Double)
)

disagreements = Table(
    "disagreements",
    METADATA,
    _key("asset"),
    _key("started", Double),
    _key("source"),
    Column("ended", Double),
    _given("mode"),
    _given("other"),
    Column("model", Words),
    Column("candidate", Words),
    Index("disagreements_by_time", "started"),
)

# `message` is the newest that said that the alarm is up, and `clearing` the one that ended it.
alarms = Table(
    "alarms",
    METADATA,
    _key("alarm_id"),
    _given("asset"),
    _given("rule"),
    _given("channel"),
    _given("severity"),
    _given("summary"),
    _given("raised_at", Double),
    Column("cleared_at", Double),
    Column("suppressed", Words),
    _given("revision", BigInteger),
    _given("published_at", Double),
    _given("message", Text),
    Column("clearing", Text),
    Index("alarms_by_asset", "asset", "raised_at"),
    Index("alarms_above_info", "raised_at", **_where("severity <> 'info'")),
    Index("alarms_standing", "asset", **_where("cleared_at IS NULL")),
)

actions = Table(
    "actions",
    METADATA,
    _key("id"),
    _given("time", Double),
    _given("type"),
    _given("asset"),
    _given("user_name"),
    Column("alarm_id", Words),
    Column("verdict", Boolean),
    _given("comment"),
    _given("message", Text),
    Index("actions_by_time", "time"),
    Index("actions_by_alarm", "alarm_id"),
    Index("actions_by_type", "type", "asset"),
)

# The first estimate of each slot of time. `slot` is where that begins.
estimates = Table("estimates", METADATA, _key("asset"), _key("slot", Double), _given("message", Text))

levels = Table(
    "levels",
    METADATA,
    _key("asset"),
    _key("mode"),
    _key("channel"),
    _key("hour", BigInteger),
    _given("readings", Integer),
    _given("total", Double),
    sqlite_with_rowid=False,
)

# The newest message on each subject that the live page shows, so that it starts where it stopped.
newest = Table(
    "newest",
    METADATA,
    _key("asset"),
    _key("subject"),
    _given("published_at", Double),
    _given("message", Text),
)

# `part` and `window_offset` say where in Kafka the signals are. They are fetched again at `due_at`.
evidence = Table(
    "evidence",
    METADATA,
    _key("alarm_id"),
    _given("part", Integer),
    Column("window_offset", BigInteger),
    Column("due_at", Double),
    Column("content", LargeBinary),
    Index("evidence_due", "due_at", **_where("due_at IS NOT NULL")),
)

# Raw signals round labels and stays in `unknown`, from `started` up to `ended`. An asset's do not overlap.
excerpts = Table(
    "excerpts",
    METADATA,
    _key("asset"),
    _key("started", Double),
    _given("ended", Double),
    _given("readings", Integer),
    _given("content", LargeBinary),
)

# The excerpts that are still to be fetched: for a label, or with no `label_id` for a stay in `unknown`.
wanted = Table(
    "wanted",
    METADATA,
    _key("asset"),
    _key("started", Double),
    _key("label_id"),
    Column("fetched_to", Double),
    _given("published_at", Double),
    _given("due_at", Double),
    Index("wanted_due", "due_at"),
)
