"""Provides connections, transactions and column types that work on SQLite and PostgreSQL."""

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
    """The error raised when a newer release has migrated the database under a running process."""


OUTAGES = (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError, OutdatedRelease)


class Moment(sa.TypeDecorator[datetime]):
    """A column type for datetimes with a time zone, which are stored and returned in UTC."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: sa.Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def owned_by(target: str, name: str, *, primary_key: bool = False) -> sa.Column[int]:
    """Return a foreign key column, called `name`, that refers to the table `target`.

    Deleting a row of `target` also deletes the rows that refer to it.
    """
    key = sa.ForeignKey(f"{target}.id", ondelete="CASCADE")
    return sa.Column(name, Id, key, nullable=False, primary_key=primary_key)


class Database:
    """A pool of connections to a SQLite or PostgreSQL database, for reads and transactions."""

    def __init__(self, url: str) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        # Both drivers use autocommit, so that a read is one round trip. `write` sends BEGIN itself.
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
        self._write_lock = threading.Lock()
        self.schema: str | None = None  # set by `migrate`: the only revision we may write to

    def read(self) -> sa.Connection:
        """Return a connection for reading, on which each statement runs without a transaction."""
        return self.engine.connect()

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """Open a transaction, which commits at the end of the `with` block.

        On SQLite, which cannot lock single rows, it takes the database's write lock at once. It
        raises `OutdatedRelease` if a newer release has migrated the database.
        """
        with (
            self._write_lock if self.is_sqlite else nullcontext(),
            self.engine.begin() as connection,
        ):
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _BEGIN_POSTGRESQL)
            self.check_schema(connection)
            yield connection

    @contextmanager
    def write_within(self, seconds: float) -> Iterator[sa.Connection]:
        """Open a transaction that fails if it has to wait over `seconds` for the database.

        Unlike `write`, it does not check the schema's version.
        """
        milliseconds = int(1000 * seconds)
        with ExitStack() as stack:
            if self.is_sqlite:
                if not self._write_lock.acquire(timeout=seconds):
                    raise sa.exc.TimeoutError("The database is locked.")
                stack.callback(self._write_lock.release)
            connection = stack.enter_context(self.engine.begin())
            if self.is_sqlite:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {milliseconds}")
                restore_timeout = f"PRAGMA busy_timeout = {1000 * _SQLITE_WAIT_SECONDS}"
                stack.callback(connection.exec_driver_sql, restore_timeout)
            begin_with_timeout = (
                f"{_BEGIN_POSTGRESQL}; SET LOCAL statement_timeout = {milliseconds}"
            )
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else begin_with_timeout)
            yield connection

    def check_schema(self, connection: sa.Connection) -> None:
        """Raise `OutdatedRelease` if a newer release has migrated the database.

        If this older process went on, it would undo the newer release's results.
        """
        if self.schema is None:
            return
        revision = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        if revision != self.schema:
            raise OutdatedRelease(
                f"The database now has schema {revision!r}, and this release knows only up to "
                f"{self.schema}. This process stops. Upgrade Rangewatch here too."
            )

    def close(self) -> None:
        self.engine.dispose()


def raise_if_outage(error: Exception) -> None:
    """Raise the error again if it means that the whole database is unavailable.

    Call this where one item's failure is recorded and the others go on: an outage is not the fault
    of the item that met it.
    """
    if isinstance(error, OUTAGES):
        raise error


def upsert(connection: sa.Connection, table: sa.Table) -> "postgresql.Insert | sqlite.Insert":
    """Return an INSERT into the table that supports ON CONFLICT, in the connection's dialect."""
    dialect = import_module(f"sqlalchemy.dialects.{connection.dialect.name}")
    insert: postgresql.Insert | sqlite.Insert = dialect.insert(table)
    return insert


def _parse_url(text: str) -> sa.URL:
    """Parse a database URL and choose its driver. Only PostgreSQL and SQLite files are accepted."""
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
    """Set a new PostgreSQL connection's time zone to UTC.

    Behind a pooler such as PgBouncer, which shares sessions, turn off prepared statements instead.
    """
    # A pooler such as PgBouncer reports a made-up process id on connecting, which gives it away.
    (server_process,) = connection.execute("SELECT pg_backend_pid()").fetchone()
    if server_process == connection.info.backend_pid:
        connection.execute("SET TIME ZONE 'UTC'")
    else:
        connection.prepare_threshold = None  # the next statement may reach another session


def _choose_result_format(
    _connection: object, cursor: Any, _statement: str, _values: object, context: Any, _many: bool
) -> None:
    """Ask PostgreSQL for binary results if the query has the option `binary_results`."""
    # As text, bytes travel in hex, which takes longer than the rest of the query.
    if context is not None and context.execution_options.get("binary_results"):
        cursor.format = 1
