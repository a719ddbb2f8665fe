"""Buffers writes to the `days` and `bars` tables, so that they reach the database in bulk."""

from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.bulk import OwnedBars, insert_days, insert_owned_bars
from app.bars.days import packed_columns
from app.bars.merging import DayVersion
from app.bars.rows import CLOSE
from app.bars.tables import bars, days
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument

_THE_DAY = days.c.instrument_id == sa.bindparam("instrument"), days.c.date == sa.bindparam("day")
_UPDATE_DAY = days.update().where(*_THE_DAY)
_DELETE_DAY = days.delete().where(*_THE_DAY)
_DELETE_BARS = bars.delete().where(
    bars.c.instrument_id == sa.bindparam("instrument"),
    bars.c.start_epoch >= sa.bindparam("opens"),
    bars.c.start_epoch < sa.bindparam("closes"),
)


class Held(NamedTuple):
    """A summary of a stored day: its number of bars, and whether it has a long run of padding.

    Padding is rows with one price and no volume, with which some vendors fill closed hours.
    """

    bars: int
    padded: bool


class DayWrites:
    """A buffer of days and their bars, which `flush` writes to the database in bulk.

    Days are given by their calendar index, and each at most once between flushes.
    """

    def __init__(self, connection: sa.Connection) -> None:
        self._connection = connection
        self._redated: list[dict[str, object]] = []
        self._replaced: list[dict[str, object]] = []
        self._days: list[dict[str, object]] = []
        self._bars: list[OwnedBars] = []

    @property
    def pending(self) -> int:
        """Return the number of days that are waiting to be written."""
        return len(self._days) + len(self._redated)

    def redate(
        self, instrument: Instrument, calendar: Calendar, new: dict[int, DayVersion]
    ) -> None:
        """Queue an update of when each bar was supplied, for days that arrived again unchanged.

        Only the `origins` column is written, which holds those times and the minutes that each bar
        covers. `new` is keyed by calendar index.
        """
        self._redated += [
            {
                "instrument": instrument.id,
                "day": calendar.day(index),
                "origins": day.packed_origins(),
            }
            for index, day in new.items()
        ]

    def write(
        self,
        instrument: Instrument,
        calendar: Calendar,
        new: dict[int, DayVersion],
        stored: set[int],
    ) -> dict[int, Held]:
        """Queue the `new` days and their bars, and return a summary of each by calendar index.

        A day whose index is in `stored` is already in the database, and is replaced.
        """
        if not new:
            return {}
        self._replaced += [
            {
                "instrument": instrument.id,
                "day": calendar.day(index),
                "opens": int(calendar.opens[index]),
                "closes": int(calendar.closes[index]),
            }
            for index in new
            if index in stored
        ]
        held = {}
        for index, day in new.items():
            packed = packed_columns(calendar, index, day.grid)
            identity = {
                "instrument_id": instrument.id,
                "date": calendar.day(index),
                "source": day.source,
            }
            self._days.append(identity | {"origins": day.packed_origins()} | packed)
            held[index] = Held(day.size, bool(packed["padded"]))
        starts = np.concatenate([calendar.bar_starts(index) for index in new])
        values = np.concatenate([day.grid for day in new.values()])
        present = ~np.isnan(values[:, CLOSE])
        self._bars.append(OwnedBars(instrument.id, starts[present], values[present]))
        return held

    def flush(self) -> None:
        """Run the queued updates, deletions and inserts, and empty the buffer."""
        for statement, rows in (
            (_UPDATE_DAY, self._redated),
            (_DELETE_DAY, self._replaced),
            (_DELETE_BARS, self._replaced),
        ):
            if rows:
                self._connection.execute(statement, rows)
        if self._days:
            insert_days(self._connection, self._days)
        insert_owned_bars(self._connection, self._bars)
        self._redated, self._replaced, self._days, self._bars = [], [], [], []
