"""The database of the history: SQLite or PostgreSQL, with its tables brought up to date."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, inspect, make_url, text
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DataError, DBAPIError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError

from modewatch.online.history.tables import METADATA, progress
from modewatch_schemas.errors import InputError, quote

VERSION_TABLE = "modewatch_version"

_MIGRATIONS = Path(__file__).with_name("migrations")
_FORMS = "give sqlite:///FILE or postgresql://USER@HOST/DATABASE"
_MIGRATION_LOCK = 0x6D6F6465
_PATIENCE = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 2,
    "tcp_user_timeout": 20_000,
}
"""So that a server which vanished is noticed within half a minute."""
_migrating = threading.Lock()
"""Alembic keeps its context in a global."""


class StoreDownError(InputError):
    """The database cannot be used now, and may be later."""


class Store:
    """Connects on first use. With `read_only` it makes no file and no table."""

    def __init__(self, url: str, *, read_only: bool = False) -> None:
        parsed = _parse(url)
        self.name = str(parsed.set(drivername=parsed.get_backend_name(), query={}))
        """Without the password."""
        self._read_only, self._ready = read_only, False
        self._engine = _sqlite(parsed, read_only) if parsed.drivername == "sqlite" else _postgresql(parsed)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """One consistent view of all tables."""
        with self._connected() as database:
            if database.dialect.name == "sqlite":
                database.exec_driver_sql("BEGIN")
            else:
                database.execution_options(isolation_level="REPEATABLE READ")
            yield database

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction that no other writer shares, be it in another process."""
        with self._connected() as database, database.begin():
            database.execute(progress.update().values(id=progress.c.id))
            yield database

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _connected(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as database:
                if not self._ready:
                    with _migrating, database.begin():
                        self._bring_up_to_date(database)
                    self._ready = True
                yield database
        except DataError:
            raise
        except (DBAPIError, PoolTimeoutError) as error:
            self._ready = False
            why = str(getattr(error, "orig", error)).strip().partition("\n")[0][:300]
            raise StoreDownError(f"the store {self.name} cannot be used: {why}") from None

    def _bring_up_to_date(self, database: Connection) -> None:
        config = Config(attributes={"connection": database})
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
        if _version(database) == known[0]:
            return
        if database.dialect.name == "sqlite":
            database.exec_driver_sql("BEGIN IMMEDIATE")
        else:
            database.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
        if (version := _version(database)) is not None and version not in known:
            raise InputError(
                f"the store {self.name} has version {quote(version)}, and this release reads up to "
                f"{known[0]}; upgrade modewatch"
            )
        if version is None and self._read_only:
            raise InputError(f"the store {self.name} holds no history; `modewatch view --store` writes it")
        if version is None and (taken := sorted({*inspect(database).get_table_names()} & {*METADATA.tables})):
            raise InputError(
                f"the store {self.name} has another program's table {taken[0]}; give it a database of its own"
            )
        command.upgrade(config, "head")


def upsert(database: Connection, table: Table) -> Any:
    """An insert that has `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return sqlite.insert(table) if database.dialect.name == "sqlite" else postgresql.insert(table)


def replace_rows(database: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    if rows:
        insert, key = upsert(database, table), table.primary_key.columns.keys()
        rest = {name: insert.excluded[name] for name in rows[0] if name not in key}
        database.execute(insert.on_conflict_do_update(index_elements=key, set_=rest), rows)


def _version(database: Connection) -> str | None:
    return MigrationContext.configure(database, opts={"version_table": VERSION_TABLE}).get_current_revision()


def _parse(url: str) -> URL:
    """No message repeats the text, which may hold a password."""
    try:
        parsed = make_url(url)
    except (ArgumentError, ValueError):
        raise InputError(f"--store is not the address of a database; {_FORMS}") from None
    if parsed.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
        if "@" in f"{parsed.host}{parsed.database}":
            raise InputError("--store: write an @ in the password as %40, or put the password in PGPASSWORD")
        return parsed.set(drivername="postgresql+psycopg")
    if parsed.drivername != "sqlite" or parsed.host or parsed.database in (None, "", ":memory:"):
        raise InputError(f"--store names no SQLite file and no PostgreSQL database; {_FORMS}")
    return parsed.set(query={})


def _sqlite(url: URL, read_only: bool) -> Engine:
    path = Path(url.database or "")
    if read_only and not path.is_file():
        raise InputError(f"--store: {path} does not exist; an absolute path takes four slashes")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(
            f"--store: {path}: name a file in a folder that exists; an absolute path takes four slashes"
        )
    if path.is_file():
        with path.open("rb") as file:
            if file.read(16) not in (b"", b"SQLite format 3\0"):
                raise InputError(f"--store: {path} is not an SQLite database; name another file")
    engine = create_engine(url, connect_args={"timeout": 10})

    @event.listens_for(engine, "connect")
    def set_up(connection: Any, _: object) -> None:
        # Readers then never wait for the writer. What a power cut undoes is read again from Kafka.
        if not read_only:
            connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=NORMAL")

    return engine


def _postgresql(url: URL) -> Engine:
    patience = {key: value for key, value in _PATIENCE.items() if key not in url.query}
    # A prepared plan would not see which partial index fits its parameters.
    settings = {**patience, "prepare_threshold": None, "client_encoding": "utf8"}
    return create_engine(url, connect_args=settings, pool_pre_ping=True, pool_timeout=5)
