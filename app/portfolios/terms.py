"""Reads a portfolio's terms: the holdings and risk limits that the user set, each from a date."""

import datetime as dt
from collections.abc import Collection, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.portfolios.store import Portfolio
from app.portfolios.tables import holding_dates, holdings, portfolio_limits, portfolios


class Amount(NamedTuple):
    """The size of one holding: its shares, its value in money, or both if a file gave both."""

    shares: float | None = None
    value: float | None = None
    line: int | None = None  # the line of the broker's file that gave it
    shares_before: float | None = None  # the shares held before this entry
    counted_on: dt.date | None = None  # for retyped shares: the last date whose splits they include


class Holdings(NamedTuple):
    """Everything that a portfolio holds from one close until its next change of holdings.

    The three dates tell which splits the stated shares already include. Comparing them with a
    split's date shows whether the shares were counted before or after it.
    """

    amounts: dict[int, Amount]  # by instrument id; empty after a sell-out
    valued_on: dt.date  # the close at which the values were stated
    counted_on: dt.date  # the day on which the shares were counted, which may be the next morning
    entered_after: dt.date  # the last close when they were entered

    @classmethod
    def at_close(cls, day: dt.date, amounts: dict[int, Amount]) -> "Holdings":
        """Return holdings whose shares were counted, valued and entered at the close of `day`."""
        return cls(amounts, day, day, day)


class Terms(NamedTuple):
    """A portfolio's holdings and risk limits, by the date from which each applies, oldest first."""

    holdings: dict[dt.date, Holdings]
    limits: dict[dt.date, float | None]

    @property
    def instrument_ids(self) -> set[int]:
        """Return the ids of the instruments that are held on any of the dates in `holdings`."""
        return set().union(*(held.amounts for held in self.holdings.values()))

    def date_in_force(self, day: dt.date) -> dt.date:
        """Return the start date of the holdings that apply at the close of `day`.

        For a day before the first holdings, return the first holdings' date.
        """
        return max((since for since in self.holdings if since <= day), default=min(self.holdings))

    def first_index(
        self, portfolio: Portfolio, calendar: Calendar, held: Sequence[Instrument]
    ) -> int:
        """Return the calendar index of the first day for which to compute the portfolio's figures.

        That is usually the first holdings' date. If none of the `held` funds is fetched from a
        provider, and their bars end before that date, it is the last day with bars, so that a new
        portfolio has something to show until later bars come. It is never before
        `portfolio.kept_through`, as earlier days held an instrument that has been deleted.
        """
        first = min(self.holdings)
        last_days = [fund.last_day for fund in held if fund.last_day]
        if last_days and not any(fund.is_fetched for fund in held):
            first = min(first, max(last_days))
        return calendar.index_through(max(first, portfolio.kept_through or dt.date.min))

    def limit_on(self, day: dt.date) -> float | None:
        """Return the risk limit that applies at the close of `day`, or None if there is none."""
        return next((self.limits[since] for since in reversed(self.limits) if since <= day), None)


def terms_of(
    connection: sa.Connection, ids: Collection[int], *, from_day: dt.date | None = None
) -> dict[int, Terms]:
    """Read the holdings and risk limits of the given portfolios, by portfolio id.

    Holdings that had been replaced before `from_day` are left out. By default, `from_day` is each
    portfolio's first day whose figures are missing or out of date.
    """
    earlier = holding_dates.alias("earlier")
    start = portfolios.c.assess_from if from_day is None else sa.literal(from_day, sa.Date)
    last_date_before_start = sa.select(sa.func.max(earlier.c.date)).where(
        earlier.c.portfolio_id == portfolios.c.id, earlier.c.date < start
    )
    first = sa.func.coalesce(last_date_before_start.scalar_subquery(), start).label("first")
    needed = sa.select(portfolios.c.id, first).where(portfolios.c.id.in_(ids)).subquery()
    # One statement, so that an edit cannot come between the dates and their holdings.
    query = (
        sa.select(holding_dates, holdings.c.instrument_id, *holdings.c[Amount._fields])
        .join(needed, needed.c.id == holding_dates.c.portfolio_id)
        .outerjoin(
            holdings,
            (holdings.c.portfolio_id == holding_dates.c.portfolio_id)
            & (holdings.c.date == holding_dates.c.date),
        )
        .where(holding_dates.c.date >= needed.c.first)
        .order_by(holding_dates.c.date, holdings.c.instrument_id)
    )
    terms = {portfolio_id: Terms({}, {}) for portfolio_id in ids}
    for row in connection.execute(query).all():
        portfolio_id, day, valued_on, counted_on, entered_after, instrument_id, *amount = row
        holdings_by_date = terms[portfolio_id].holdings
        if day not in holdings_by_date:
            holdings_by_date[day] = Holdings({}, valued_on, counted_on, entered_after)
        if instrument_id is not None:
            holdings_by_date[day].amounts[instrument_id] = Amount(*amount)
    limits = portfolio_limits.select().where(portfolio_limits.c.portfolio_id.in_(ids))
    for portfolio_id, day, limit in connection.execute(limits.order_by(portfolio_limits.c.date)):
        terms[portfolio_id].limits[day] = limit
    return terms


def terms_from(connection: sa.Connection, portfolio: Portfolio, day: dt.date) -> Terms:
    """Read one portfolio's risk limits, and its holdings from the last close before `day` onward.

    Pass `date.max` for only the latest holdings, and `date.min` for all of them.
    """
    return terms_of(connection, [portfolio.id], from_day=day)[portfolio.id]
