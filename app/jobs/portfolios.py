"""Gives portfolios the signals that are due. One portfolio's fault stops no other."""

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
    """Yield, by calendar, the portfolios that have days to assess in this part of the scan."""
    named = [portfolios.c.key == name.lower()] if name else []
    with context.database.read() as connection:
        found = sorted(portfolios_where(connection, *named), key=lambda one: one.calendar)
        due: list[PortfolioWork] = []
        for calendar_name, own in groupby(found, lambda one: one.calendar):
            with suppress(BrokenCalendar):  # its instruments say so
                calendar = context.calendars.get(calendar_name)
                closed = calendar.day(calendar.last_closed(context.clock()))
                if outdated := [one for one in own if one.assess_from <= closed]:
                    due += portfolio_work(connection, context, calendar, outdated)
    for work in due:
        is_long = len(work.days) > FEW_DAYS
        if part == "closes" and work.days_ahead and not work.is_current_ahead:
            yield work._replace(days=work.days_ahead)
        elif work.days and part in ("all", "history" if is_long else "closes"):
            yield work._replace(days_ahead=range(0))


def instruments_to_assess(context: Context, name: str) -> list[str]:
    """Return the symbols whose verdicts a portfolio needs for the days that it has yet to
    assess.
    """
    with context.database.read() as connection:
        portfolio = get_portfolio(connection, name)
        ids = terms_of(connection, [portfolio.id])[portfolio.id].instrument_ids
        members = instruments_on(connection, portfolio.calendar)
    return [fund.symbol for fund in members if fund.id in ids]


def assess_portfolios(
    context: Context, work: Work, name: str | None = None, *, part: ScanPart = "all"
) -> None:
    """One whose holdings or their verdicts change meanwhile is assessed again."""
    failed: set[int] = set()

    def fail(due: PortfolioWork, error: Exception) -> None:
        raise_if_outage(error)
        failed.add(due.portfolio.id)
        work.fail(PORTFOLIO_PREFIX + due.portfolio.name, describe(error))
        with context.database.write() as connection:
            own = portfolios.update().filter_by(id=due.portfolio.id)
            connection.execute(own.values(error=storable(describe(error))))

    for _ in range(_MOST_ROUNDS):
        alike = defaultdict(list)
        for due in portfolios_due(context, name, part=part):
            if due.portfolio.id not in failed:
                # At a close they share their holdings' prices. A backfill is done alone.
                alone = due.portfolio.id if len(due.days) > FEW_DAYS else None
                alike[due.portfolio.calendar, due.days, alone].append(due)
        for group in alike.values():
            if not work.should_stop():
                together_or_alone(group, partial(_assess, context, work), fail)
        if not alike:
            break


def _assess(context: Context, work: Work, group: Sequence[PortfolioWork]) -> None:
    calendar, days = context.calendars.get(group[0].portfolio.calendar), group[0].days
    members = list({one.id: one for due in group for one in due.held}.values())
    for start in range(0, len(days), DAYS_AT_ONCE):
        some = days[start : start + DAYS_AT_ONCE]
        with context.database.read() as connection:
            panel = Panel(connection, members, calendar, some)
            assessed = [
                list(assess_days(connection, due.portfolio, due.terms, panel, some))
                for due in group
            ]
        counts = _store(context, calendar, some, list(zip(group, assessed, strict=True)))
        work.counts.update(counts)
        if work.should_stop():
            return


def _store(
    context: Context,
    calendar: Calendar,
    days: range,
    results: Sequence[tuple[PortfolioWork, list[AssessedDay]]],
) -> Counter[str]:
    counts: Counter[str] = Counter()
    first, resume = calendar.day(days.start), calendar.day(days.stop)
    # From the day after the close before, to catch one that has become a holiday.
    span = (calendar.day(days.start - 1) + _ONE_DAY if days.start else first), resume - _ONE_DAY
    ids = [due.portfolio.id for due, _ in results]
    with context.database.write() as connection:
        now, found = (
            context.clock(),
            portfolios_where(connection, portfolios.c.id.in_(ids), lock=True),
        )
        locked = {one.id: one for one in found}
        for due, assessed in results:
            portfolio = locked.get(due.portfolio.id)
            if portfolio is None or not _still_applies(due, portfolio, first):
                continue
            own_span = (dt.date.min, span[1]) if _begins_with(due, calendar, days) else span
            changes = store_signals(connection, portfolio, own_span, assessed, now)
            is_fetched = any(one.is_fetched for one in due.held)
            ledger = PortfolioLedger(connection, portfolio, calendar, now, is_fetched)
            counts += ledger.reconcile(assessed, changes)
            counts["closes_of_portfolios"] += sum(one.is_new for one in changes.values())
            last_day = max(calendar.day(days[-1]), portfolio.last_day or dt.date.min)
            progress: dict[str, object] = {"assess_from": resume, "error": None}
            if due.days_ahead:
                ahead_through = calendar.day(days[-1])
                progress = {"ahead_through": ahead_through, "ahead_version": due.portfolio.version}
            own = portfolios.update().filter_by(id=portfolio.id)
            connection.execute(own.values(last_day=last_day, **progress))
    return counts


def _still_applies(due: PortfolioWork, locked: Portfolio, first_day: dt.date) -> bool:
    """Whether assessed days may be stored, given what has happened to the portfolio meanwhile.

    A backfill outdates its holders all the time, so days that go ahead of it cannot wait for a
    quiet moment. They are stored for as long as they are sure to be assessed again.
    """
    if due.days_ahead:
        return locked.assess_from <= first_day
    return locked.version == due.portfolio.version


def _begins_with(due: PortfolioWork, calendar: Calendar, days: range) -> bool:
    """Whether these are the portfolio's first days, so that any earlier signal is withdrawn."""
    portfolio, terms = due.portfolio, due.terms
    has_first_holdings = portfolio.assess_from <= min(terms.holdings) and not portfolio.kept_through
    return has_first_holdings and days.start == terms.first_index(portfolio, calendar, due.held)
