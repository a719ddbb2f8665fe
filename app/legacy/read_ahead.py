"""Keeps release 1.1's `app.core.read_ahead`, which batches a query over many instruments.

Only users' programs call it. The service reads its batches explicitly, with `app.core.batches`.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import sqlalchemy as sa

from app.core.batches import rows_by_owner
from app.core.database import raise_if_outage

_MOST_GROUP_READS = 4  # of one query: enough for a few calendars
_OPTION = "read_ahead"

_Bounds = tuple[tuple[str, object], ...]


class ReadAhead:
    """A cache that runs one query for a whole group of instruments, instead of once for each.

    The query must filter by `instrument_id.in_(OWNERS)`, and select that column. If you change an
    instrument's rows before first reading them with `rows`, the cache may be stale, so read them
    with `afresh` instead.
    """

    def __init__(self, query: sa.Select[Any], members: Iterable[int]) -> None:
        self._query, self._unserved = query, set(members)
        self._seen_bounds: set[_Bounds] = set()
        self._prefetched: dict[_Bounds, dict[int, list[Any]]] = {}

    def rows(self, connection: sa.Connection, owner: int, **bounds: object) -> list[Any]:
        """Return the query's rows for the instrument id `owner`, from the cache if they are in it.

        `bounds` are the query's other parameters.
        """
        key = tuple(bounds.items())
        if owner in self._unserved:
            # Reading for the whole group pays only once a second member uses the same bounds.
            is_shared = key in self._seen_bounds and key not in self._prefetched
            if is_shared and len(self._prefetched) < _MOST_GROUP_READS:
                self._prefetched[key] = self._read_for_all(connection, bounds)
            self._seen_bounds.add(key)
            if owner in self._prefetched.get(key, ()):
                self._unserved.remove(owner)  # its rows may be written before its next call
                return self._prefetched[key].pop(owner)
        return self.afresh(connection, owner, **bounds)

    def afresh(self, connection: sa.Connection, owner: int, **bounds: object) -> list[Any]:
        """Return the query's rows for the instrument id `owner`, bypassing the cache."""
        self._unserved.discard(owner)
        return rows_by_owner(connection, self._query, [owner], **bounds)[owner]

    def _read_for_all(
        self, connection: sa.Connection, bounds: dict[str, object]
    ) -> dict[int, list[Any]]:
        try:
            return rows_by_owner(connection, self._query, self._unserved, **bounds)
        except Exception as error:
            raise_if_outage(error)
            return {}  # each then reads alone, and a damaged row fails only its owner


@contextmanager
def reading_ahead(connection: sa.Connection, members: Collection[int]) -> Iterator[None]:
    """Make `rows_of` batch its queries for the instrument ids `members`, within a `with` block."""
    connection.execution_options(**{_OPTION: cache(lambda query: ReadAhead(query, members))})
    try:
        yield
    finally:
        connection.execution_options(**{_OPTION: None})


def rows_of(
    connection: sa.Connection, query: sa.Select[Any], owner: int, **bounds: object
) -> list[Any]:
    """Return a query's rows for the instrument id `owner`. `bounds` are its other parameters.

    Inside a `with reading_ahead(...)` block, the rows may come from one query for many instruments.
    """
    shared = connection.get_execution_options().get(_OPTION)
    reader: ReadAhead = shared(query) if shared else ReadAhead(query, ())
    return reader.rows(connection, owner, **bounds)
