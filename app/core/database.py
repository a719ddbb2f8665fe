"""The engine, transactions and column types, alike on SQLite and PostgreSQL."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from datetime import UTC, datetime
from importlib import import_module
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa

from app.core.errors import InvalidInput, Unavailable

if TYPE_CHECKING:
    from sqlalchemy.dialects import postgresql, sqlite

metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    }
)

Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
LARGEST_ID = 2**63 - 1
_SQLITE_WAIT_SECONDS = 600  # a writer queues behind the largest import rather than failing
_SQLITE_OPTIONS = {"isolation_level": None, "timeout": _SQLITE_WAIT_SECONDS}
_POSTGRESQL_OPTIONS = {
    "autocommit": True,
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "tcp_user_timeout": 60_000,
}
# A frozen replica must not hold its row locks for ever. LOCAL, as a pooler shares its sessions.
_BEGIN_POSTGRESQL = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '5min'"


class OutdatedRelease(Unavailable):
    """A newer release has migrated the database since this process started."""


OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError, OutdatedRelease)


class Moment(sa.TypeDecorator[datetime]):
    """An aware datetime, stored and returned in UTC."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def owned_by(target: str, name: str, *, primary_key: bool = False) -> sa.Column[int]:
    """A reference to a row whose deletion takes this one with it."""
    key = sa.ForeignKey(f"{target}.id", ondelete="CASCADE")
    return sa.Column(name, Id, key, nullable=False, primary_key=primary_key)


class Database:
    def __init__(self, url: str) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        # Both drivers are in autocommit: a read is one round trip, and `write` begins for itself.
        self.engine = sa.create_engine(
            self.url,
            pool_size=10,
            max_overflow=50,
            pool_use_lifo=True,
            pool_pre_ping=not self.is_sqlite,
            connect_args=_SQLITE_OPTIONS if self.is_sqlite else _POSTGRESQL_OPTIONS,
        )
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _prepare_sqlite)
        else:
            sa.event.listen(self.engine, "connect", _prepare_postgresql)
            sa.event.listen(self.engine, "before_cursor_execute", _choose_result_format)
        # SQLite's own wait for the write lock sleeps and polls. Threads queue here instead.
        self._turn = threading.Lock()
        self.schema: str | None = None  # once it is migrated: the only one that we may write to

    def read(self) -> sa.Connection:
        return self.engine.connect()

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction. On SQLite it takes the write lock at once, as FOR UPDATE would."""
        with self._turn if self.is_sqlite else nullcontext(), self.engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _BEGIN_POSTGRESQL)
            self.check_schema(connection)
            yield connection

    @contextmanager
    def write_within(self, seconds: float) -> Iterator[sa.Connection]:
        """Open a transaction that fails, where `write` would wait, after so many seconds."""
        milliseconds = int(1000 * seconds)
        with ExitStack() as stack:
            if self.is_sqlite:
                if not self._turn.acquire(timeout=seconds):
                    raise sa.exc.TimeoutError("The database is locked.")
                stack.callback(self._turn.release)
            connection = stack.enter_context(self.engine.begin())
            if self.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {milliseconds}")
                usual = f"PRAGMA busy_timeout = {1000 * _SQLITE_WAIT_SECONDS}"
                stack.callback(connection.exec_driver_sql, usual)
            limit = f"{_BEGIN_POSTGRESQL}; SET LOCAL statement_timeout = {milliseconds}"
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else limit)
            yield connection

    def check_schema(self, connection: sa.Connection) -> None:
        """Refuse to go on if a newer release has migrated the database, whose results we
        would undo.
        """
        if self.schema is None:
            return
        found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        if found != self.schema:
            raise OutdatedRelease(
                f"The database now has schema {found!r}, and this release knows only up to "
                f"{self.schema}. This process stops. Upgrade Rangewatch here too."
            )

    def close(self) -> None:
        self.engine.dispose()


def raise_if_outage(error: Exception) -> None:
    """For code that spares the rest when one item fails: an outage is no item's fault."""
    if isinstance(error, OUTAGES):
        raise error


def upsert(connection: sa.Connection, table: sa.Table) -> "postgresql.Insert | sqlite.Insert":
    """An INSERT that takes ON CONFLICT."""
    dialect = import_module(f"sqlalchemy.dialects.{connection.dialect.name}")
    insert: postgresql.Insert | sqlite.Insert = dialect.insert(table)
    return insert


def _parse_url(text: str) -> sa.URL:
    remedy = "RANGEWATCH_DATABASE_URL must be sqlite:///FILE or postgresql://USER@HOST/NAME."
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise InvalidInput(remedy) from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url.set(drivername="sqlite")
    raise InvalidInput(remedy)


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    # An alert that was sent must survive a power cut, or it would be raised and sent again.
    connection.execute("PRAGMA synchronous = FULL")


def _prepare_postgresql(connection: Any, _record: object) -> None:
    # A pooler makes up the process id that it greets us with.
    (server_process,) = connection.execute("SELECT pg_backend_pid()").fetchone()
    if server_process == connection.info.backend_pid:
        connection.execute("SET TIME ZONE 'UTC'")
    else:
        connection.prepare_threshold = None  # the next statement may reach another session


def _choose_result_format(
    _connection: object, cursor: Any, _statement: str, _values: object, context: Any, _many: bool
) -> None:
    # As text, bytes travel in hex, which takes longer than the rest of the query.
    if context is not None and context.execution_options.get("binary_results"):
        cursor.format = 1
