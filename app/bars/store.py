"""The one write path for bars. Writing the same bars again changes nothing."""

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sqlalchemy as sa

from app.bars.bulk import insert_bars
from app.bars.days import StoredDay, count_bars, days_between, packed_columns, repack
from app.bars.rows import CLOSE, FIELDS, VOLUME, Rows, unpack
from app.bars.tables import bars, days
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, lock_instrument, update_instrument
from detector.checks import Floats

FILE_SOURCE = "file"
_DAYS_AT_ONCE = 2000

_DELETE_DAY = days.delete().where(
    days.c.instrument_id == sa.bindparam("instrument"), days.c.date == sa.bindparam("day")
)
_DELETE_BARS = bars.delete().where(
    bars.c.instrument_id == sa.bindparam("instrument"),
    bars.c.start_epoch >= sa.bindparam("opens"),
    bars.c.start_epoch < sa.bindparam("closes"),
)


@dataclass
class StoreCounts:
    stored: int = 0
    unchanged: int = 0
    revised: int = 0
    other_source: int = 0  # not stored: another source has a fuller day


def store_bars(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    incoming: Rows,
    source: str,
    *,
    dry_run: bool = False,
) -> StoreCounts:
    """Store cleaned bars, and mark the verdicts that they may change.

    Bars from a day's own source are merged into it. Another source replaces the day whole if it
    has more bars (a file: at least as many), so that no day mixes two feeds.
    """
    counts = StoreCounts()
    if not len(incoming):
        return counts
    instrument = repack(connection, lock_instrument(connection, instrument), calendar)
    indexes, slots = calendar.locate(incoming.times)
    day_bounds = [*np.flatnonzero(np.diff(indexes, prepend=-1)).tolist(), len(incoming)]
    changed: list[dt.date] = []
    for first in range(0, len(day_bounds) - 1, _DAYS_AT_ONCE):
        bounds = day_bounds[first : first + _DAYS_AT_ONCE + 1]
        span = calendar.day(indexes[bounds[0]]), calendar.day(indexes[bounds[-1] - 1])
        stored = {day.date: day for day in days_between(connection, instrument, *span)}
        grids = {}
        for start, stop in pairwise(bounds):
            index = int(indexes[start])
            grid = np.full((calendar.bar_counts[index], len(FIELDS)), np.nan)
            grid[slots[start:stop]] = incoming.values[start:stop]
            merged = _merge(grid, stored.get(calendar.day(index)), source, counts)
            if merged is not None:
                grids[index] = merged
        if grids and not dry_run:
            _write_days(connection, instrument, calendar, grids, source, set(stored))
            changed += map(calendar.day, grids)
    if changed:
        update_instrument(
            connection,
            instrument,
            first_day=min(changed[0], instrument.first_day or dt.date.max),
            last_day=max(changed[-1], instrument.last_day or dt.date.min),
            scan_from=min(changed[0], instrument.scan_from or dt.date.max),
            bars_version=instrument.bars_version + 1,
        )
    return counts


def _merge(new: Floats, day: StoredDay | None, source: str, counts: StoreCounts) -> Floats | None:
    """The day as it should be stored, or None if it stays as it is."""
    offered = count_bars(new)
    if day is None:
        counts.stored += offered
        return new
    old = unpack(day.packed)
    in_new, in_old = ~np.isnan(new[:, CLOSE]), ~np.isnan(old[:, CLOSE])
    same_prices = (new[:, :VOLUME] == old[:, :VOLUME]).all(axis=1)
    # A file without volumes does not erase the ones we have.
    same = same_prices & (np.isnan(new[:, VOLUME]) | (new[:, VOLUME] == old[:, VOLUME]))
    unchanged = int(same.sum())
    counts.unchanged += unchanged
    if unchanged == offered:
        return None
    if day.source != source and offered + (source == FILE_SOURCE) <= day.bar_count:
        counts.other_source += offered - unchanged
        return None
    counts.stored += int((in_new & ~in_old).sum())
    counts.revised += int((in_new & in_old).sum()) - unchanged
    return np.where((same | ~in_new)[:, None], old, new) if day.source == source else new


def _write_days(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    grids: dict[int, Floats],
    source: str,
    stored: set[dt.date],
) -> None:
    replaced = [
        {
            "instrument": instrument.id,
            "day": calendar.day(index),
            "opens": int(calendar.opens[index]),
            "closes": int(calendar.closes[index]),
        }
        for index in grids
        if calendar.day(index) in stored
    ]
    if replaced:
        connection.execute(_DELETE_DAY, replaced)
        connection.execute(_DELETE_BARS, replaced)
    rows = [
        {"instrument_id": instrument.id, "date": calendar.day(index), "source": source}
        | packed_columns(calendar, index, grid)
        for index, grid in grids.items()
    ]
    connection.execute(days.insert(), rows)
    starts = np.concatenate([calendar.bar_starts(index) for index in grids])
    values = np.concatenate(list(grids.values()))
    present = ~np.isnan(values[:, CLOSE])
    insert_bars(connection, instrument.id, starts[present], values[present])
