"""Reads the rows of many instruments in one query.

After a close, every instrument needs rows of the same days, so this saves many round trips.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

# A query's placeholder for the ids of the instruments whose rows are wanted.
OWNERS: sa.BindParameter[Sequence[int]] = sa.bindparam("owners", expanding=True)
FEW_DAYS = 5  # the most days of bars to read for a whole group at once, which bounds memory


def rows_by_owner(
    connection: sa.Connection, query: sa.Select[Any], owners: Iterable[int], **bounds: object
) -> dict[int, list[Any]]:
    """Run a query once for all the instrument ids in `owners`, and return its rows by id.

    The query must filter by `instrument_id.in_(OWNERS)`, and select that column. `bounds` are its
    other parameters. An instrument without rows gets an empty list.
    """
    rows: dict[int, list[Any]] = {owner: [] for owner in owners}
    if rows:
        for row in connection.execute(query, {"owners": sorted(rows), **bounds}).all():
            rows[row.instrument_id].append(row)
    return rows
