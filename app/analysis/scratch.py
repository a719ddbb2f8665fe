"""An installation that lives in memory, and reads no setting of the user's."""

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


class _Shared(sqlite3.Connection):
    def rollback(self) -> None:
        """One connection serves all, and a read that ends must not undo a write around it."""


class _InMemory(Database):
    def __init__(self) -> None:
        self.url, self.is_sqlite = sa.make_url("sqlite://"), True
        options = {"isolation_level": None, "check_same_thread": False, "factory": _Shared}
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
    """With the tables of the modules that have been imported."""
    database = _InMemory()
    metadata.create_all(database.engine)
    return Context(
        Settings.model_construct(), database, system_clock, Calendars(database, system_clock)
    )
