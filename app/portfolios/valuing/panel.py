"""Loads many instruments' daily closes, returns and forecasts into arrays, to value portfolios.

No bars are read. The data comes from the small summary of each day that a scan stores, in the
`profile` column of the `verdicts` table.
"""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.core.batches import OWNERS, rows_by_owner
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.markets.tables import instruments
from app.portfolios.model import MUCH_OF_THE_VALUE
from app.prices.actions import RESCALING
from app.prices.days import Doubt
from app.prices.nights import Night, UnansweredJump
from app.prices.tables import corporate_actions as actions
from app.risk.portfolio import CORRELATION_DAYS, Correlations
from app.scans.profiles import ProfileHead
from app.scans.tables import CHANGES_SHARES, verdicts
from detector.checks import Floats

_RECENT_DAYS = 20
_HEAD = len(ProfileHead._fields)
PRICED = (verdicts.c.superseded_at.is_(None), verdicts.c.profile.is_not(None))
_COLUMNS = sa.select(
    verdicts.c.instrument_id, verdicts.c.date, verdicts.c.profile, verdicts.c.doubt
)
_PROFILES = _COLUMNS.where(
    *PRICED,
    verdicts.c.instrument_id.in_(OWNERS),
    verdicts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
).execution_options(binary_results=True)
_NIGHTS = (
    sa.select(*verdicts.c["instrument_id", "date", "night", "share_factor", "suspected_split"])
    .where(CHANGES_SHARES, verdicts.c.instrument_id.in_(OWNERS))
    .order_by(verdicts.c.date)
)


def _has_price(when: sa.ColumnElement[bool]) -> sa.Exists:
    """Return a SQL condition that an instrument has a price on some day that meets `when`.

    The instrument is that of the enclosing query's `corporate_actions` row.
    """
    return sa.exists().where(verdicts.c.instrument_id == actions.c.instrument_id, when, *PRICED)


_HAS_LATER_PRICE = _has_price(verdicts.c.date >= actions.c.date)
_SPLITS_OUTSIDE_THE_BARS = sa.select(
    *actions.c["instrument_id", "date", "value"], _HAS_LATER_PRICE.label("has_later_price")
).where(
    actions.c.instrument_id.in_(OWNERS),
    actions.c.kind == "split",
    actions.c.source != RESCALING,
    ~(_HAS_LATER_PRICE & _has_price(verdicts.c.date < actions.c.date)),
)


class DatedPrice(NamedTuple):
    """An instrument's last price on one date, with its forecast and any reason to distrust it."""

    date: dt.date
    head: ProfileHead
    doubt: Doubt | None = None

    def is_close_of(self, day: dt.date) -> bool:
        """Return whether this is a trustworthy closing price for `day`.

        It is not if it has another date, if the day's bars stop early, or if it may be a bad tick.
        """
        return self.date == day and self.doubt not in ("no_close", "bad_tick")


class Panel:
    """The closes, returns and forecasts of many instruments, as arrays of (instruments, days).

    A day without a price repeats the last price, and has returns of 0. The arrays cover the
    calendar indexes `days`, and enough earlier days to estimate correlations.
    """

    def __init__(
        self,
        connection: sa.Connection,
        members: Sequence[Instrument],
        calendar: Calendar,
        days: range,
    ) -> None:
        self.members, self.calendar = members, calendar
        self.rows = {fund.id: row for row, fund in enumerate(members)}
        self.start = max(days.start - CORRELATION_DAYS, 0)
        self._dates = [calendar.day(index) for index in range(self.start, days.stop)]
        self.nights = {
            instrument_id: {row.date: _night(row) for row in rows}
            for instrument_id, rows in rows_by_owner(connection, _NIGHTS, self.rows).items()
        }
        self.splits_outside_the_bars = rows_by_owner(
            connection, _SPLITS_OUTSIDE_THE_BARS, self.rows
        )
        grid, has_odd_print = self._read(connection)
        self.returns = np.nan_to_num(grid[:, :, _HEAD:])
        self.session = self.returns[:, :, 1:].sum(axis=2)  # in logs, from the open
        is_priced = ~np.isnan(grid[:, :, 0])
        latest = np.maximum.accumulate(is_priced * np.arange(len(self._dates)), axis=1)
        self.priced_on = (latest + self.start).astype(float)  # as calendar indexes
        self._fill_first_day(connection, grid, ~is_priced[:, 0], latest == 0)
        heads = np.take_along_axis(grid[:, :, :_HEAD], latest[:, :, None], axis=1)
        self.close, self.payout, self.length, self.stopped_early = heads.transpose(2, 0, 1)[:4]
        self.volatility, self.usual_volatility = heads.transpose(2, 0, 1)[4:]
        self.has_odd_print = np.take_along_axis(has_odd_print, latest, axis=1)
        self._lacks_close = (~is_priced & ~np.isnan(self.priced_on)) | (self.stopped_early > 0)
        self._correlations: dict[tuple[object, ...], Correlations] = {}

    def correlations(self, rows: list[int], values: Floats, index: int) -> Correlations:
        """Return the correlations among the instruments in `rows` at the close of day `index`.

        `values` are the amounts held. A day is left out for all instruments if over a tenth of the
        value has no close on it. Otherwise a hedge with one leg missing on a wild day would look
        like no hedge for weeks. But if that would drop over half of the last 20 days, none is.
        """
        stop = index + 1 - self.start
        days = slice(max(stop - CORRELATION_DAYS, 0), stop)
        sizes = np.abs(np.nan_to_num(values))
        is_left_out = sizes @ self._lacks_close[rows, days] > MUCH_OF_THE_VALUE * sizes.sum()
        if is_left_out[-_RECENT_DAYS:].mean() > 0.5:  # too little would be left
            is_left_out[:] = False
        key = (index, *rows, is_left_out.tobytes())
        if key not in self._correlations:
            returns = self.returns[rows, days]
            returns[:, is_left_out] = 0
            returns[:, np.flatnonzero(is_left_out[:-1]) + 1, 0] = 0  # and the next overnight gap
            # The previous result stays cached, as the next day's loss test needs it again.
            kept = list(self._correlations.items())[-1:]
            self._correlations = dict([*kept, (key, Correlations(returns))])
        return self._correlations[key]

    def _read(self, connection: sa.Connection) -> tuple[Floats, Floats]:
        """Read the stored daily summaries, and return two arrays indexed by instrument and day.

        The first has a vector for each day: the `ProfileHead` fields, such as the close, and then
        the day's returns, or NaN. The second is 1 where the day's last price may be a bad tick.
        """
        columns = {day: column for column, day in enumerate(self._dates)}
        bounds = {"owners": sorted(self.rows), "first": self._dates[0], "last": self._dates[-1]}
        by_size, has_odd_print = defaultdict(list), np.zeros((len(self.rows), len(columns)))
        for instrument_id, day, profile, doubt in connection.execute(_PROFILES, bounds).all():
            if day in columns:
                by_size[len(profile) // 8].append((self.rows[instrument_id], columns[day], profile))
                if doubt == "bad_tick":
                    has_odd_print[self.rows[instrument_id], columns[day]] = 1
        grid = np.full((len(self.rows), len(columns), max(by_size, default=_HEAD + 1)), np.nan)
        for size, same_size in by_size.items():
            rows, days, profiles = zip(*same_size, strict=True)
            grid[rows, days, :size] = np.frombuffer(b"".join(profiles), "<f8").reshape(-1, size)
        return grid, has_odd_print

    def _fill_first_day(
        self, connection: sa.Connection, grid: np.ndarray, lacking: np.ndarray, carried: np.ndarray
    ) -> None:
        """Give the instruments that lack a price on the first day their last earlier price.

        `lacking` marks those instruments, and `carried` marks the days that repeat the first day's
        price.
        """
        ids = [self.members[row].id for row in np.flatnonzero(lacking).tolist()]
        earlier = nearest_prices(connection, ids, self._dates[0])
        for instrument_id in ids:
            row, price = self.rows[instrument_id], earlier.get(instrument_id)
            index = self.calendar.index_through(price.date) if price else math.nan
            self.priced_on[row, carried[row]] = index
            grid[row, 0, :_HEAD] = price.head if price else math.nan


def _night(verdict: sa.Row[Any]) -> Night:
    """Return the splits and any unexplained price jump in the night before a stored day.

    `verdict` is that day's row. A row that release 1.2 stored has only a split ratio, from which
    the result is rebuilt.
    """
    if verdict.night:
        return Night(**verdict.night)
    ratio = verdict.share_factor
    if verdict.suspected_split:
        jump = UnansweredJump(ratio_if_split=ratio, counts_as_move=ratio == 1, is_measured=False)
        return Night(jump=jump)
    known = {
        "shows_in_prices": True,
        "is_verified": True,
        "reported_by": "",
        "earlier_bars_from": "",
    }
    return Night.model_validate({"splits": [{"date": verdict.date, "ratio": ratio, **known}]})


def nearest_prices(
    connection: sa.Connection, ids: Collection[int], day: dt.date, *, after: bool = False
) -> dict[int, DatedPrice]:
    """Return each instrument's last price on or before `day`, by instrument id.

    With `after`, return its first price after `day` instead. An instrument that has no such price
    is left out.
    """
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
        instrument_id: DatedPrice(
            date, ProfileHead(*np.frombuffer(profile, "<f8", _HEAD).tolist()), doubt
        )
        for instrument_id, date, profile, doubt in rows
    }


def last_priced_day(connection: sa.Connection, ids: Collection[int]) -> dt.date | None:
    """Return the last day on which any of the instruments has a price, or None if none has."""
    prices = nearest_prices(connection, ids, dt.date.max)
    return max((price.date for price in prices.values()), default=None)
