"""Whether a close is done: whether all has been tried that could bring its signals."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.bars.timing import last_settled, last_waited_out, patience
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

_FRESH = dt.timedelta(minutes=30)  # a failure older than this says nothing about now


class PortfolioWork(NamedTuple):
    """Days are calendar indexes."""

    portfolio: Portfolio
    terms: Terms
    held: list[Instrument]
    days: range  # that can be assessed now
    awaits: int  # the first day on which a holding's signal may yet come or change
    days_ahead: range = range(0)  # the latest, if earlier ones hold them up and they can go ahead
    is_current_ahead: bool = False  # those are assessed, and nothing has changed since
    awaits_ahead: int = 0  # as `awaits`, once its holdings' backfills are left aside

    def has_gone_ahead(self, calendar: Calendar, index: int) -> bool:
        """Whether all that can be done for this day has been done ahead of a backfill."""
        if index in self.days_ahead:
            return calendar.day(index) <= (self.portfolio.ahead_through or dt.date.min)
        # A close before those days goes by the signal that it has, as for an instrument.
        return self.is_current_ahead and index < self.awaits_ahead


def finished_close(
    connection: sa.Connection,
    context: Context,
    calendar: Calendar,
    index: int,
    is_wanted: Callable[[Instrument], bool],
    wants_portfolio: Callable[[Portfolio], bool] = lambda _: True,
) -> Close | None:
    """None while bars may still come for what is wanted, or we have yet to fetch, scan or assess.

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
    sound = [one for one in members if is_wanted(one) and not one.scan_error]
    close = Close(connection, calendar, index, members)
    lacking = {one.id for one in close.lacking}
    has_news = any(map(close.has_verdict, sound))
    for instrument in sound:
        feed = feeds.get(instrument.id, Feed())
        if has_news and is_a_newcomer(instrument, calendar.day(index), feed):
            continue  # the briefing names it as awaited, and is followed up
        # An earlier close goes by the verdict that it has, or it would hold up the later ones.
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
    feeds, members = _feeds_then_members(connection, calendar)
    return _portfolio_work(connection, context, calendar, outdated, members, feeds)


def _feeds_then_members(
    connection: sa.Connection, calendar: Calendar
) -> tuple[Mapping[int, Feed], list[Instrument]]:
    """The instruments are read again, so that none is older than its feed."""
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
    terms = terms_of(connection, [one.id for one in outdated]) if outdated else {}
    ids = set().union(*(own.instrument_ids for own in terms.values()))
    by_id = {one.id: one for one in members if one.id in ids}
    awaited = {
        key: _first_awaited(context, one, calendar, feeds.get(key, Feed()))
        for key, one in by_id.items()
    }
    caught_up = {key: _caught_up(fund, calendar) for key, fund in by_id.items()}
    awaited_ahead = awaited | {
        key: _first_awaited(context, fund, calendar, feeds.get(key, Feed()))
        for key, fund in caught_up.items()
        if fund
    }
    found, open_day = [], calendar.last_closed(context.clock()) + 1
    for portfolio in outdated:
        own = terms[portfolio.id]
        if not own.holdings or not own.instrument_ids <= by_id.keys():
            continue  # changed since we began to read
        held = [by_id[key] for key in sorted(own.instrument_ids)]
        first = max(
            calendar.index_from(portfolio.assess_from), own.first_index(portfolio, calendar, held)
        )
        awaits = min((awaited[fund.id] for fund in held), default=open_day)
        # Past its holdings' verdicts, it may have signals to withdraw.
        stop = max(
            calendar.index_through(portfolio.last_day or dt.date.min) + 1,
            max((_first_unjudged(fund, calendar) for fund in held), default=open_day),
        )
        work = PortfolioWork(portfolio, own, held, range(first, min(stop, awaits)), awaits)
        work = work._replace(awaits_ahead=min((awaited_ahead[f.id] for f in held), default=0))
        stop = min(
            work.awaits_ahead,
            max((_first_unjudged(caught_up[f.id] or f, calendar) for f in held), default=0),
        )
        starts = [fund.ahead_from for fund in held if caught_up[fund.id] and fund.ahead_from]
        found.append(_with_days_ahead(work, calendar, starts, stop))
    return found


def _caught_up(fund: Instrument, calendar: Calendar) -> Instrument | None:
    """Return the fund as if backfilled, provided that an earlier scan has left it a history."""
    return as_if_backfilled(fund, calendar) if fund.backfilled else None


def _with_days_ahead(
    work: PortfolioWork, calendar: Calendar, holdings_ahead_from: Sequence[dt.date], stop: int
) -> PortfolioWork:
    """Add the latest days, up to `stop`, if a backfill or the portfolio's own past holds
    them up.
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
    """Whether the fund was added so lately that this day has to wait for its first backfill."""
    if fund.backfilled:
        return False
    awaits_first_fetch = fund.is_fetched and fund.last_day is None and feed.tried_at is None
    was_passed_over = fund.ahead_from is not None and day < fund.ahead_from
    return awaits_first_fetch or was_passed_over or is_old_history(fund, day)


def _first_awaited(context: Context, instrument: Instrument, calendar: Calendar, feed: Feed) -> int:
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
    return calendar.index_from(instrument.scan_from or dt.date.min)


def _awaits_a_scan(
    context: Context, instrument: Instrument, calendar: Calendar, index: int, close: Close
) -> bool:
    """It can be judged now, or its verdict is outdated. A pending day is not our delay."""
    due = days_to_check(context, instrument, calendar)
    settled = last_settled(context, instrument, calendar)
    return (
        bool(due) and due.start <= index and (due.start <= settled or close.has_verdict(instrument))
    )


def _awaits_bars(
    context: Context, instrument: Instrument, calendar: Calendar, index: int, feed: Feed
) -> bool:
    now, wait = context.clock(), patience(context, instrument)
    if index > last_waited_out(calendar, now, wait):
        return True
    if instrument.is_fetched and feed.awaits_network:
        return True
    tried = feed.tried_at
    was_tried = tried and tried > now - _FRESH and index <= last_waited_out(calendar, tried, wait)
    return instrument.is_fetched and feed.next_fetch_at <= now and not was_tried
