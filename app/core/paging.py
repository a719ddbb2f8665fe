"""Splits long lists into pages, and defines the filters that all lists share.

A database list's cursor holds the sort keys of the last row returned (keyset paging).
"""

import base64
import datetime as dt
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.core.database import LARGEST_ID
from app.core.errors import InvalidInput

Item = TypeVar("Item", bound=BaseModel)
LARGEST_PAGE = 10_000


class Page(BaseModel, Generic[Item]):
    """One page of a list, with the cursor that fetches the next page."""

    items: list[Item]
    next_cursor: str | None = Field(None, description="Pass as `cursor` for the next page.")


@dataclass(frozen=True)
class Selection:
    """The filters, page size and cursor of a request for a list.

    `first` and `last` are inclusive dates, and `limit` is the most items on a page.
    """

    symbol: str | None = None
    first: dt.date | None = None
    last: dt.date | None = None
    limit: int = 100
    cursor: str | None = None
    tag: str | None = None

    def dates(self, column: sa.ColumnElement[dt.date]) -> list[sa.ColumnElement[bool]]:
        """Return the SQL conditions that keep a date column within this selection's dates."""
        after = [column >= self.first] if self.first else []
        return after + ([column <= self.last] if self.last else [])

    def moments(self, column: sa.ColumnElement[dt.datetime]) -> list[sa.ColumnElement[bool]]:
        """Return the SQL conditions that keep a datetime column between `first` and `last`.

        Both dates count as whole days in UTC.
        """
        return [
            column.between(
                dt.datetime.combine(self.first or dt.date(1970, 1, 1), dt.time.min, dt.UTC),
                dt.datetime.combine(self.last or dt.date(9000, 1, 1), dt.time.max, dt.UTC),
            )
        ]


def fetch_page(
    connection: sa.Connection,
    query: sa.Select[Any],
    keys: Sequence[sa.ColumnElement[Any]],
    selection: Selection,
    *,
    descending: bool = False,
) -> tuple[list[dict[str, Any]], str | None]:
    """Return one page of a query's rows, and the next page's cursor or None if there is no more.

    The rows are sorted by the columns `keys`, which must be selected and together be unique.
    """
    if selection.cursor:
        position, last = sa.tuple_(*keys), _decode(selection.cursor, keys)
        query = query.where(position < last if descending else position > last)
    query = query.order_by(*(key.desc() if descending else key for key in keys))
    result = connection.execute(query.limit(selection.limit + 1))
    names = [str(name) for name in result.keys()]  # noqa: SIM118 (not a mapping)
    rows = result.all()
    cursor = None
    if len(rows) > selection.limit:
        rows = rows[:-1]
        values = json.dumps([rows[-1]._mapping[key] for key in keys], default=str)
        cursor = base64.urlsafe_b64encode(values.encode()).decode().rstrip("=")
    return [dict(zip(names, row, strict=True)) for row in rows], cursor


def page_of(items: Sequence[Item], selection: Selection) -> Page[Item]:
    """Return one page of a list that is in memory. The cursor is an offset into the list."""
    cursor = selection.cursor or "0"
    if not (cursor.isascii() and cursor.isdecimal() and len(cursor) < 10):
        raise InvalidInput("cursor is not one that this list gave out.")
    stop = int(cursor) + selection.limit
    following = str(stop) if stop < len(items) else None
    return Page(items=list(items[int(cursor) : stop]), next_cursor=following)


def every_item(read: Callable[[Selection], Page[Item]], selection: Selection) -> Iterator[Item]:
    """Yield all the items of a paged list, by calling `read` for one page after another."""
    selection = replace(selection, limit=LARGEST_PAGE)
    while True:
        page = read(selection)
        yield from page.items
        if page.next_cursor is None:
            return
        selection = replace(selection, cursor=page.next_cursor)


def _decode(cursor: str, keys: Sequence[sa.ColumnElement[Any]]) -> sa.Tuple:
    """Return the sort keys that a cursor holds as a SQL tuple, or raise `InvalidInput`."""
    try:
        values = json.loads(base64.urlsafe_b64decode(cursor + "=="))
        return sa.tuple_(*(_literal(value, key) for value, key in zip(values, keys, strict=True)))
    except (ValueError, TypeError, RecursionError):
        raise InvalidInput("cursor is not one that this list gave out.") from None


def _literal(value: Any, key: sa.ColumnElement[Any]) -> sa.BindParameter[Any]:
    """Return one value from a cursor as a SQL parameter for the column `key`.

    Raise ValueError or TypeError if the column could not hold the value.
    """
    kind = key.type.python_type
    if kind is dt.date:
        value = dt.date.fromisoformat(value)
    elif type(value) is not kind:
        raise ValueError(value)
    else:
        is_storable = value.isprintable() if kind is str else abs(value) <= LARGEST_ID
        if not is_storable:
            raise ValueError(value)
    return sa.literal(value, key.type)
