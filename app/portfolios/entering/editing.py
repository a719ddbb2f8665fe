"""Sets what a portfolio holds, whole or not at all, and watches what it needs."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from app.bars.timing import latest_close
from app.context import Context
from app.core.errors import Conflict, InvalidInput
from app.core.text import counted, some_of
from app.markets.calendar import Calendar
from app.markets.changes import remove_instrument
from app.markets.instruments import Instrument, get_instrument, instruments_on
from app.portfolios.entering.positions import LARGEST_AMOUNT, Positions, positions_of
from app.portfolios.store import (
    Amount,
    Holdings,
    Portfolio,
    ensure_portfolio,
    find_portfolio,
    get_portfolio,
    portfolio_name,
    release_instrument,
    store_holdings,
    store_limit,
    terms_of,
)
from app.portfolios.tables import portfolios
from app.portfolios.valuing.books import open_book
from app.portfolios.valuing.panel import Panel
from app.watchlists.adding import Watchlist
from app.watchlists.reading import ListedSymbol

Limit = float | Literal["unchanged"] | None
# It stands in for a foreign key, which the table of alerts lacks.
_ALERTS = sa.table("alerts", sa.column("portfolio_id"))
_QUOTED_IN_HUNDREDTHS = ("XLON", "XJSE", "XTAE")


class HoldingsSet(NamedTuple):
    portfolio: Portfolio
    since: dt.date
    held: list[Instrument]
    added: list[Instrument]
    notes: list[str]


def set_portfolio(
    context: Context,
    name: str,
    entries: Sequence[ListedSymbol],
    *,
    since: dt.date | None = None,
    limit: Limit = "unchanged",
    defaults: Mapping[str, Any] | None = None,
) -> HoldingsSet:
    """The entries replace all holdings. Without any, `since` gives the present ones that date."""
    name, now, added = portfolio_name(name), context.clock(), []
    if isinstance(limit, int | float) and not 0 < limit < LARGEST_AMOUNT:
        raise InvalidInput("The limit must be an amount above 0.")
    with context.database.write() as connection:
        watchlist = Watchlist(connection, defaults or {})

        def find_or_add(entry: ListedSymbol) -> Instrument:
            if found := watchlist.find(entry):
                return found
            added.append(watchlist.add(entry, now))
            return added[-1]

        positions = positions_of(entries, find_or_add) if entries else _present(connection, name)
        portfolio = ensure_portfolio(connection, name, positions.calendar, now)
        if portfolio.calendar != positions.calendar:
            raise Conflict(
                f"{portfolio.name} is on the {portfolio.calendar} calendar, and these holdings are "
                f"on {positions.calendar}. Make another portfolio for them."
            )
        calendar = context.calendars.get(portfolio.calendar)
        dated = terms_of(connection, [portfolio.id], whole=True)[portfolio.id].holdings
        day, notes = _last_close(connection, portfolio, calendar, dated, positions, now), []
        if since:
            day = _close_of(calendar, since, now)
        if entries or since:
            held = (
                positions.holdings
                if entries
                else _as_on(connection, calendar, positions, max(dated), day)
            )
            store_holdings(connection, portfolio, day, held)
            notes = _notes(positions, sum(one > day for one in dated) if entries else 0)
        if limit != "unchanged":
            store_limit(connection, portfolio, day, limit)
    return HoldingsSet(portfolio, day, positions.members, added, notes)


def remove_portfolio(connection: sa.Connection, name: str) -> None:
    """With its signals and alerts. Its instruments stay watched."""
    portfolio = get_portfolio(connection, name)
    connection.execute(portfolios.delete().filter_by(id=portfolio.id))
    connection.execute(_ALERTS.delete().where(_ALERTS.c.portfolio_id == portfolio.id))


def stop_watching(connection: sa.Connection, symbol: str) -> None:
    """Removes the instrument, unless a portfolio holds it."""
    release_instrument(connection, get_instrument(connection, symbol))
    remove_instrument(connection, symbol)


def _present(connection: sa.Connection, name: str) -> Positions:
    portfolio = find_portfolio(connection, name)
    if portfolio is None:
        raise InvalidInput(f"There is no portfolio {name!r} yet. Give its holdings.")
    dated = terms_of(connection, [portfolio.id])[portfolio.id].holdings
    held = dated[max(dated)]
    members = [one for one in instruments_on(connection, portfolio.calendar) if one.id in held]
    return Positions(held, members, portfolio.calendar)


def _as_on(
    connection: sa.Connection,
    calendar: Calendar,
    positions: Positions,
    since: dt.date,
    day: dt.date,
) -> Holdings:
    """The same holdings, in the shares and values of another day."""
    index = calendar.index_through(day)
    panel = Panel(connection, positions.members, calendar, range(index, index + 1))
    book = open_book(connection, panel, since, positions.holdings)
    columns = book.is_by_value.tolist(), book.shares(index).tolist(), book.values(index).tolist()
    return {
        key: Amount(None, value) if is_by_value else Amount(shares)
        for key, is_by_value, shares, value in zip(book.held, *columns, strict=True)
    }


def _last_close(
    connection: sa.Connection,
    portfolio: Portfolio,
    calendar: Calendar,
    dated: Mapping[dt.date, Holdings],
    new: Positions,
    now: dt.datetime,
) -> dt.date:
    """That of the old holdings counts too, or a change would undo what happened to them."""
    ids = {*new.holdings, *(dated[max(dated)] if dated else ())}
    members = [one for one in instruments_on(connection, portfolio.calendar) if one.id in ids]
    return max([calendar.day(latest_close(calendar, members, now)), *dated])


def _close_of(calendar: Calendar, day: dt.date, now: dt.datetime) -> dt.date:
    """That of the day or, if it has none, the one before."""
    index, closed = calendar.index_through(day), calendar.last_closed(now)
    if not 0 <= index <= closed:
        raise InvalidInput(
            f"Holdings date from a close between {calendar.day(0)} and {calendar.day(closed)}, the "
            f"last on {calendar.name}. {day} is not."
        )
    return calendar.day(index)


def _notes(positions: Positions, later_changes: int) -> list[str]:
    notes = [f"This replaces {counted(later_changes, 'later change')}."] if later_changes else []
    in_shares = [
        one.symbol for one in positions.members if positions.holdings[one.id].value is None
    ]
    if in_shares and positions.calendar in _QUOTED_IN_HUNDREDTHS:
        notes.append(
            f"If {some_of(in_shares)} are quoted in pence or cents, the amounts are too. Give "
            "values instead of shares to have them in your currency."
        )
    return notes
