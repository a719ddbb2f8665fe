"""A trading day's bars packed into one value, so that a window is 120 rows and not 9,000."""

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
    return len(grid) - int(np.count_nonzero(np.isnan(grid[:, CLOSE])))


def packed_columns(calendar: Calendar, index: int, grid: Floats) -> dict[str, object]:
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
    return days_of_each(connection, [instrument.id], first, last)[instrument.id]


def days_of_each(
    connection: sa.Connection, ids: Iterable[int], first: dt.date, last: dt.date
) -> dict[int, list[StoredDay]]:
    """By instrument id, oldest first."""
    found = rows_by_owner(connection, _BETWEEN, ids, first=first, last=last)
    return {
        owner: sorted(StoredDay(*columns) for *columns, _owner in rows)
        for owner, rows in found.items()
    }


def days_before(
    connection: sa.Connection,
    instrument: Instrument,
    before: dt.date,
    count: int,
    max_missing: float | None = None,
) -> list[StoredDay]:
    """Newest first. With `max_missing`, flat days and those that lack more are passed over."""
    bounds = {"instrument": instrument.id, "before": before, "count": count, "share": max_missing}
    query = _BEFORE if max_missing is None else _FULL_BEFORE
    return list(map(StoredDay._make, connection.execute(query, bounds).all()))


def grid_from_bars(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, index: int
) -> Floats:
    starts = calendar.bar_starts(index)
    query = sa.select(bars.c.start_epoch, *(bars.c[name] for name in FIELDS)).where(
        bars.c.instrument_id == instrument.id,
        bars.c.start_epoch.between(int(starts[0]), int(starts[-1])),
    )
    found = np.array([tuple(row) for row in connection.execute(query)], float).reshape(-1, 6)
    slots = calendar.locate(found[:, 0].astype(np.int64)).slots
    grid = np.full((len(starts), len(FIELDS)), np.nan)
    grid[slots[slots >= 0]] = found[slots >= 0, 1:]
    return grid


def repack(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, *, force: bool = False
) -> Instrument:
    """Rebuild the days whose hours the calendar has changed, or with `force` all of them.

    The instrument must be locked.
    """
    if instrument.packed_with == calendar.signature and not force:
        return instrument
    mine = days.c.instrument_id == instrument.id
    stored = sa.select(days.c.date, days.c.opens_epoch, days.c.expected_bars).where(mine)
    for day, opens, expected in connection.execute(stored).all():
        index = calendar.index_of(day)
        if index is None:
            continue
        if force or (opens, expected) != (calendar.opens[index], calendar.bar_counts[index]):
            grid = grid_from_bars(connection, instrument, calendar, index)
            update = days.update().where(mine, days.c.date == day)
            connection.execute(update.values(packed_columns(calendar, index, grid)))
    changes: dict[str, Any] = {
        "packed_with": calendar.signature,
        "bars_version": instrument.bars_version + 1,
        "scan_from": None,
    }
    update_instrument(connection, instrument, **changes)
    return replace(instrument, **changes)
