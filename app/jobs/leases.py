"""Provides leases: named locks in the database, which expire unless their holder renews them.

Leases only save duplicate effort. Stored results do not rely on them: every write checks under a
lock that its inputs are unchanged.
"""

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from app.context import Context
from app.core.database import OutdatedRelease, upsert
from app.core.errors import describe
from app.jobs.tables import leases

log = logging.getLogger(__name__)
_PROBE_SECONDS = 3


def database_time(connection: sa.Connection) -> sa.ColumnElement[float]:
    """Return SQL for the time in epoch seconds on the database's clock, which replicas share."""
    if connection.dialect.name == "sqlite":
        return sa.literal_column("((julianday('now') - 2440587.5) * 86400)", sa.Double)
    return sa.literal_column("date_part('epoch', clock_timestamp())", sa.Double)


def held_leases(connection: sa.Connection) -> set[str]:
    """Return the names of the leases that have not expired."""
    live = sa.select(leases.c.name).where(leases.c.expires_epoch > database_time(connection))
    return set(connection.execute(live).scalars())


def try_writing(context: Context) -> None:
    """Check that the database takes writes, by committing a write that leaves nothing behind.

    Raise the database's error if it does not.
    """
    name = f"probe:{uuid.uuid4().hex}"
    with context.database.write_within(_PROBE_SECONDS) as connection:
        connection.execute(leases.insert(), {"name": name, "holder": name, "expires_epoch": 0})
        connection.execute(leases.delete().filter_by(name=name))


class Lease:
    """A named lock in the database, which one holder has until it expires or is released."""

    def __init__(self, context: Context, name: str) -> None:
        self._context, self._name = context, name
        self._holder = uuid.uuid4().hex
        self._seconds = context.settings.lease_seconds
        self._valid_until = 0.0
        self._released = threading.Event()

    def is_lost(self) -> bool:
        """Return whether the lease has expired or was never won, without asking the database."""
        return time.monotonic() >= self._valid_until

    def claim(self, connection: sa.Connection) -> bool:
        """Take or renew the lease, and return True. Return False if another holder has it."""
        asked_at, now = time.monotonic(), database_time(connection)
        values = {"holder": self._holder, "expires_epoch": now + self._seconds}
        free = sa.or_(leases.c.holder == self._holder, leases.c.expires_epoch <= now)
        statement = (
            upsert(connection, leases)
            .values(name=self._name, **values)
            .on_conflict_do_update(index_elements=["name"], set_=values, where=free)
        )
        won = connection.execute(statement.returning(leases.c.name)).first() is not None
        self._valid_until = asked_at + self._seconds if won else 0.0
        return won

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Renew a claimed lease in the background during the `with` block, and then release it."""
        renewer = threading.Thread(target=self._renew, daemon=True)
        renewer.start()
        try:
            yield
        finally:
            self._released.set()
            renewer.join()
            mine = sa.and_(leases.c.name == self._name, leases.c.holder == self._holder)
            with self._best_effort(), self._context.database.write() as connection:
                connection.execute(leases.delete().where(mine))

    def _renew(self) -> None:
        while not self._released.wait(self._seconds / 4):
            with self._best_effort(), self._context.database.write() as connection:
                self.claim(connection)

    @contextmanager
    def _best_effort(self) -> Iterator[None]:
        """Log a database error instead of raising it, since the lease will expire by itself."""
        try:
            yield
        except (sa.exc.SQLAlchemyError, OutdatedRelease) as error:
            log.warning("Lease %s is left to expire: %s", self._name, describe(error))


@contextmanager
def hold(context: Context, name: str) -> Iterator[Lease | None]:
    """Hold the named lease during a `with` block. Yield it, or None if another holder has it."""
    lease = Lease(context, name)
    with context.database.write() as connection:
        won = lease.claim(connection)
    if not won:
        yield None
        return
    with lease.kept():
        yield lease
