"""Stores bars, from files and vendors alike. Storing the same bars again changes nothing."""

import datetime as dt
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.day_writes import DayWrites, Held
from app.bars.days import repack
from app.bars.merging import FILE_SOURCE, MINUTES, DayVersion, Refusal, merge, unpack_origins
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
    .add_columns(days.c.quote_factor, days.c.quoted_by)
    .where(days.c.instrument_id.in_(OWNERS))
    .where(days.c.date.between(sa.bindparam("first"), sa.bindparam("last")))
    .execution_options(binary_results=True)
)


@dataclass
class StoreCounts:
    """The numbers of incoming bars that were new, unchanged, revised or refused when storing.

    A bar is refused if another source has more of its day (`other_source`), if a later or more
    complete bar has its time (`outranked`), or if its prices are a multiple of the stored day's, as
    after an adjustment for a split (`other_scale`).
    """

    stored: int = 0
    unchanged: int = 0
    revised: int = 0
    other_source: int = 0
    outranked: int = 0  # by a later or a fuller bar
    other_scale: int = 0
    rescaled_days: list[dt.date] = field(default_factory=list)  # refused as other_scale
    written: dict[int, Held] = field(default_factory=dict)  # by trading day

    def numbers(self) -> dict[str, int]:
        """Return the six counts of bars by field name, as in {"stored": 78, "revised": 0, ...}."""
        return {name: value for name, value in vars(self).items() if isinstance(value, int)}

    def scale_notes(self, symbol: str) -> list[str]:
        """Return a message for each day, up to five, whose new bars were refused as rescaled.

        Their prices were a multiple of the stored ones, as after an adjustment for a split. Each
        message says how to replace the day.
        """
        return [
            f"The bars of {day} were not stored: they are on another price scale than that day's "
            "stored bars, as after an adjustment. Import the whole day, or first run "
            f"`rangewatch delete-bars {symbol} --from {day} --to {day}`."
            for day in self.rescaled_days[:5]
        ]


class _CachedDays(NamedTuple):
    """The rows of the `days` table that were read for one instrument between two dates."""

    first: dt.date
    last: dt.date
    rows: list[Any]


class BarWriter:
    """A writer that stores cleaned bars, and flags the changed days to be checked for risk again.

    It locks the instruments, and merges bars into stored days by the rule in merging.py. Writes are
    buffered, so the caller must finish with `flush`.
    """

    def __init__(
        self,
        connection: sa.Connection,
        instruments: Sequence[Instrument],
        *,
        dry_run: bool = False,
        span: tuple[dt.date, dt.date] | None = None,
    ) -> None:
        """Lock the instruments and, if `span` is given, read their stored days in that span.

        `span` is the first and last of the few days that most of the instruments will get bars for.
        Reading those at once saves a query for each instrument.
        """
        self.connection, self.dry_run = connection, dry_run
        self._untouched = lock_instruments(connection, instruments)
        self._days = DayWrites(connection)
        self._changed: dict[int, dict[str, object]] = {}  # instruments' new values, by id
        self._read: dict[int, _CachedDays] = {}  # good until the instrument is written
        if span:
            rows_by_id = _stored_rows(connection, self._untouched, *span)
            self._read = {key: _CachedDays(*span, rows) for key, rows in rows_by_id.items()}

    def as_it_stands(self, instrument: Instrument, calendar: Calendar) -> Instrument:
        """Return the instrument's current, locked row, after writing any bars buffered for it.

        If the calendar's hours have changed, its stored days are first rebuilt to fit them.
        """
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
    ) -> dict[int, DayVersion]:
        """Return the instrument's stored days from `first` to `last`, by calendar index.

        `first` and `last` are calendar indexes too. Call `as_it_stands` for the instrument first,
        so that no buffered write is missed.
        """
        bounds, read = (calendar.day(first), calendar.day(last)), self._read.get(instrument.id)
        if read is None or not read.first <= bounds[0] <= bounds[1] <= read.last:
            rows = _stored_rows(self.connection, [instrument.id], *bounds)[instrument.id]
            read = self._read[instrument.id] = _CachedDays(*bounds, rows)
        versions = {}
        for row in read.rows:
            if (index := calendar.index_of(row.date)) is not None and first <= index <= last:
                grid = unpack(row.packed)
                origins = unpack_origins(row.origins, len(grid))
                versions[index] = DayVersion(
                    row.source, grid, origins, row.quote_factor, row.quoted_by
                )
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
        """Merge cleaned bars into an instrument's stored days, and add the outcome to `counts`.

        `stated_at` is when a file's bars were written, in epoch seconds, and defaults to now. Of
        two files' bars for one time, the later wins. With `keep_scale`, a stored day is not
        replaced by the same bars with all prices multiplied by one factor, as after an adjustment
        for a split.
        """
        if not len(incoming):
            return
        instrument = self.as_it_stands(instrument, calendar)
        fallback = instrument.fallback_provider if source == instrument.provider else None
        merge_day = partial(merge, keep_scale=keep_scale, fallback=fallback)
        changed: list[dt.date] = []
        for new_days in _as_days(incoming, calendar, source, stated_at):
            stored = self.stored_days(instrument, calendar, min(new_days), max(new_days))
            rewritten, redated = _merge_days(calendar, stored, new_days, merge_day, counts)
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
        """Write the buffered days and bars, and update the instruments that they changed."""
        self._days.flush()
        update_instruments(self.connection, self._changed)
        self._changed = {}


def _stored_rows(
    connection: sa.Connection, ids: Iterable[int], first: dt.date, last: dt.date
) -> dict[int, list[Any]]:
    return rows_by_owner(connection, _STORED, ids, first=first, last=last)


def _as_days(
    incoming: Rows, calendar: Calendar, source: str, stated_at: float | None
) -> Iterator[dict[int, DayVersion]]:
    """Group bars by trading day, and yield dicts of up to 2,000 days keyed by calendar index."""
    # Files are dated by the real clock. A vendor's replies come in order, and need no time.
    now = time.time() if source == FILE_SOURCE else 0.0
    origin = np.array([now if stated_at is None else min(stated_at, now), WHOLE_BAR])
    indexes, slots = calendar.locate(incoming.times)
    day_bounds = [0, *(np.flatnonzero(indexes[1:] != indexes[:-1]) + 1).tolist(), len(incoming)]
    uniform = cache(lambda bars: np.broadcast_to(origin, (bars, len(origin))))
    for first in range(0, len(day_bounds) - 1, _DAYS_AT_ONCE):
        batch = {}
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
            batch[index] = DayVersion(source, grid, origins)
        yield batch


def _merge_days(
    calendar: Calendar,
    stored: dict[int, DayVersion],
    new_days: dict[int, DayVersion],
    merge_day: Callable[[DayVersion, DayVersion], DayVersion | Refusal],
    counts: StoreCounts,
) -> tuple[dict[int, DayVersion], dict[int, DayVersion]]:
    """Merge new days into the stored ones, and add what becomes of their bars to `counts`.

    Returns two dicts by calendar index: the days whose bars change, and the days that arrived again
    unchanged and need only their `origins` (when each bar was supplied) updated. `merge_day`
    merges one new day into a stored one.
    """
    rewritten, redated = {}, {}
    for index, new in new_days.items():
        old = stored.get(index)
        if old is None:
            counts.stored += new.size
            rewritten[index] = new
            continue
        result = merge_day(old, new)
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
