"""Works out and stores each portfolio's value, profit and risk at the closes that lack them.

An error in one portfolio does not stop the others.
"""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Literal

from app.alerts.portfolios import PortfolioLedger
from app.context import Context
from app.core.batches import FEW_DAYS
from app.core.database import raise_if_outage
from app.core.errors import describe, storable
from app.core.isolation import together_or_alone
from app.core.targets import PORTFOLIO_PREFIX
from app.core.work import Work
from app.markets.calendar import Calendar
from app.markets.calendars import BrokenCalendar
from app.markets.instruments import instruments_on
from app.portfolios.signals import store_signals
from app.portfolios.store import Portfolio, get_portfolio, portfolios_where
from app.portfolios.tables import portfolios
from app.portfolios.terms import terms_of
from app.portfolios.valuing.days import AssessedDay, assess_days
from app.portfolios.valuing.panel import Panel
from app.status.closes import PortfolioWork, portfolio_work

ScanPart = Literal["all", "closes", "history"]
DAYS_AT_ONCE = 250
_MOST_ROUNDS = 3
_ONE_DAY = dt.timedelta(days=1)


def portfolios_due(
    context: Context, name: str | None = None, *, part: ScanPart = "all"
) -> Iterator[PortfolioWork]:
    """Yield each portfolio whose results are missing or out of date, with the days to compute.

    They come in order of calendar. `name` picks one portfolio. `part` limits the days to the latest
    closes, or to long histories.
    """
    named = [portfolios.c.key == name.lower()] if name else []
    with context.database.read() as connection:
        selected = sorted(
            portfolios_where(connection, *named), key=lambda portfolio: portfolio.calendar
        )
        due: list[PortfolioWork] = []
        for calendar_name, on_calendar in groupby(selected, lambda portfolio: portfolio.calendar):
            with suppress(BrokenCalendar):  # its instruments report the fault
                calendar = context.calendars.get(calendar_name)
                closed = calendar.day(calendar.last_closed(context.clock()))
                if outdated := [
                    portfolio for portfolio in on_calendar if portfolio.assess_from <= closed
                ]:
                    due += portfolio_work(connection, context, calendar, outdated)
    for work in due:
        is_long = len(work.days) > FEW_DAYS
        if part == "closes" and work.days_ahead and not work.is_current_ahead:
            yield work._replace(days=work.days_ahead)
        elif work.days and part in ("all", "history" if is_long else "closes"):
            yield work._replace(days_ahead=range(0))


def instruments_to_assess(context: Context, name: str) -> list[str]:
    """Return the symbols to scan before the named portfolio's pending days can be computed."""
    with context.database.read() as connection:
        portfolio = get_portfolio(connection, name)
        ids = terms_of(connection, [portfolio.id])[portfolio.id].instrument_ids
        members = instruments_on(connection, portfolio.calendar)
    return [fund.symbol for fund in members if fund.id in ids]


def assess_portfolios(
    context: Context, work: Work, name: str | None = None, *, part: ScanPart = "all"
) -> None:
    """Work out and store portfolios' value, profit, risk and alerts for the closes that are due.

    `name` picks one portfolio. `part` limits the days to the latest closes, or to long histories. A
    portfolio whose inputs change meanwhile is computed again, up to three times in all. Errors are
    recorded in `work`.
    """
    failed: set[int] = set()

    def fail(due: PortfolioWork, error: Exception) -> None:
        raise_if_outage(error)
        failed.add(due.portfolio.id)
        work.fail(PORTFOLIO_PREFIX + due.portfolio.name, describe(error))
        with context.database.write() as connection:
            update = portfolios.update().filter_by(id=due.portfolio.id)
            connection.execute(update.values(error=storable(describe(error))))

    for _ in range(_MOST_ROUNDS):
        groups = defaultdict(list)
        for due in portfolios_due(context, name, part=part):
            if due.portfolio.id not in failed:
                # At a close they share their holdings' prices. A backfill is done alone.
                alone = due.portfolio.id if len(due.days) > FEW_DAYS else None
                groups[due.portfolio.calendar, due.days, alone].append(due)
        for group in groups.values():
            if not work.should_stop():
                together_or_alone(group, partial(_assess, context, work), fail)
        if not groups:
            break


def _assess(context: Context, work: Work, group: Sequence[PortfolioWork]) -> None:
    """Compute and store the daily results of portfolios that are due for the same days.

    The days are done 250 at a time.
    """
    calendar, days = context.calendars.get(group[0].portfolio.calendar), group[0].days
    members = list({fund.id: fund for due in group for fund in due.held}.values())
    for start in range(0, len(days), DAYS_AT_ONCE):
        batch_days = days[start : start + DAYS_AT_ONCE]
        with context.database.read() as connection:
            panel = Panel(connection, members, calendar, batch_days)
            assessed = [
                list(assess_days(connection, due.portfolio, due.terms, panel, batch_days))
                for due in group
            ]
        counts = _store(context, calendar, batch_days, list(zip(group, assessed, strict=True)))
        work.counts.update(counts)
        if work.should_stop():
            return


def _store(
    context: Context,
    calendar: Calendar,
    days: range,
    results: Sequence[tuple[PortfolioWork, list[AssessedDay]]],
) -> Counter[str]:
    """Store the portfolios' daily results, alerts and progress in one transaction.

    Return counts of what was stored. A portfolio is skipped if it was removed, or if its inputs
    have changed since its results were computed.
    """
    counts: Counter[str] = Counter()
    first, resume = calendar.day(days.start), calendar.day(days.stop)
    # Start just after the previous close, to cover any stored day that has become a holiday.
    span = (calendar.day(days.start - 1) + _ONE_DAY if days.start else first), resume - _ONE_DAY
    ids = [due.portfolio.id for due, _ in results]
    with context.database.write() as connection:
        now, current = (
            context.clock(),
            portfolios_where(connection, portfolios.c.id.in_(ids), lock=True),
        )
        locked = {portfolio.id: portfolio for portfolio in current}
        for due, assessed in results:
            portfolio = locked.get(due.portfolio.id)
            if portfolio is None or not _still_applies(due, portfolio, first):
                continue
            portfolio_span = (dt.date.min, span[1]) if _begins_with(due, calendar, days) else span
            changes = store_signals(connection, portfolio, portfolio_span, assessed, now)
            is_fetched = any(fund.is_fetched for fund in due.held)
            ledger = PortfolioLedger(connection, portfolio, calendar, now, is_fetched)
            counts += ledger.reconcile(assessed, changes)
            counts["closes_of_portfolios"] += sum(change.is_new for change in changes.values())
            last_day = max(calendar.day(days[-1]), portfolio.last_day or dt.date.min)
            progress: dict[str, object] = {"assess_from": resume, "error": None}
            if due.days_ahead:
                ahead_through = calendar.day(days[-1])
                progress = {"ahead_through": ahead_through, "ahead_version": due.portfolio.version}
            update = portfolios.update().filter_by(id=portfolio.id)
            connection.execute(update.values(last_day=last_day, **progress))
    return counts


def _still_applies(due: PortfolioWork, locked: Portfolio, first_day: dt.date) -> bool:
    """Return whether the results computed for `due` may still be stored.

    `locked` is the portfolio as it is now, and normally it must be unchanged. The exception is the
    latest days, when computed ahead of a long history, since scanning that history keeps changing
    the portfolio. Those days, from `first_day` on, are stored if they will be computed again later.
    """
    if due.days_ahead:
        return locked.assess_from <= first_day
    return locked.version == due.portfolio.version


def _begins_with(due: PortfolioWork, calendar: Calendar, days: range) -> bool:
    """Return whether `days` start at the very beginning of the portfolio's history.

    If so, any result that is stored for an earlier date is obsolete.
    """
    portfolio, terms = due.portfolio, due.terms
    has_first_holdings = portfolio.assess_from <= min(terms.holdings) and not portfolio.kept_through
    return has_first_holdings and days.start == terms.first_index(portfolio, calendar, due.held)
