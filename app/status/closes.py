"""Decides whether a closed trading day is done: no fetch or scan could still bring its signals.

It also works out which days of each portfolio are ready to have their risk assessed.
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
    """The days for which a portfolio's risk can be assessed now, and the first that must wait.

    A day must wait while a holding's signal for it may yet come or change. Days are calendar
    indexes.
    """

    portfolio: Portfolio
    terms: Terms
    held: list[Instrument]  # the funds that it holds, or has held
    days: range  # that can be assessed now
    awaits: int  # the first day on which a holding's signal may yet come or change
    days_ahead: range = range(0)  # the latest days, to assess ahead of a backlog of earlier ones
    is_current_ahead: bool = False  # `days_ahead` are assessed, and nothing has changed since
    awaits_ahead: int = 0  # like `awaits`, but ignoring its holdings' backfills
    unpriced: range = range(0)  # the days on which no holding has a verdict, or is about to

    def has_gone_ahead(self, calendar: Calendar, index: int) -> bool:
        """Return whether the portfolio's day at `index` is dealt with, though older days are not.

        When much history is left to assess, the latest days are assessed first, so that their
        reports are not delayed. The result is True for those days once they are assessed. It is
        then True for earlier days too, which keep the signals that they have. It is also True for a
        day that can get no signal, as when every holding is retired.
        """
        if index in self.unpriced and not 0 < len(self.days) <= FEW_DAYS:
            return True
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
    """Return the stored results of the trading day at `index`, or None if more may still come.

    More may come while an instrument that passes `is_wanted` may still get bars or awaits a fetch
    or a scan, or while a portfolio that passes `wants_portfolio` awaits assessment. Instruments and
    portfolios whose scan or assessment is failing are not waited for. Nor is a newly added
    instrument, once another has a verdict.

    Work flows from fetch progress to bars to verdicts to portfolios, and they are read in that
    order. So whatever another worker does meanwhile, no step is seen as done without its result.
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
        # During a backfill, a close keeps its verdict: waiting for a new one delays later closes.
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
    """Return, for each `outdated` portfolio, the days for which its risk can be assessed now.

    Each result also gives the first day that must wait for a holding's signal. A portfolio is left
    out if it has no holdings, or if they changed while being read.
    """
    feeds, members = _feeds_then_members(connection, calendar)
    return _portfolio_work(connection, context, calendar, outdated, members, feeds)


def _feeds_then_members(
    connection: sa.Connection, calendar: Calendar
) -> tuple[Mapping[int, Feed], list[Instrument]]:
    """Return the fetch progress of a calendar's instruments by id, and the instruments.

    The instruments are read after the progress. So if another worker finishes a fetch meanwhile,
    that fetch is never seen as done without the bars that it stored.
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
    """Return, for each `outdated` portfolio, the days for which its risk can be assessed now.

    `members` are the calendar's instruments, and `feeds` their fetch progress by id. A portfolio is
    left out if it has no holdings, or if they changed while being read.
    """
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
        # A portfolio that is sold out has no holding to wait for.
        awaits_ahead = min((awaited_ahead[fund.id] for fund in held), default=open_day)
        unjudged = (_first_unjudged(caught_up[fund.id] or fund, calendar) for fund in held)
        stop = min(awaits_ahead, max(unjudged, default=open_day))
        work = work._replace(awaits_ahead=awaits_ahead, unpriced=range(stop, awaits_ahead))
        starts = [fund.ahead_from for fund in held if caught_up[fund.id] and fund.ahead_from]
        all_work.append(_with_days_ahead(work, calendar, starts, stop))
    return all_work


def _caught_up(fund: Instrument, calendar: Calendar) -> Instrument | None:
    """Return a copy of the fund whose next scan starts after its latest judged days, or None.

    While a fund's long history is judged again, its latest days are judged first. The copy pretends
    that the older days are done too. Returns None if no days were judged early, if their verdicts
    are out of date, or if the fund's history has never been judged in full.
    """
    return as_if_backfilled(fund, calendar) if fund.backfilled else None


def _with_days_ahead(
    work: PortfolioWork, calendar: Calendar, holdings_ahead_from: Sequence[dt.date], stop: int
) -> PortfolioWork:
    """Return `work` with `days_ahead` set to the portfolio's latest days, to be assessed first.

    That is done only if over five days await assessment, or if older days must wait for a holding's
    history to be judged. The days end before the index `stop`. They start no earlier than any date
    in `holdings_ahead_from`, from which such holdings already have current verdicts.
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
    """Return whether the fund was added so recently that no verdict for `day` can be expected yet.

    Its history must never have been judged in full. It must also await its first fetch (`feed` is
    its fetch progress), or have had only days after `day` judged, or have only imported bars that
    end over 30 days before `day`.
    """
    if fund.backfilled:
        return False
    awaits_first_fetch = fund.is_fetched and fund.last_day is None and feed.tried_at is None
    was_passed_over = fund.ahead_from is not None and day < fund.ahead_from
    return awaits_first_fetch or was_passed_over or is_old_history(fund, day)


def _first_awaited(context: Context, instrument: Instrument, calendar: Calendar, feed: Feed) -> int:
    """Return the index of the first day on which the instrument's signal may yet come or change.

    If no closed day's signal may, or if the instrument's scans are failing, that is the next
    trading day to close. `feed` is the instrument's fetch progress.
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
    """Return whether the report on the trading day at `index` must wait for an instrument's scan.

    It must if the instrument has a day up to that one that is ready to be judged, or if its verdict
    in `close`, the day's stored results, is out of date. A day that is only waiting for late bars
    does not count.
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

    Before the deadline for that day's late bars, they always are. After it, they are only if our
    own network may be down, or if a fetch is due. A due fetch does not count if another was tried
    both after the deadline and in the last half hour. `feed` is the instrument's fetch progress.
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
