"""Caches built calendars in the database, as building one takes about a second.

Only read-only commands use these copies. No verdict is ever made from one.
"""

import datetime as dt
import hashlib
import io
from importlib.metadata import version
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa

from app import __version__
from app.core.database import Database, upsert
from app.markets.calendar import Calendar
from app.markets.tables import calendar_copies as copies

_ARRAYS = ("days", "opens", "break_starts", "break_ends", "closes", "open_minutes", "special")


def load_copy(database: Database, name: str, inputs: object) -> Calendar | None:
    """Return the stored copy of the calendar called `name`, or None if there is no current copy.

    A copy is current if it was built from the same `inputs`, by the same versions of this program
    and of the calendar libraries.
    """
    with database.read() as connection:
        query = sa.select(copies.c.content).filter_by(calendar=name, built_from=_digest(inputs))
        content = connection.execute(query).scalar()
    if content is None:
        return None
    with np.load(io.BytesIO(content)) as stored:
        zone, published_until, signature = stored["texts"].tolist()
        return Calendar(
            name=name,
            zone=ZoneInfo(zone),
            published_until=dt.date.fromisoformat(published_until),
            signature=signature,
            **{array: stored[array] for array in _ARRAYS},
        )


def save_copy(database: Database, calendar: Calendar, inputs: object) -> None:
    """Store a copy of a calendar built from `inputs`, unless the same copy is already stored."""
    stored = load_copy(database, calendar.name, inputs)
    arrays = {array: getattr(calendar, array) for array in _ARRAYS}
    if stored and all(
        np.array_equal(getattr(stored, name), column) for name, column in arrays.items()
    ):
        return
    texts = [calendar.zone.key, calendar.published_until.isoformat(), calendar.signature]
    np.savez(stream := io.BytesIO(), texts=np.array(texts), **arrays)
    values = {"built_from": _digest(inputs), "content": stream.getvalue()}
    with database.write() as connection:
        insert = upsert(connection, copies).values(calendar=calendar.name, **values)
        connection.execute(insert.on_conflict_do_update(index_elements=["calendar"], set_=values))


def _digest(inputs: object) -> str:
    """Return a hash of a calendar's inputs and of the versions of the code that builds it."""
    everything = repr((inputs, __version__, version("exchange_calendars"), version("holidays")))
    return hashlib.sha256(everything.encode()).hexdigest()
