"""Adds the demo's made-up funds and portfolios to its database."""

from dataclasses import replace

import sqlalchemy as sa

from app.context import Context
from app.core.errors import Conflict
from app.fetching.providers.scene import CAST, HELD_FOR_DAYS, PORTFOLIOS, DemoPortfolio
from app.markets.changes import remove_instrument
from app.markets.instruments import add_instrument, get_instruments
from app.portfolios.entering.editing import set_portfolio
from app.portfolios.entering.positions import from_pairs
from app.portfolios.store import find_portfolio, portfolios_where, remove_portfolio
from app.portfolios.tables import holdings, portfolios


def set_the_scene(context: Context) -> Context:
    """Add the demo's funds and portfolios, and return the context to run the demo with.

    In that context, the simulated prices show the demo's scripted events around the present time.
    Demo funds that were added before the latest close are replaced, with the portfolios that hold
    them. Raise `Conflict` if a real fund has one of the demo's symbols.
    """
    now = context.clock()
    with context.database.read() as connection:
        present = [fund for fund in get_instruments(connection) if fund.symbol in CAST]
    if real := [fund.symbol for fund in present if fund.provider != "simulated"]:
        raise Conflict(f"{real[0]} is not simulated here. Give the demo another --database.")
    calendars = {fund.symbol: context.calendars.get(fund.calendar) for fund in present}
    is_current = len(present) == len(CAST) and all(
        calendars[fund.symbol].last_closed(fund.created_at)
        == calendars[fund.symbol].last_closed(now)
        for fund in present
    )
    if not is_current:
        with context.database.write() as connection:
            held = holdings.c.instrument_id.in_([fund.id for fund in present])
            holders = sa.select(holdings.c.portfolio_id).where(held)
            for portfolio in portfolios_where(connection, portfolios.c.id.in_(holders)):
                remove_portfolio(connection, portfolio.name)
            for instrument in present:
                remove_instrument(connection, instrument.symbol)
            for symbol, role in CAST.items():
                add_instrument(
                    connection,
                    now,
                    symbol,
                    calendar=role.calendar,
                    provider="simulated",
                    name=role.name,
                    tags=role.tags,
                )
        for name, demo_portfolio in PORTFOLIOS.items():
            _add_portfolio(context, name, demo_portfolio)
    return replace(
        context, settings=context.settings.model_copy(update={"simulated_scene_at": now})
    )


def _add_portfolio(context: Context, name: str, portfolio: DemoPortfolio) -> None:
    with context.database.read() as connection:
        if find_portfolio(connection, name):
            return  # the user has made a portfolio of that name
    calendar = context.calendars.get(CAST[min(portfolio.shares)].calendar)
    since = calendar.day(calendar.last_closed(context.clock()) - HELD_FOR_DAYS)
    pairs = (f"{symbol}={shares}" for symbol, shares in portfolio.shares.items())
    set_portfolio(context, name, from_pairs(pairs), since=since, limit=portfolio.risk_limit)
