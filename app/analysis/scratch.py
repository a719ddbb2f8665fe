"""Sets up a throwaway Rangewatch database in memory, without reading the user's settings."""

import sqlite3
import weakref
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from app.context import Context
from app.core.clock import system_clock
from app.core.database import Database, metadata
from app.core.settings import Settings
from app.markets.calendars import Calendars


class _SharedConnection(sqlite3.Connection):
    """A SQLite connection that all readers and writers share, and that ignores `rollback()`."""

    def rollback(self) -> None:
        """Do nothing, as a reader's rollback on this shared connection would undo an open write."""


class _InMemoryDatabase(Database):
    """A SQLite database that lives in memory, on a single connection."""

    def __init__(self) -> None:
        self.url, self.is_sqlite = sa.make_url("sqlite://"), True
        options = {
            "isolation_level": None,
            "check_same_thread": False,
            "factory": _SharedConnection,
        }
        self.engine = sa.create_engine(self.url, poolclass=sa.StaticPool, connect_args=options)
        weakref.finalize(self, self.engine.dispose)

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN")
            try:
                yield connection
            except BaseException:
                connection.exec_driver_sql("ROLLBACK")
                raise
            connection.exec_driver_sql("COMMIT")


def scratch_context() -> Context:
    """Return a context with default settings and a new, empty database in memory.

    Only tables whose modules have already been imported are created.
    """
    database = _InMemoryDatabase()
    metadata.create_all(database.engine)
    return Context(
        Settings.model_construct(), database, system_clock, Calendars(database, system_clock)
    )
