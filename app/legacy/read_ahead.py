"""1.1's `app.core.read_ahead`, for a program's own queries. The service loads batches by name."""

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
    """One query, as the members of a group ask it in turn.

    It must filter by `instrument_id.in_(OWNERS)`, and have that column among its results.
    A member's rows must not be written before its first turn, unless it then reads `afresh`.
    """

    def __init__(self, query: sa.Select[Any], members: Iterable[int]) -> None:
        self._query, self._yet_to_ask = query, set(members)
        self._asked: set[_Bounds] = set()
        self._answers: dict[_Bounds, dict[int, list[Any]]] = {}

    def rows(self, connection: sa.Connection, owner: int, **bounds: object) -> list[Any]:
        key = tuple(bounds.items())
        if owner in self._yet_to_ask:
            # Only when a second member asks the same is it worth reading for the rest.
            is_shared = key in self._asked and key not in self._answers
            if is_shared and len(self._answers) < _MOST_GROUP_READS:
                self._answers[key] = self._read_for_all(connection, bounds)
            self._asked.add(key)
            if owner in self._answers.get(key, ()):
                self._yet_to_ask.remove(owner)  # whoever asks again may have written in between
                return self._answers[key].pop(owner)
        return self.afresh(connection, owner, **bounds)

    def afresh(self, connection: sa.Connection, owner: int, **bounds: object) -> list[Any]:
        self._yet_to_ask.discard(owner)
        return rows_by_owner(connection, self._query, [owner], **bounds)[owner]

    def _read_for_all(
        self, connection: sa.Connection, bounds: dict[str, object]
    ) -> dict[int, list[Any]]:
        try:
            return rows_by_owner(connection, self._query, self._yet_to_ask, **bounds)
        except Exception as error:
            raise_if_outage(error)
            return {}  # each then reads alone, and a damaged row fails only its owner


@contextmanager
def reading_ahead(connection: sa.Connection, members: Collection[int]) -> Iterator[None]:
    """Within it, each query that goes through `rows_of` is a `ReadAhead` for these instruments."""
    connection.execution_options(**{_OPTION: cache(lambda query: ReadAhead(query, members))})
    try:
        yield
    finally:
        connection.execution_options(**{_OPTION: None})


def rows_of(
    connection: sa.Connection, query: sa.Select[Any], owner: int, **bounds: object
) -> list[Any]:
    shared = connection.get_execution_options().get(_OPTION)
    reader: ReadAhead = shared(query) if shared else ReadAhead(query, ())
    return reader.rows(connection, owner, **bounds)
