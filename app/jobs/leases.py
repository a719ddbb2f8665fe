"""A named right to do some work, which lapses when its holder stops renewing it.

Leases save duplicate effort. Stored results do not rely on them: every write checks its own
premises under a lock.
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
    """Epoch seconds on the one clock that all replicas share."""
    if connection.dialect.name == "sqlite":
        return sa.literal_column("((julianday('now') - 2440587.5) * 86400)", sa.Double)
    return sa.literal_column("date_part('epoch', clock_timestamp())", sa.Double)


def held_leases(connection: sa.Connection) -> set[str]:
    live = sa.select(leases.c.name).where(leases.c.expires_epoch > database_time(connection))
    return set(connection.execute(live).scalars())


def try_writing(context: Context) -> None:
    """Commit a write that leaves nothing behind, or raise the database's error."""
    name = f"probe:{uuid.uuid4().hex}"
    with context.database.write_within(_PROBE_SECONDS) as connection:
        connection.execute(leases.insert(), {"name": name, "holder": name, "expires_epoch": 0})
        connection.execute(leases.delete().filter_by(name=name))


class Lease:
    def __init__(self, context: Context, name: str) -> None:
        self._context, self._name = context, name
        self._holder = uuid.uuid4().hex
        self._seconds = context.settings.lease_seconds
        self._valid_until = 0.0
        self._released = threading.Event()

    def is_lost(self) -> bool:
        return time.monotonic() >= self._valid_until

    def claim(self, connection: sa.Connection) -> bool:
        """Take or renew the lease, unless another holder's is still running."""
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
        """Renew a claimed lease in the background, and release it at the end."""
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
        try:
            yield
        except (sa.exc.SQLAlchemyError, OutdatedRelease) as error:
            log.warning("Lease %s is left to expire: %s", self._name, describe(error))


@contextmanager
def hold(context: Context, name: str) -> Iterator[Lease | None]:
    """The lease, or None if another process has it."""
    lease = Lease(context, name)
    with context.database.write() as connection:
        won = lease.claim(connection)
    if not won:
        yield None
        return
    with lease.kept():
        yield lease
