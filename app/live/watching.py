"""Applies new quotes to a market's day: updates figures and raises warnings, in one transaction."""

import datetime as dt
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from app.alerts.warnings import resolve_leftovers
from app.context import Context
from app.live.funds import FundDay, measure_fund, take_quote
from app.live.morning import MarketBeforeOpen, fund_version, load_morning
from app.live.portfolios import PortfolioDay, measure_portfolio
from app.live.quotes import Quote
from app.live.raising import raise_warnings
from app.live.sight import Visibility, view_of
from app.live.store import fund_days, lock_market, portfolio_days, save_days
from app.live.tables import live_funds, live_portfolios
from app.live.trading_day import TradingDay
from app.markets.calendars import BrokenCalendar
from app.markets.instruments import calendars_in_use


class MarketUpdate:
    """The changes that one transaction makes to a market's live figures and warnings.

    Creating an update locks the market's row. Add quotes, and then call `finish`.
    """

    def __init__(
        self, connection: sa.Connection, morning: MarketBeforeOpen, now: dt.datetime
    ) -> None:
        self.connection, self.morning, self.now = connection, morning, now
        self._watched_since = lock_market(connection, morning.day, now)
        # What was added or removed since the morning was read is left to the next update.
        stored = fund_days(connection, morning.day)
        self.funds = {key: stored[key] for key in morning.funds if key in stored}
        self.portfolios: dict[int, PortfolioDay] = {}  # those that `finish` has measured
        self.views: dict[int, Visibility] = {}  # by fund, once it is finished
        self.has_warned = False
        self._changed: set[int] = set()

    def fund(self, key: int) -> FundDay:
        """Return the day's record of the fund with id `key`, and mark it as changed.

        The record has its live quotes and figures. A fund that has just been removed gets a blank
        record, which is never stored.
        """
        self._changed.add(key)
        return self.funds.get(key) or FundDay(key, self.morning.day.date)

    def take_quote(self, key: int, quote: Quote) -> str | None:
        """Record a quote for the fund with id `key`. Return None, or why it was not used."""
        return take_quote(self.fund(key), quote, self.morning.day, self.now)

    def finish(self) -> None:
        """Recompute and store the live figures of the changed funds and of the portfolios.

        If the market is trading, also raise or withdraw any warnings now due.
        """
        morning, day = self.morning, self.morning.day
        changed = []
        for key, fund in self.funds.items():
            version = fund_version(morning.funds[key])
            if key in self._changed or fund.measured_with != version:
                measure_fund(fund, morning.baselines.get(key), morning.actions.get(key, ()), day)
                fund.measured_with = version
                changed.append(fund)
            self.views[key] = view_of(fund, day, self._watched_since, self.now)
        save_days(self.connection, live_funds, changed)
        self._measure_portfolios()
        if day.is_trading(self.now):
            self.has_warned = raise_warnings(
                self.connection, morning, self.funds, self.portfolios, self.now
            )

    def resolve_leftovers(self) -> None:
        """Mark as resolved any of this market's warnings from earlier days that are still open.

        A warning is normally resolved by its day's closing result. One is left over if that result
        never comes, as when a portfolio has sold everything.
        """
        held = portfolio_days(self.connection, self.morning.day)
        subjects = {*self.funds, *(-key for key in held)}
        resolve_leftovers(self.connection, subjects, *self.morning.day, self.now)

    def _measure_portfolios(self) -> None:
        """Recompute and store each portfolio's live figures, or delete them if it holds nothing."""
        stored = portfolio_days(self.connection, self.morning.day)
        self.portfolios = {
            key: measure_portfolio(stored[key], stake, self.funds, self.views, self.now)
            for key, stake in self.morning.stakes.items()
            if key in stored and self.funds.keys() >= set(stake.fund_ids)
        }
        changed = [day for key, day in self.portfolios.items() if day != stored[key]]
        save_days(self.connection, live_portfolios, changed)
        sold_out = [
            key for key, day in stored.items() if key not in self.portfolios and day.loss_limit
        ]
        if sold_out:
            gone = live_portfolios.c.portfolio_id.in_(sold_out)
            self.connection.execute(live_portfolios.delete().where(gone))


class Watch:
    """The object through which quotes are applied to markets' live figures and warnings.

    It caches what was known of each market before the open. All other state is in the database, so
    a restart repeats no warning.
    """

    def __init__(self, context: Context) -> None:
        self.context = context
        self._mornings: dict[str, MarketBeforeOpen] = {}
        self._loading = threading.Lock()

    def morning(self, day: TradingDay) -> MarketBeforeOpen:
        """Return the market's last closes, forecasts and holdings from before the day's open.

        The result is cached, and loaded again when its inputs change.
        """
        with self._loading, self.context.database.read() as connection:
            name = day.calendar.name
            self._mornings[name] = load_morning(connection, day, self._mornings.get(name))
            return self._mornings[name]

    @contextmanager
    def updating(self, day: TradingDay) -> Iterator[MarketUpdate]:
        """Open a transaction in which quotes can be added to one market's day.

        The caller must call the update's `finish`, which stores the figures and raises warnings.
        """
        morning = self.morning(day)
        with self.context.database.write() as connection:
            yield MarketUpdate(connection, morning, self.context.clock())


def coming_days(connection: sa.Connection, context: Context) -> list[TradingDay]:
    """Return, for each calendar in use, the trading day in progress or else the next one."""
    days = []
    for name in calendars_in_use(connection):
        with suppress(BrokenCalendar):  # its instruments have an alert that says so
            days.append(TradingDay.next_to_close(context.calendars.get(name), context.clock()))
    return days
