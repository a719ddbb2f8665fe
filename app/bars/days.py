"""Reads and rebuilds the `days` table, whose rows each hold a day's bars in one binary value.

Such a day is called packed. It lets the history needed to judge one day be read as 120 rows instead
of 9,000.
"""

import datetime as dt
import hashlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.padding import padding_runs
from app.bars.rows import CLOSE, FIELDS, HIGH, LOW, VOLUME
from app.bars.tables import bars, days
from app.core.batches import OWNERS, rows_by_owner
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, update_instrument
from detector.checks import Floats

_DAYS = sa.select(
    days.c.date,
    days.c.source,
    days.c.bar_count,
    days.c.price_moved,
    days.c.digest,
    days.c.packed,
    days.c.padded,
    days.c.quote_factor,
    days.c.quoted_by,
).execution_options(binary_results=True)
_BETWEEN = _DAYS.add_columns(days.c.instrument_id).where(
    days.c.instrument_id.in_(OWNERS),
    days.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
)
_BEFORE = (
    _DAYS.where(days.c.instrument_id == sa.bindparam("instrument"))
    .where(days.c.date < sa.bindparam("before"))
    .order_by(days.c.date.desc())
    .limit(sa.bindparam("count"))
)
_FULL_BEFORE = _BEFORE.where(
    days.c.price_moved,
    days.c.expected_bars - days.c.bar_count
    <= sa.bindparam("share", type_=sa.Double) * days.c.expected_bars + 1e-6,
)


class StoredDay(NamedTuple):
    """A row of the `days` table: one trading day's bars as bytes, with their source and count."""

    date: dt.date
    source: str
    bar_count: int
    price_moved: bool
    digest: str
    packed: bytes
    padded: bool | None = None  # None: packed before this was kept
    quote_factor: float | None = None
    quoted_by: str | None = None


def count_bars(grid: Floats) -> int:
    """Count the bars that are present in a day's (bars, fields) array."""
    return len(grid) - int(np.count_nonzero(np.isnan(grid[:, CLOSE])))


def packed_columns(calendar: Calendar, index: int, grid: Floats) -> dict[str, object]:
    """Return the columns of the `days` table that are computed from one day's bars.

    `index` is the day's calendar index, and `grid` its (bars, fields) array.
    """
    return {
        "opens_epoch": int(calendar.opens[index]),
        "bar_count": count_bars(grid),
        "expected_bars": len(grid),
        "price_moved": bool(np.fmax.reduce(grid[:, HIGH]) > np.fmin.reduce(grid[:, LOW])),
        "padded": bool(padding_runs(grid)),
        "digest": hashlib.sha256(grid[:, :VOLUME].tobytes()).hexdigest()[:16],
        "packed": grid.astype("<f8", copy=False).tobytes(),
    }


def days_between(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> list[StoredDay]:
    """Return an instrument's stored days from `first` to `last` inclusive, oldest first."""
    return days_of_each(connection, [instrument.id], first, last)[instrument.id]


def days_of_each(
    connection: sa.Connection, ids: Iterable[int], first: dt.date, last: dt.date
) -> dict[int, list[StoredDay]]:
    """Return the stored days from `first` to `last` inclusive, by instrument id, oldest first."""
    rows_by_id = rows_by_owner(connection, _BETWEEN, ids, first=first, last=last)
    return {
        owner: sorted(StoredDay(*columns) for *columns, _owner in rows)
        for owner, rows in rows_by_id.items()
    }


def days_before(
    connection: sa.Connection,
    instrument: Instrument,
    before: dt.date,
    count: int,
    max_missing: float | None = None,
) -> list[StoredDay]:
    """Return an instrument's last `count` stored days before a date, newest first.

    With `max_missing`, days that lack more than that share of their bars are skipped, and so are
    days on which the price never moved.
    """
    bounds = {"instrument": instrument.id, "before": before, "count": count, "share": max_missing}
    query = _BEFORE if max_missing is None else _FULL_BEFORE
    return list(map(StoredDay._make, connection.execute(query, bounds).all()))


def grid_from_bars(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, index: int
) -> Floats:
    """Read one day from the `bars` table as a (bars, fields) array, with NaN for missing bars."""
    starts = calendar.bar_starts(index)
    query = sa.select(bars.c.start_epoch, *(bars.c[name] for name in FIELDS)).where(
        bars.c.instrument_id == instrument.id,
        bars.c.start_epoch.between(int(starts[0]), int(starts[-1])),
    )
    rows = np.array([tuple(row) for row in connection.execute(query)], float).reshape(-1, 6)
    slots = calendar.locate(rows[:, 0].astype(np.int64)).slots
    grid = np.full((len(starts), len(FIELDS)), np.nan)
    grid[slots[slots >= 0]] = rows[slots >= 0, 1:]
    return grid


def repack(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, *, force: bool = False
) -> Instrument:
    """Rebuild an instrument's rows of the `days` table from `bars`, where trading hours changed.

    Each row holds one day's bars as an array that is laid out by the calendar's hours. With
    `force`, all rows are rebuilt. Returns the updated instrument, whose days will all be judged
    again by the next scan. Nothing is done if the calendar is unchanged and `force` is off. The
    caller must have locked the instrument.
    """
    if instrument.packed_with == calendar.signature and not force:
        return instrument
    of_instrument = days.c.instrument_id == instrument.id
    stored = sa.select(days.c.date, days.c.opens_epoch, days.c.expected_bars).where(of_instrument)
    for day, opens, expected in connection.execute(stored).all():
        index = calendar.index_of(day)
        if index is None:
            continue
        if force or (opens, expected) != (calendar.opens[index], calendar.bar_counts[index]):
            grid = grid_from_bars(connection, instrument, calendar, index)
            update = days.update().where(of_instrument, days.c.date == day)
            connection.execute(update.values(packed_columns(calendar, index, grid)))
    changes: dict[str, Any] = {
        "packed_with": calendar.signature,
        "bars_version": instrument.bars_version + 1,
        "scan_from": None,
    }
    update_instrument(connection, instrument, **changes)
    return replace(instrument, **changes)
