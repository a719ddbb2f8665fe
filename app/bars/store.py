"""The one write path for bars. Writing the same bars again changes nothing."""

import datetime as dt
import time
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.bulk import insert_bars
from app.bars.days import packed_columns, repack
from app.bars.merging import FILE_SOURCE, MINUTES, Version, merge, unpack_origins
from app.bars.rows import CLOSE, FIELDS, WHOLE_BAR, Rows, unpack
from app.bars.tables import bars, days
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, lock_instrument, update_instrument

__all__ = ["FILE_SOURCE", "Held", "StoreCounts", "store_bars"]

_DAYS_AT_ONCE = 2000
_OF_INSTRUMENT = days.c.instrument_id == sa.bindparam("instrument")
_STORED = (
    sa.select(days.c.date, days.c.source, days.c.packed, days.c.origins)
    .where(_OF_INSTRUMENT, days.c.date.between(sa.bindparam("first"), sa.bindparam("last")))
    .execution_options(binary_results=True)
)
_UPDATE_DAY = days.update().where(_OF_INSTRUMENT, days.c.date == sa.bindparam("day"))
_DELETE_DAY = days.delete().where(_OF_INSTRUMENT, days.c.date == sa.bindparam("day"))
_DELETE_BARS = bars.delete().where(
    bars.c.instrument_id == sa.bindparam("instrument"),
    bars.c.start_epoch >= sa.bindparam("opens"),
    bars.c.start_epoch < sa.bindparam("closes"),
)


class Held(NamedTuple):
    """What is stored of a day."""

    bars: int
    padded: bool


@dataclass
class StoreCounts:
    """Of the bars offered. The last three were not stored."""

    stored: int = 0
    unchanged: int = 0
    revised: int = 0
    outranked: int = 0  # by a later or a fuller bar
    other_source: int = 0
    other_scale: int = 0
    rescaled_days: list[dt.date] = field(default_factory=list)  # those of other_scale
    written: dict[int, Held] = field(default_factory=dict)  # by trading day

    def numbers(self) -> dict[str, int]:
        return {name: value for name, value in vars(self).items() if isinstance(value, int)}

    def scale_notes(self, symbol: str) -> list[str]:
        return [
            f"The bars of {day} were not stored: they are on another price scale than that day's "
            "stored bars, as after an adjustment. Import the whole day, or first run "
            f"`rangewatch delete-bars {symbol} --from {day} --to {day}`."
            for day in self.rescaled_days[:5]
        ]


def store_bars(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    incoming: Rows,
    source: str,
    *,
    dry_run: bool = False,
    stated_at: float | None = None,
    keep_scale: bool = False,
    counts: StoreCounts | None = None,
) -> StoreCounts:
    """Store cleaned bars by the rule in merging.py, and mark the verdicts that they may change.

    `stated_at` is a dropped file's modification time. Other bars are as of now.
    """
    counts = counts or StoreCounts()
    if not len(incoming):
        return counts
    instrument = repack(connection, lock_instrument(connection, instrument), calendar)
    # On the clock that files are dated by. A vendor's replies come in order, and need no time.
    now = time.time() if source == FILE_SOURCE else 0.0
    origin = np.array([now if stated_at is None else min(stated_at, now), WHOLE_BAR])
    indexes, slots = calendar.locate(incoming.times)
    day_bounds = [*np.flatnonzero(np.diff(indexes, prepend=-1)).tolist(), len(incoming)]
    changed: list[dt.date] = []
    for first in range(0, len(day_bounds) - 1, _DAYS_AT_ONCE):
        bounds = day_bounds[first : first + _DAYS_AT_ONCE + 1]
        offered = {}
        for start, stop in pairwise(bounds):
            index = int(indexes[start])
            grid = np.full((calendar.bar_counts[index], len(FIELDS)), np.nan)
            grid[slots[start:stop]] = incoming.values[start:stop]
            origins = origin[None].repeat(len(grid), axis=0)
            if incoming.minutes is not None:
                origins[slots[start:stop], MINUTES] = incoming.minutes[start:stop]
            offered[index] = Version(source, grid, origins)
        stored = _stored_versions(connection, instrument, calendar, min(offered), max(offered))
        rewritten, redated = _decide(calendar, stored, offered, keep_scale, counts)
        if not dry_run:
            _redate(connection, instrument, calendar, redated)
            counts.written |= _write_days(connection, instrument, calendar, rewritten, set(stored))
            changed += map(calendar.day, rewritten)
    if changed:
        update_instrument(
            connection,
            instrument,
            first_day=min(changed[0], instrument.first_day or dt.date.max),
            last_day=max(changed[-1], instrument.last_day or dt.date.min),
            scan_from=instrument.scan_from and min(changed[0], instrument.scan_from),
            bars_version=instrument.bars_version + 1,
        )
    return counts


def _stored_versions(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, first: int, last: int
) -> dict[int, Version]:
    bounds = {"instrument": instrument.id, "first": calendar.day(first), "last": calendar.day(last)}
    versions = {}
    for day, source, packed, origins in connection.execute(_STORED, bounds).all():
        if (index := calendar.index_of(day)) is not None:
            grid = unpack(packed)
            versions[index] = Version(source, grid, unpack_origins(origins, len(grid)))
    return versions


def _decide(
    calendar: Calendar,
    stored: dict[int, Version],
    offered: dict[int, Version],
    keep_scale: bool,
    counts: StoreCounts,
) -> tuple[dict[int, Version], dict[int, Version]]:
    """The days whose bars change, and those whose bars were only stated again."""
    rewritten, redated = {}, {}
    for index, new in offered.items():
        old = stored.get(index)
        if old is None:
            counts.stored += new.size
            rewritten[index] = new
            continue
        result = merge(old, new, keep_scale=keep_scale)
        kept = old if isinstance(result, str) else result
        as_before = np.isclose(kept.grid, old.grid, rtol=0, atol=0, equal_nan=True).all(axis=1)
        agreed = new.same_prices(old)
        counts.stored += int((new.present & ~as_before & ~old.present).sum())
        counts.revised += int((new.present & ~as_before & old.present).sum())
        counts.unchanged += int((as_before & agreed).sum())
        passed_over = int((new.present & as_before & ~agreed).sum())
        if result == "other_scale":
            counts.other_scale += passed_over
            counts.rescaled_days.append(calendar.day(index))
        elif result == "other_source":
            counts.other_source += passed_over
        else:
            counts.outranked += passed_over
        if not as_before.all():
            rewritten[index] = kept
        elif (kept.origins != old.origins).any():
            redated[index] = kept
    return rewritten, redated


def _redate(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, new: dict[int, Version]
) -> None:
    rows = [
        {"instrument": instrument.id, "day": calendar.day(index), "origins": day.packed_origins()}
        for index, day in new.items()
    ]
    if rows:
        connection.execute(_UPDATE_DAY, rows)


def _write_days(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    new: dict[int, Version],
    stored: set[int],
) -> dict[int, Held]:
    if not new:
        return {}
    replaced = [
        {
            "instrument": instrument.id,
            "day": calendar.day(index),
            "opens": int(calendar.opens[index]),
            "closes": int(calendar.closes[index]),
        }
        for index in new
        if index in stored
    ]
    if replaced:
        connection.execute(_DELETE_DAY, replaced)
        connection.execute(_DELETE_BARS, replaced)
    rows = [
        {"instrument_id": instrument.id, "date": calendar.day(index), "source": day.source}
        | {"origins": day.packed_origins()}
        | packed_columns(calendar, index, day.grid)
        for index, day in new.items()
    ]
    connection.execute(days.insert(), rows)
    starts = np.concatenate([calendar.bar_starts(index) for index in new])
    values = np.concatenate([day.grid for day in new.values()])
    present = ~np.isnan(values[:, CLOSE])
    insert_bars(connection, instrument.id, starts[present], values[present])
    return {
        index: Held(day.size, bool(row["padded"]))
        for (index, day), row in zip(new.items(), rows, strict=True)
    }
