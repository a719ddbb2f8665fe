"""Inserts many rows into the `bars` and `days` tables, the fastest way for each database."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.rows import FIELDS, VOLUME
from app.bars.tables import days
from app.markets.calendar import Integers
from detector.checks import Floats

_ROWS_AT_ONCE = 100_000
_ROWS_PER_STATEMENT = 128  # under the oldest SQLite's 999 parameters
_COPY_HEADER = b"PGCOPY\n\xff\r\n\x00" + bytes(8)
_COLUMNS = ("instrument_id", "start_epoch", *FIELDS)


class OwnedBars(NamedTuple):
    """One instrument's bars to insert: their starts in epoch seconds, and their values."""

    instrument_id: int
    starts: Integers
    values: Floats


def insert_owned_bars(connection: sa.Connection, parts: Sequence[OwnedBars]) -> None:
    """Insert several instruments' bars into the `bars` table, 100,000 rows at a time."""
    if not parts:
        return
    owners = np.repeat([part.instrument_id for part in parts], [len(part.starts) for part in parts])
    starts = np.concatenate([part.starts for part in parts])
    values = np.concatenate([part.values for part in parts])
    insert = _insert_sqlite if connection.dialect.name == "sqlite" else _copy_postgresql
    for first in range(0, len(starts), _ROWS_AT_ONCE):
        batch = slice(first, first + _ROWS_AT_ONCE)
        insert(connection, owners[batch], starts[batch], values[batch])


def insert_days(connection: sa.Connection, rows: Sequence[dict[str, object]]) -> None:
    """Insert rows into the `days` table. All must name the same columns in the same order."""
    if connection.dialect.name == "sqlite":
        connection.execute(days.insert(), rows)
        return
    driver: Any = connection.connection.driver_connection
    statement = f"COPY days ({', '.join(rows[0])}) FROM STDIN (FORMAT BINARY)"
    with driver.cursor() as cursor, cursor.copy(statement) as copy:
        copy.set_types([days.c[name].type.compile(connection.dialect).lower() for name in rows[0]])
        for row in rows:
            copy.write_row(tuple(row.values()))


def _insert_sqlite(
    connection: sa.Connection, owners: Integers, starts: Integers, values: Floats
) -> None:
    """Insert bars into SQLite, many rows to a statement. `owners` has each bar's instrument id."""
    # SQLite stores NaN as NULL, and a whole float in an integer column as an integer.
    columns, owner = [owners, starts, values], "?"
    if (owners == owners[0]).all():  # as in an import: one parameter less per row is faster
        columns, owner = [starts, values], f"{owners[0]:d}"
    table = np.column_stack(columns)
    whole = len(table) - len(table) % _ROWS_PER_STATEMENT
    row = f"({owner}, ?, ?, ?, ?, ?, ?)"
    for part, count in ((table[:whole], _ROWS_PER_STATEMENT), (table[whole:], 1)):
        if len(part):
            connection.exec_driver_sql(
                f"INSERT INTO bars ({', '.join(_COLUMNS)}) VALUES {', '.join([row] * count)}",
                [tuple(group) for group in part.reshape(-1, table.shape[1] * count).tolist()],
            )


def _copy_postgresql(
    connection: sa.Connection, owners: Integers, starts: Integers, values: Floats
) -> None:
    """Insert bars into PostgreSQL with a binary COPY. `owners` has each bar's instrument id.

    Rows without a volume are copied separately, so that all records of one COPY have one length.
    """
    driver: Any = connection.connection.driver_connection
    no_volume = np.isnan(values[:, VOLUME])
    for chosen, names in ((~no_volume, _COLUMNS), (no_volume, _COLUMNS[:-1])):
        if not chosen.any():
            continue
        layout = [("fields", ">i2")]
        for name in names:
            layout += [(f"{name}_size", ">i4"), (name, ">f8" if name in FIELDS else ">i8")]
        records = np.empty(int(chosen.sum()), dtype=layout)
        records["fields"] = len(names)
        columns = [owners[chosen], starts[chosen], *values[chosen].T]
        for name, column in zip(names, columns, strict=False):
            records[f"{name}_size"], records[name] = 8, column
        statement = f"COPY bars ({', '.join(names)}) FROM STDIN (FORMAT BINARY)"
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            copy.write(_COPY_HEADER + records.tobytes() + b"\xff\xff")
