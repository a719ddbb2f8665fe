"""Finds the instruments and portfolios in which a loss at a close could not have been seen."""

from typing import NamedTuple

import sqlalchemy as sa

from app.alerts.outages import vendors_down
from app.briefings.assembling import Close
from app.core.targets import PORTFOLIO_PREFIX
from app.core.text import some_of
from app.fetching.feeds import feed_errors, load_feeds
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.portfolios.model import MUCH_OF_THE_VALUE
from app.portfolios.store import Portfolio
from app.portfolios.tables import portfolio_signals
from app.portfolios.terms import terms_from
from app.status.closes import is_a_newcomer

_CLOSES_FOR_A_HABIT = 3  # of files that a user has brought, before their absence is news


class Unseen(NamedTuple):
    """An instrument or a portfolio whose loss could not have been seen."""

    symbol: str  # as alerts give it
    cause: str  # a sentence
    # The alert that already says so: a vendor's name for its outage, `any` for an alert that goes
    # to the takers of every kind, or `data`.
    alerted_as: str | None = None
    holdings: tuple[str, ...] = ()  # of a portfolio: those that are unseen
    is_owed: bool = True  # false if no price was due, as for a retired fund


def unpriced_instruments(
    connection: sa.Connection, close: Close, calendar: Calendar
) -> dict[int, Unseen]:
    """Return, by id, the instruments that have no price at this close."""
    index = calendar.index_through(close.day)
    unpriced = [fund for fund in close.members if not close.shows_any_loss(fund)]
    if not unpriced:
        return {}
    errors, down = feed_errors(connection, unpriced), vendors_down(connection)
    unseen, untried = {}, untried_instruments(connection, close)
    for fund in unpriced:
        fault = close.fault_of(fund)
        cause = fund.scan_error or errors.get(fund.id) or fault or "No bars have been judged."
        alerted_as = "data" if close.has_unusable_bars(fund) else None
        if fund.scan_error:
            alerted_as = "any"
        elif fund.provider in down and not close.has_verdict(fund):
            alerted_as = fund.provider
        elif fund.provider == "none" and not fault:
            cause = f"No bars have been imported since {fund.last_day}."
        is_owed = fund.id not in untried and _is_expected(fund, calendar, index)
        unseen[fund.id] = Unseen(fund.symbol, cause, alerted_as, is_owed=is_owed)
    return unseen


def untried_instruments(connection: sa.Connection, close: Close) -> set[int]:
    """Return the ids of new instruments whose first fetch or backfill has yet to come."""
    feeds = load_feeds(connection, close.awaited)
    return {
        fund.id
        for fund in close.awaited
        if is_a_newcomer(fund, close.day, feeds[fund.id]) and not fund.scan_error
    }


def unseen_portfolio(
    connection: sa.Connection, portfolio: Portfolio, close: Close, funds: dict[int, Unseen]
) -> Unseen | None:
    """Return why the portfolio is unseen: it cannot be assessed, or a tenth of its value is."""
    symbol = PORTFOLIO_PREFIX + portfolio.name
    if portfolio.error:
        return Unseen(symbol, portfolio.error)
    if not funds:
        return None
    terms = terms_from(connection, portfolio, close.day)
    amounts = terms.holdings[min(terms.holdings)].amounts if terms.holdings else {}
    held = [funds[instrument_id] for instrument_id in amounts if instrument_id in funds]
    symbols = tuple(fund.symbol for fund in held)
    if not held or _share_of_value(connection, portfolio, symbols) < MUCH_OF_THE_VALUE:
        return None
    alerted_as = held[0].alerted_as if len({fund.alerted_as for fund in held}) == 1 else None
    return Unseen(symbol, f"It holds {some_of(symbols, 4)}. {held[0].cause}", alerted_as, symbols)


def _is_expected(fund: Instrument, calendar: Calendar, index: int) -> bool:
    """Whether the fund's bars were due. Without a provider, only if they used to come daily."""
    first_watched = calendar.last_closed(fund.provider_since) + 1
    if fund.retired or index < first_watched:
        return False
    if fund.provider != "none" or fund.scan_error:
        return True
    last_brought = calendar.index_through(fund.last_day) if fund.last_day else -1
    has_habit = last_brought + 1 - first_watched >= _CLOSES_FOR_A_HABIT
    return has_habit and last_brought < index - 1  # the last close's file may yet come


def _share_of_value(
    connection: sa.Connection, portfolio: Portfolio, symbols: tuple[str, ...]
) -> float:
    """Return these holdings' share of the gross value at the last signal, or 1 if it is unknown."""
    latest = sa.select(portfolio_signals.c.holdings).filter_by(
        portfolio_id=portfolio.id, superseded_at=None
    )
    lines = connection.execute(latest.order_by(portfolio_signals.c.date.desc()).limit(1)).scalar()
    shares = {line["symbol"]: line["value_share"] for line in lines or ()}
    return sum(1 if shares.get(symbol) is None else abs(shares[symbol]) for symbol in symbols)
