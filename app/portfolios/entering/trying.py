"""Works out the risk of holdings without storing them, alone or as a trade added to a portfolio."""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from app.context import Context
from app.core.errors import InvalidInput, NotFound
from app.core.text import some_of
from app.markets.instruments import Instrument, instruments_on
from app.portfolios.entering.dating import dates_of_edit
from app.portfolios.entering.positions import (
    Positions,
    one_calendar,
    positions_of,
    refuse_mixed_currencies,
)
from app.portfolios.model import DayResult, PortfolioRisk, WhatIf
from app.portfolios.store import get_portfolio
from app.portfolios.terms import Holdings, Terms, terms_from
from app.portfolios.valuing.books import Book, Valuation, open_book
from app.portfolios.valuing.panel import Panel, last_priced_day
from app.portfolios.valuing.profit import assess_profit
from app.portfolios.valuing.risk import assess_risk, rounded
from app.portfolios.wording import limit_sentence, notes_on, summary_of
from app.watchlists.adding import Watchlist
from app.watchlists.reading import ListedSymbol

_NOTHING_LEFT = 1e-9  # a smaller fraction left after a sale is only rounding


def what_if(
    context: Context,
    entries: Sequence[ListedSymbol],
    file_notes: Sequence[str] = (),
    *,
    on: str | None = None,
    allow_unwatched: bool = False,
) -> WhatIf:
    """Return the risk of holding `entries`, at the last close for which any of them has a price.

    If `on` names a portfolio, the entries are a trade that is added to its latest holdings.
    `allow_unwatched` leaves out unknown symbols, instead of refusing them. Nothing is stored.
    """
    now = context.clock()
    with context.database.read() as connection:
        positions, unwatched = _watched_positions(connection, entries, allow_unwatched)
        portfolio = get_portfolio(connection, on) if on else None
        terms = terms_from(connection, portfolio, dt.date.max) if portfolio else Terms({}, {})
        on_its_calendar = instruments_on(connection, portfolio.calendar) if portfolio else []
        held = [fund for fund in on_its_calendar if fund.id in terms.instrument_ids]
        members = list({fund.id: fund for fund in held + positions.members}.values())
        if (calendar_name := one_calendar(members)) is None:
            raise InvalidInput("Give at least one holding that is not zero.")
        calendar = context.calendars.get(calendar_name)
        if (day := last_priced_day(connection, [fund.id for fund in members])) is None:
            raise InvalidInput("None of the holdings has been scanned yet, so none has a price.")
        index = calendar.index_through(day)
        panel = Panel(connection, members, calendar, range(index, index + 1))
        unit = portfolio.unit if portfolio else None
        books = [open_book(connection, panel, *dated, unit) for dated in terms.holdings.items()]
        dates = dates_of_edit(calendar, members, None, now)
        tried = Holdings(positions.amounts, day, max(day, dates.counted_on), dates.entered_after)
        books.append(open_book(connection, panel, day, tried, books[0].currency if books else None))
    refuse_mixed_currencies(*books)
    after = _added_up(*books, index=index) if portfolio else books[0].valuation(index)
    notes = list(file_notes)
    if unwatched:
        notes.append(f"Left out, as not watched yet: {some_of(unwatched)}.")
    name = f"With this trade, {portfolio.name}" if portfolio else "It"
    risk = _worded_risk(name, panel, after, index, notes, is_whole=not unwatched)
    _add_profits(risk, books, index)
    result = WhatIf(**dict(risk), stale=now >= calendar.close(index + 1))
    if portfolio:
        result.before = _worded_risk(portfolio.name, panel, books[0].valuation(index), index, [])
        result.var_limit = terms.limit_on(dt.date.max)
        if result.var_limit is not None and result.var_99 is not None:
            result.summary += f" {limit_sentence(result.var_99, result.var_limit)}"
    return result


def _watched_positions(
    connection: sa.Connection, entries: Sequence[ListedSymbol], allow_unwatched: bool
) -> tuple[Positions, list[str]]:
    """Match the entries to watched instruments, and return positions and unmatched symbols.

    An unmatched symbol raises `InvalidInput`, unless `allow_unwatched` is set. It raises regardless
    if every entry is unmatched.
    """
    watchlist, unwatched = Watchlist(connection, {}), []

    def find(entry: ListedSymbol) -> Instrument | None:
        if (instrument := watchlist.find(entry)) is None:
            unwatched.append(entry.fields.get("symbol", ""))
            if not allow_unwatched or len(unwatched) == len(entries):
                raise NotFound("It is not watched, so its risk is not known. Add it first.")
        return instrument

    return positions_of(entries, find), unwatched


def _added_up(*books: Book, index: int) -> Valuation:
    """Merge several sets of holdings into one valuation, leaving out the funds that net to zero."""
    parts = [book.valuation(index) for book in books]
    lots: dict[int, list[tuple[Valuation, int]]] = {}
    for part in parts:
        for place, fund in enumerate(part.members):
            lots.setdefault(fund.id, []).append((part, place))
    members, shares, values, doubts = [], [], [], []
    for fund_lots in lots.values():
        share_lots = [part.shares[place] for part, place in fund_lots]
        value_lots = [part.values[place] for part, place in fund_lots]
        amounts = value_lots if math.isnan(sum(share_lots)) else share_lots
        is_sold_in_full = abs(sum(amounts)) <= _NOTHING_LEFT * abs(amounts[0])  # false for NaN
        if not is_sold_in_full:
            first_part, first_place = fund_lots[0]
            members.append(first_part.members[first_place])
            shares.append(sum(share_lots))
            values.append(sum(value_lots))
            doubts.append(set().union(*(part.doubts[place] for part, place in fund_lots)))
    currency = next((part.currency for part in parts if part.currency), None)
    mismatches = [text for part in parts for text in part.mismatches]
    return Valuation(members, np.array(shares), np.array(values), doubts, currency, mismatches)


def _add_profits(risk: PortfolioRisk, books: Sequence[Book], index: int) -> None:
    """Set each holding's profit in `risk` to what it would have made on day `index`, if held."""
    if index == 0:  # the calendar's first day has no previous close
        return
    holdings = {holding.symbol: holding for holding in risk.holdings}
    for book in books:
        day = assess_profit(book, index)
        for place in np.flatnonzero(day.is_counted).tolist():
            if holding := holdings.get(book.members[place].symbol):
                holding.profit = rounded((holding.profit or 0) + day.profits[place])


def _worded_risk(
    name: str, panel: Panel, held: Valuation, index: int, notes: list[str], *, is_whole: bool = True
) -> PortfolioRisk:
    """Return the risk of the holdings `held`, with its notes and its summary written out.

    Pass `is_whole=False` if some of the user's entries were left out. The share of the value that
    the forecast omits is then reported as unknown.
    """
    risk = assess_risk(panel, held, index)
    if not is_whole:
        risk.doubtful_share = risk.uncovered_share = None
    risk.notes = notes_on(risk, held.mismatches) + notes
    risk.summary = summary_of(name, risk, DayResult())
    return risk
