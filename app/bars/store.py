"""The one write path for bars. Writing the same bars again changes nothing."""

import datetime as dt
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.day_writes import DayWrites, Held
from app.bars.days import repack
from app.bars.merging import FILE_SOURCE, MINUTES, Version, merge, unpack_origins
from app.bars.rows import FIELDS, WHOLE_BAR, Rows, unpack
from app.bars.tables import days
from app.core.batches import OWNERS, rows_by_owner
from app.markets.calendar import Calendar
from app.markets.instruments import (
    Instrument,
    lock_instrument,
    lock_instruments,
    update_instruments,
)

__all__ = ["FILE_SOURCE", "BarWriter", "Held", "StoreCounts"]

_DAYS_AT_ONCE = 2000
_STORED = (
    sa.select(days.c.instrument_id, days.c.date, days.c.source, days.c.packed, days.c.origins)
    .where(days.c.instrument_id.in_(OWNERS))
    .where(days.c.date.between(sa.bindparam("first"), sa.bindparam("last")))
    .execution_options(binary_results=True)
)


@dataclass
class StoreCounts:
    """Of the bars offered. The last three were not stored."""

    stored: int = 0
    unchanged: int = 0
    revised: int = 0
    other_source: int = 0
    outranked: int = 0  # by a later or a fuller bar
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


class _Read(NamedTuple):
    first: dt.date
    last: dt.date
    rows: list[Any]


class BarWriter:
    """Stores cleaned bars by the rule in merging.py, and marks the verdicts that they may change.

    It locks the instruments, and writes on `flush`.
    """

    def __init__(
        self,
        connection: sa.Connection,
        instruments: Sequence[Instrument],
        *,
        dry_run: bool = False,
        span: tuple[dt.date, dt.date] | None = None,
    ) -> None:
        """`span` is the few days that most will be offered. Those are read for all at once."""
        self.connection, self.dry_run = connection, dry_run
        self._untouched = lock_instruments(connection, instruments)
        self._days = DayWrites(connection)
        self._changed: dict[int, dict[str, object]] = {}  # instruments' new values, by id
        self._read: dict[int, _Read] = {}  # good until the instrument is written
        if span:
            found = _stored_rows(connection, self._untouched, *span)
            self._read = {key: _Read(*span, rows) for key, rows in found.items()}

    def as_it_stands(self, instrument: Instrument, calendar: Calendar) -> Instrument:
        """With all that was given for it so far written, and its days on the calendar's grid."""
        if instrument.id not in self._untouched:
            self.flush()
            self._untouched[instrument.id] = lock_instrument(self.connection, instrument)
        locked = self._untouched[instrument.id]
        if locked.packed_with != calendar.signature:
            self._untouched[locked.id] = repack(self.connection, locked, calendar)
            self._read.pop(locked.id, None)
        return self._untouched[locked.id]

    def stored_days(
        self, instrument: Instrument, calendar: Calendar, first: int, last: int
    ) -> dict[int, Version]:
        """By their index. The instrument must be `as_it_stands`."""
        bounds, read = (calendar.day(first), calendar.day(last)), self._read.get(instrument.id)
        if read is None or not read.first <= bounds[0] <= bounds[1] <= read.last:
            rows = _stored_rows(self.connection, [instrument.id], *bounds)[instrument.id]
            read = self._read[instrument.id] = _Read(*bounds, rows)
        versions = {}
        for row in read.rows:
            if (index := calendar.index_of(row.date)) is not None and first <= index <= last:
                grid = unpack(row.packed)
                versions[index] = Version(row.source, grid, unpack_origins(row.origins, len(grid)))
        return versions

    def store(
        self,
        instrument: Instrument,
        calendar: Calendar,
        incoming: Rows,
        source: str,
        counts: StoreCounts,
        *,
        stated_at: float | None = None,
        keep_scale: bool = False,
    ) -> None:
        if not len(incoming):
            return
        instrument = self.as_it_stands(instrument, calendar)
        changed: list[dt.date] = []
        for offered in _as_days(incoming, calendar, source, stated_at):
            stored = self.stored_days(instrument, calendar, min(offered), max(offered))
            rewritten, redated = _decide(calendar, stored, offered, keep_scale, counts)
            if self.dry_run:
                continue
            self._days.redate(instrument, calendar, redated)
            counts.written |= self._days.write(instrument, calendar, rewritten, set(stored))
            changed += map(calendar.day, rewritten)
            if self._days.pending >= _DAYS_AT_ONCE:
                self._days.flush()
        del self._untouched[instrument.id], self._read[instrument.id]
        if changed:
            self._changed[instrument.id] = {
                "first_day": min(changed[0], instrument.first_day or dt.date.max),
                "last_day": max(changed[-1], instrument.last_day or dt.date.min),
                "scan_from": instrument.scan_from and min(changed[0], instrument.scan_from),
                "bars_version": instrument.bars_version + 1,
            }

    def flush(self) -> None:
        self._days.flush()
        update_instruments(self.connection, self._changed)
        self._changed = {}


def _stored_rows(
    connection: sa.Connection, ids: Iterable[int], first: dt.date, last: dt.date
) -> dict[int, list[Any]]:
    return rows_by_owner(connection, _STORED, ids, first=first, last=last)


def _as_days(
    incoming: Rows, calendar: Calendar, source: str, stated_at: float | None
) -> Iterator[dict[int, Version]]:
    """By the day's index, and only so many at a time."""
    # On the clock that files are dated by. A vendor's replies come in order, and need no time.
    now = time.time() if source == FILE_SOURCE else 0.0
    origin = np.array([now if stated_at is None else min(stated_at, now), WHOLE_BAR])
    indexes, slots = calendar.locate(incoming.times)
    day_bounds = [0, *(np.flatnonzero(indexes[1:] != indexes[:-1]) + 1).tolist(), len(incoming)]
    uniform = cache(lambda bars: np.broadcast_to(origin, (bars, len(origin))))
    for first in range(0, len(day_bounds) - 1, _DAYS_AT_ONCE):
        offered = {}
        for start, stop in pairwise(day_bounds[first : first + _DAYS_AT_ONCE + 1]):
            index = int(indexes[start])
            bars, grid = int(calendar.bar_counts[index]), incoming.values[start:stop]
            if stop - start < bars:
                grid = np.full((bars, len(FIELDS)), np.nan)
                grid[slots[start:stop]] = incoming.values[start:stop]
            origins = uniform(bars)
            if incoming.minutes is not None:
                origins = origins.copy()
                origins[slots[start:stop], MINUTES] = incoming.minutes[start:stop]
            offered[index] = Version(source, grid, origins)
        yield offered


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
