"""The stored profiles of many instruments over a span of days, as arrays."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.core.batches import OWNERS, rows_by_owner
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.markets.tables import instruments
from app.risk.portfolio import CORRELATION_DAYS
from app.scans.profiles import ProfileHead
from app.scans.tables import CHANGES_SHARES, verdicts

_HEAD = len(ProfileHead._fields)
PRICED = (verdicts.c.superseded_at.is_(None), verdicts.c.profile.is_not(None))
_COLUMNS = sa.select(verdicts.c.instrument_id, verdicts.c.date, verdicts.c.profile)
_PROFILES = _COLUMNS.where(
    *PRICED,
    verdicts.c.instrument_id.in_(OWNERS),
    verdicts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
).execution_options(binary_results=True)
_SPLITS = (
    sa.select(
        verdicts.c.instrument_id,
        verdicts.c.date,
        verdicts.c.share_factor,
        verdicts.c.suspected_split,
    )
    .where(CHANGES_SHARES, verdicts.c.instrument_id.in_(OWNERS))
    .order_by(verdicts.c.date)
)


class Priced(NamedTuple):
    date: dt.date
    head: ProfileHead


class Panel:
    """Arrays are (instruments, days). A day without a price has the last one's, and no returns.

    Its days begin early enough to give the correlations at the close before `days`.
    """

    def __init__(
        self,
        connection: sa.Connection,
        members: Sequence[Instrument],
        calendar: Calendar,
        days: range,
    ) -> None:
        self.members, self.calendar = members, calendar
        self.rows = {one.id: row for row, one in enumerate(members)}
        self.start = max(days.start - CORRELATION_DAYS, 0)
        self._dates = [calendar.day(index) for index in range(self.start, days.stop)]
        self._splits = rows_by_owner(connection, _SPLITS, self.rows)
        grid = self._read(connection)
        self.returns = np.nan_to_num(grid[:, :, _HEAD:])
        is_priced = ~np.isnan(grid[:, :, 0])
        latest = np.maximum.accumulate(is_priced * np.arange(len(self._dates)), axis=1)
        self.priced_on = (latest + self.start).astype(float)  # as calendar indexes
        self._fill_first_day(connection, grid, ~is_priced[:, 0], latest == 0)
        heads = np.take_along_axis(grid[:, :, :_HEAD], latest[:, :, None], axis=1)
        self.close, self.payout, self.length, self.stopped_early = heads.transpose(2, 0, 1)[:4]
        self.volatility, self.usual_volatility = heads.transpose(2, 0, 1)[4:]
        self.share_factor = np.ones(is_priced.shape)  # of all splits so far
        for key, own in self._splits.items():
            for split in own:
                column = max(calendar.index_from(split.date) - self.start, 0)
                self.share_factor[self.rows[key], column:] *= split.share_factor

    def share_factor_on(self, instrument_id: int, day: dt.date) -> float:
        so_far = (one for one in self._splits[instrument_id] if one.date <= day)
        return math.prod(float(one.share_factor) for one in so_far)

    def jumps(self, instrument_id: int) -> list[dt.date]:
        """Those that nobody has answered."""
        return [one.date for one in self._splits[instrument_id] if one.suspected_split]

    def _read(self, connection: sa.Connection) -> np.ndarray:
        columns = {day: column for column, day in enumerate(self._dates)}
        bounds = {"owners": sorted(self.rows), "first": self._dates[0], "last": self._dates[-1]}
        by_size = defaultdict(list)
        for key, day, profile in connection.execute(_PROFILES, bounds).all():
            if day in columns:
                by_size[len(profile) // 8].append((self.rows[key], columns[day], profile))
        grid = np.full((len(self.rows), len(columns), max(by_size, default=_HEAD + 1)), np.nan)
        for size, alike in by_size.items():
            rows, days, profiles = zip(*alike, strict=True)
            grid[rows, days, :size] = np.frombuffer(b"".join(profiles), "<f8").reshape(-1, size)
        return grid

    def _fill_first_day(
        self, connection: sa.Connection, grid: np.ndarray, lacking: np.ndarray, carried: np.ndarray
    ) -> None:
        ids = [self.members[row].id for row in np.flatnonzero(lacking).tolist()]
        earlier = nearest_prices(connection, ids, self._dates[0])
        for key in ids:
            row, found = self.rows[key], earlier.get(key)
            index = self.calendar.index_through(found.date) if found else math.nan
            self.priced_on[row, carried[row]] = index
            grid[row, 0, :_HEAD] = found.head if found else math.nan


def nearest_prices(
    connection: sa.Connection, ids: Collection[int], day: dt.date, *, after: bool = False
) -> dict[int, Priced]:
    """Each instrument's last on or before that day, or its first after it."""
    if not ids:
        return {}
    nearest = (
        sa.select(verdicts.c.id)
        .where(*PRICED, verdicts.c.instrument_id == instruments.c.id)
        .where(verdicts.c.date > day if after else verdicts.c.date <= day)
        .order_by(verdicts.c.date if after else verdicts.c.date.desc())
        .limit(1)
        .correlate(instruments)
    )
    wanted = sa.select(nearest.scalar_subquery()).where(instruments.c.id.in_(ids))
    rows = connection.execute(_COLUMNS.where(verdicts.c.id.in_(wanted))).all()
    return {
        key: Priced(date, ProfileHead(*np.frombuffer(profile, "<f8", _HEAD).tolist()))
        for key, date, profile in rows
    }


def last_priced_day(connection: sa.Connection, ids: Collection[int]) -> dt.date | None:
    found = nearest_prices(connection, ids, dt.date.max)
    return max((one.date for one in found.values()), default=None)
