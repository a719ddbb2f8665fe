"""Removes an instrument, while keeping the past signals of portfolios that once held it."""

import datetime as dt

import sqlalchemy as sa

from app.core.errors import Conflict
from app.core.text import some_of
from app.markets.changes import remove_instrument
from app.markets.instruments import Instrument, get_instrument
from app.portfolios.store import Portfolio, portfolios_where
from app.portfolios.tables import holdings, portfolios
from app.portfolios.terms import terms_from


def stop_watching(connection: sa.Connection, symbol: str) -> None:
    """Delete an instrument, or raise `Conflict` if a portfolio still holds it.

    A portfolio that has sold it keeps its stored daily figures up to the sale, and they are never
    recomputed. `Conflict` is also raised if the figures for the day of sale are not yet stored.
    """
    instrument = get_instrument(connection, symbol)
    of_this_instrument = holdings.c.instrument_id == instrument.id
    holders = portfolios.c.id.in_(sa.select(holdings.c.portfolio_id).where(of_this_instrument))
    sales = {
        portfolio: _date_of_sale(connection, portfolio, instrument)
        for portfolio in portfolios_where(connection, holders, lock=True)
    }
    if still_holding := [portfolio.name for portfolio, sale in sales.items() if sale is None]:
        raise Conflict(
            f"{instrument.symbol} is held in {some_of(still_holding)}. Take it out with "
            "`rangewatch portfolio set` first, or retire it."
        )
    for portfolio, sale in sales.items():
        kept_through = max(filter(None, [sale, portfolio.kept_through]))
        update = portfolios.update().filter_by(id=portfolio.id)
        connection.execute(update.values(kept_through=kept_through, version=portfolio.version + 1))
    connection.execute(holdings.delete().where(of_this_instrument))
    remove_instrument(connection, symbol)


def _date_of_sale(
    connection: sa.Connection, portfolio: Portfolio, instrument: Instrument
) -> dt.date | None:
    """Return the close at which the portfolio last sold the instrument, or None if it is held.

    Raise `Conflict` if the portfolio has stored figures, but they are not up to date to that close.
    """
    holdings_by_date = terms_from(connection, portfolio, dt.date.min).holdings
    last_held = max(day for day, held in holdings_by_date.items() if instrument.id in held.amounts)
    sale = min((day for day in holdings_by_date if day > last_held), default=None)
    if sale and portfolio.last_day and portfolio.assess_from <= sale:
        raise Conflict(
            f"{portfolio.name} held {instrument.symbol} until the close of {sale}, which has "
            "yet to be assessed. Remove it after that, or retire it."
        )
    return sale
