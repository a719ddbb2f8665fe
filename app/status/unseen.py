"""Finds the instruments and portfolios that could not be checked for a loss on a trading day."""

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
from app.status.frozen import frozen_instruments

_FROZEN = "Every bar has the same price, as from a frozen feed."
_CLOSES_FOR_A_HABIT = 3  # a user must have imported this many before a missing file is reported


class Unseen(NamedTuple):
    """An instrument or portfolio that could not be checked for a loss on a day, and the cause."""

    symbol: str  # as alerts give it
    cause: str  # a sentence
    # The alert that already reports this: a vendor's name for its outage alert, `data` for a data
    # alert, or `any` for an alert that goes to targets whatever kinds they take.
    alerted_as: str | None = None
    holdings: tuple[str, ...] = ()  # for a portfolio: the symbols of its holdings without a price
    is_owed: bool = True  # false if no price was due, as for a retired fund
    # Retiring a fund ends its own watch, but not that of a portfolio which still holds it.
    is_owed_to_holders: bool = True


def unpriced_instruments(
    connection: sa.Connection, close: Close, calendar: Calendar
) -> dict[int, Unseen]:
    """Return, by id, the instruments that have no usable price at a close, each with the cause."""
    index = calendar.index_through(close.day)
    frozen = frozen_instruments(connection, close)
    unpriced = [
        fund for fund in close.members if fund.id in frozen or not close.shows_any_loss(fund)
    ]
    if not unpriced:
        return {}
    errors, down = feed_errors(connection, unpriced), vendors_down(connection)
    unseen, untried = {}, untried_instruments(connection, close)
    for fund in unpriced:
        fault = _FROZEN if fund.id in frozen else close.fault_of(fund)
        cause = fund.scan_error or errors.get(fund.id) or fault or "No bars have been judged."
        alerted_as = "data" if close.has_unusable_bars(fund) else None
        if fund.retired:
            cause, alerted_as = f"{fund.symbol} is retired, so it gets no more prices.", None
        elif fund.scan_error:
            alerted_as = "any"
        elif fund.provider in down and not close.has_verdict(fund):
            alerted_as = fund.provider
        elif fund.provider == "none" and not fault:
            cause = f"No bars have been imported since {fund.last_day}."
        is_owed = fund.id not in untried and _is_expected(fund, calendar, index)
        unseen[fund.id] = Unseen(
            fund.symbol,
            cause,
            alerted_as,
            is_owed=is_owed,
            is_owed_to_holders=is_owed or fund.retired,
        )
    return unseen


def untried_instruments(connection: sa.Connection, close: Close) -> set[int]:
    """Return the ids of instruments that were added too recently to have a verdict at `close`.

    Their history has yet to be fetched or judged. Any whose scan has failed are left out.
    """
    feeds = load_feeds(connection, close.awaited)
    return {
        fund.id
        for fund in close.awaited
        if is_a_newcomer(fund, close.day, feeds[fund.id]) and not fund.scan_error
    }


def unseen_portfolio(
    connection: sa.Connection, portfolio: Portfolio, close: Close, funds: dict[int, Unseen]
) -> Unseen | None:
    """Return why a portfolio could not be checked for a loss at `close`, or None if it could.

    Either its assessment is failing, or at least a tenth of its value is in `funds`, which are the
    instruments without a price that day, by id.
    """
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
    """Return whether the fund should have had bars for the trading day at `index`.

    It should not if it is retired, or was not yet watched. A fund without a provider should only if
    its scan is failing, or if the user has imported at least three days since adding it and has now
    missed both this day and the one before.
    """
    first_watched = calendar.last_closed(fund.provider_since) + 1
    if fund.retired or index < first_watched:
        return False
    if fund.provider != "none" or fund.scan_error:
        return True
    last_imported = calendar.index_through(fund.last_day) if fund.last_day else -1
    has_habit = last_imported + 1 - first_watched >= _CLOSES_FOR_A_HABIT
    return has_habit and last_imported < index - 1  # the last close's file may yet come


def _share_of_value(
    connection: sa.Connection, portfolio: Portfolio, symbols: tuple[str, ...]
) -> float:
    """Return the share of a portfolio's gross value that `symbols` made up at its latest signal.

    A holding whose share is unknown counts as the whole portfolio, so the result can exceed 1.
    """
    latest = sa.select(portfolio_signals.c.holdings).filter_by(
        portfolio_id=portfolio.id, superseded_at=None
    )
    lines = connection.execute(latest.order_by(portfolio_signals.c.date.desc()).limit(1)).scalar()
    shares = {line["symbol"]: line["value_share"] for line in lines or ()}
    return sum(1 if shares.get(symbol) is None else abs(shares[symbol]) for symbol in symbols)
