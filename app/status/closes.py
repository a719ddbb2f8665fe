"""Decides whether a close is done, meaning that all was tried that could bring its signals.

It also works out which days of each portfolio are ready to be assessed.
"""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.bars.timing import last_day_past_wait, last_settled, patience
from app.briefings.assembling import Close
from app.context import Context
from app.core.batches import FEW_DAYS
from app.fetching.feeds import Feed, load_feeds
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, instruments_on
from app.portfolios.store import Portfolio, portfolios_where
from app.portfolios.tables import portfolios
from app.portfolios.terms import Terms, terms_of
from app.scans.ahead import as_if_backfilled, is_old_history
from app.scans.planning import days_to_check

_FRESH = dt.timedelta(minutes=30)  # an older fetch attempt says nothing about the vendor now


class PortfolioWork(NamedTuple):
    """The days of a portfolio that can be assessed now, and the first that must wait for a holding.

    Days are calendar indexes.
    """

    portfolio: Portfolio
    terms: Terms
    held: list[Instrument]  # the funds that it holds, or has held
    days: range  # that can be assessed now
    awaits: int  # the first day on which a holding's signal may yet come or change
    days_ahead: range = range(0)  # the latest days, to assess ahead of a backlog of earlier ones
    is_current_ahead: bool = False  # `days_ahead` are assessed, and nothing has changed since
    awaits_ahead: int = 0  # like `awaits`, but ignoring its holdings' backfills

    def has_gone_ahead(self, calendar: Calendar, index: int) -> bool:
        """Return whether the day at `index` needs no more work, though a backfill is unfinished.

        A portfolio's latest days are assessed ahead of a backfill, so that no close waits for it.
        """
        if index in self.days_ahead:
            return calendar.day(index) <= (self.portfolio.ahead_through or dt.date.min)
        # A close before `days_ahead` keeps the signal that it has, as an instrument's does.
        return self.is_current_ahead and index < self.awaits_ahead


def finished_close(
    connection: sa.Connection,
    context: Context,
    calendar: Calendar,
    index: int,
    is_wanted: Callable[[Instrument], bool],
    wants_portfolio: Callable[[Portfolio], bool] = lambda _: True,
) -> Close | None:
    """Return the close of the trading day at `index` if it is done, or None if it is not yet.

    A close is not done while a wanted instrument may still get bars or awaits a fetch or a scan, or
    while a wanted portfolio awaits assessment.

    Work flows from feeds to bars to verdicts to portfolios, and they are read in that order. So
    whatever another worker does meanwhile, no step is seen as done without its result.
    """
    feeds, members = _feeds_then_members(connection, calendar)
    outdated = portfolios_where(
        connection,
        portfolios.c.calendar == calendar.name,
        portfolios.c.assess_from <= calendar.day(index),
        portfolios.c.error.is_(None),
    )
    wanted = list(filter(wants_portfolio, outdated))
    for work in _portfolio_work(connection, context, calendar, wanted, members, feeds):
        is_due = work.days.start <= index and (work.days or work.awaits <= index)
        if is_due and not work.has_gone_ahead(calendar, index):
            return None
    sound = [
        instrument for instrument in members if is_wanted(instrument) and not instrument.scan_error
    ]
    close = Close(connection, calendar, index, members)
    lacking = {instrument.id for instrument in close.lacking}
    has_news = any(map(close.has_verdict, sound))
    for instrument in sound:
        feed = feeds.get(instrument.id, Feed())
        if has_news and is_a_newcomer(instrument, calendar.day(index), feed):
            continue  # the briefing names it as awaited, and is followed up
        # During a backfill, a close keeps the verdict that it has, or it would hold up later ones.
        is_ahead = instrument.ahead_from and instrument.ahead_from <= calendar.day(index)
        if is_ahead or close.has_verdict(instrument):
            instrument = as_if_backfilled(instrument, calendar) or instrument
        if _awaits_a_scan(context, instrument, calendar, index, close):
            return None
        if instrument.id in lacking and _awaits_bars(context, instrument, calendar, index, feed):
            return None
    return close


def portfolio_work(
    connection: sa.Connection, context: Context, calendar: Calendar, outdated: Sequence[Portfolio]
) -> list[PortfolioWork]:
    """Return, for each `outdated` portfolio, the days that can be assessed now and those that wait.

    A portfolio is left out if it has no holdings, or if they changed while being read.
    """
    feeds, members = _feeds_then_members(connection, calendar)
    return _portfolio_work(connection, context, calendar, outdated, members, feeds)


def _feeds_then_members(
    connection: sa.Connection, calendar: Calendar
) -> tuple[Mapping[int, Feed], list[Instrument]]:
    """Return the fetch progress of a calendar's instruments by id, and the instruments.

    The instruments are read again after their feeds, so that none is older than its feed.
    """
    feeds = load_feeds(connection, instruments_on(connection, calendar.name))
    return feeds, instruments_on(connection, calendar.name)


def _portfolio_work(
    connection: sa.Connection,
    context: Context,
    calendar: Calendar,
    outdated: Sequence[Portfolio],
    members: Sequence[Instrument],
    feeds: Mapping[int, Feed],
) -> list[PortfolioWork]:
    """Return each `outdated` portfolio's days to assess, given the instruments and their feeds."""
    terms = terms_of(connection, [portfolio.id for portfolio in outdated]) if outdated else {}
    ids = set().union(*(portfolio_terms.instrument_ids for portfolio_terms in terms.values()))
    by_id = {fund.id: fund for fund in members if fund.id in ids}
    awaited = {
        fund_id: _first_awaited(context, fund, calendar, feeds.get(fund_id, Feed()))
        for fund_id, fund in by_id.items()
    }
    caught_up = {fund_id: _caught_up(fund, calendar) for fund_id, fund in by_id.items()}
    awaited_ahead = awaited | {
        fund_id: _first_awaited(context, fund, calendar, feeds.get(fund_id, Feed()))
        for fund_id, fund in caught_up.items()
        if fund
    }
    all_work, open_day = [], calendar.last_closed(context.clock()) + 1
    for portfolio in outdated:
        portfolio_terms = terms[portfolio.id]
        if not portfolio_terms.holdings or not portfolio_terms.instrument_ids <= by_id.keys():
            continue  # changed since we began to read
        held = [by_id[fund_id] for fund_id in sorted(portfolio_terms.instrument_ids)]
        first = max(
            calendar.index_from(portfolio.assess_from),
            portfolio_terms.first_index(portfolio, calendar, held),
        )
        awaits = min((awaited[fund.id] for fund in held), default=open_day)
        # Go on to the portfolio's last signal: any past its holdings' verdicts must be withdrawn.
        stop = max(
            calendar.index_through(portfolio.last_day or dt.date.min) + 1,
            max((_first_unjudged(fund, calendar) for fund in held), default=open_day),
        )
        work = PortfolioWork(
            portfolio, portfolio_terms, held, range(first, min(stop, awaits)), awaits
        )
        work = work._replace(awaits_ahead=min((awaited_ahead[fund.id] for fund in held), default=0))
        stop = min(
            work.awaits_ahead,
            max(
                (_first_unjudged(caught_up[fund.id] or fund, calendar) for fund in held), default=0
            ),
        )
        starts = [fund.ahead_from for fund in held if caught_up[fund.id] and fund.ahead_from]
        all_work.append(_with_days_ahead(work, calendar, starts, stop))
    return all_work


def _caught_up(fund: Instrument, calendar: Calendar) -> Instrument | None:
    """Return the fund as if its backfill had reached the recent days that were judged ahead of it.

    Returns None if no such days are current, or if the fund's first backfill has not finished.
    """
    return as_if_backfilled(fund, calendar) if fund.backfilled else None


def _with_days_ahead(
    work: PortfolioWork, calendar: Calendar, holdings_ahead_from: Sequence[dt.date], stop: int
) -> PortfolioWork:
    """Return `work` with the latest days that can be assessed ahead of a backlog, if it has one.

    The backlog is a holding's backfill, or many earlier days of the portfolio. The days end before
    the index `stop`, and start no earlier than any date in `holdings_ahead_from`.
    """
    portfolio = work.portfolio
    if len(work.days) <= FEW_DAYS and work.days.stop >= stop:
        return work
    unassessed = calendar.index_through(portfolio.last_day) + 1 if portfolio.last_day else stop
    first = min(stop - FEW_DAYS, unassessed)
    days = range(
        max([first, work.days.start, *map(calendar.index_from, holdings_ahead_from)]), stop
    )
    is_current = bool(days) and (portfolio.ahead_version, portfolio.ahead_through) == (
        portfolio.version,
        calendar.day(stop - 1),
    )
    return work._replace(days_ahead=days, is_current_ahead=is_current)


def is_a_newcomer(fund: Instrument, day: dt.date, feed: Feed) -> bool:
    """Return whether the fund is so new that its verdict for `day` awaits its first backfill."""
    if fund.backfilled:
        return False
    awaits_first_fetch = fund.is_fetched and fund.last_day is None and feed.tried_at is None
    was_passed_over = fund.ahead_from is not None and day < fund.ahead_from
    return awaits_first_fetch or was_passed_over or is_old_history(fund, day)


def _first_awaited(context: Context, instrument: Instrument, calendar: Calendar, feed: Feed) -> int:
    """Return the index of the first day on which the instrument's signal may yet come or change.

    If nothing is awaited, or its scans are failing, that is the next trading day to close.
    """
    open_day = calendar.last_closed(context.clock()) + 1
    if instrument.scan_error:
        return open_day
    due = days_to_check(context, instrument, calendar)
    if due and due.start <= last_settled(context, instrument, calendar):
        return due.start
    if instrument.retired:
        return open_day
    days = range(_first_unjudged(instrument, calendar), open_day)
    if days and _awaits_bars(context, instrument, calendar, days.start, feed):
        return days.start
    later = (day for day in days[-2:] if _awaits_bars(context, instrument, calendar, day, feed))
    return next(later, open_day)


def _first_unjudged(instrument: Instrument, calendar: Calendar) -> int:
    """Return the index of the day at which the instrument's next scan starts."""
    return calendar.index_from(instrument.scan_from or dt.date.min)


def _awaits_a_scan(
    context: Context, instrument: Instrument, calendar: Calendar, index: int, close: Close
) -> bool:
    """Return whether the close at `index` must wait for a scan of the instrument.

    It must if a day up to that close can be judged now, or if the close's verdict is outdated. A
    day that is only waiting for late bars does not count.
    """
    due = days_to_check(context, instrument, calendar)
    settled = last_settled(context, instrument, calendar)
    return (
        bool(due) and due.start <= index and (due.start <= settled or close.has_verdict(instrument))
    )


def _awaits_bars(
    context: Context, instrument: Instrument, calendar: Calendar, index: int, feed: Feed
) -> bool:
    """Return whether the instrument's bars for the day at `index` are still worth waiting for.

    They are until the time allowed for late bars is over. After that, they are only while our
    network may be down, or while a fetch is due. A due fetch is not waited for if one was tried in
    the last half hour, and after the time allowed.
    """
    now, wait = context.clock(), patience(context, instrument)
    if index > last_day_past_wait(calendar, now, wait):
        return True
    if instrument.is_fetched and feed.awaits_network:
        return True
    tried = feed.tried_at
    was_tried = (
        tried and tried > now - _FRESH and index <= last_day_past_wait(calendar, tried, wait)
    )
    return instrument.is_fetched and feed.next_fetch_at <= now and not was_tried
