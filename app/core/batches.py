"""Reads for many instruments in one round trip, as a close asks them all about the same days."""

from collections.abc import Iterable, Sequence
from typing import Any

import sqlalchemy as sa

OWNERS: sa.BindParameter[Sequence[int]] = sa.bindparam("owners", expanding=True)
FEW_DAYS = 5  # no more days' bars are read for a whole group, which bounds memory


def rows_by_owner(
    connection: sa.Connection, query: sa.Select[Any], owners: Iterable[int], **bounds: object
) -> dict[int, list[Any]]:
    """The query must filter by `instrument_id.in_(OWNERS)`, and select that column."""
    found: dict[int, list[Any]] = {owner: [] for owner in owners}
    if found:
        for row in connection.execute(query, {"owners": sorted(found), **bounds}).all():
            found[row.instrument_id].append(row)
    return found
