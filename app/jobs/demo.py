"""Sets up the demo's instruments and portfolios, so that their last close is the staged one."""

from collections.abc import Mapping
from dataclasses import replace

import sqlalchemy as sa

from app.context import Context
from app.core.errors import Conflict
from app.fetching.providers.scene import CAST, HELD_FOR_DAYS, PORTFOLIOS
from app.markets.changes import remove_instrument
from app.markets.instruments import add_instrument, get_instruments
from app.portfolios.entering.editing import set_portfolio
from app.portfolios.entering.positions import from_pairs
from app.portfolios.store import find_portfolio, portfolios_where, remove_portfolio
from app.portfolios.tables import holdings, portfolios


def set_the_scene(context: Context) -> Context:
    """Returns the context whose simulator stages it. A scene from an earlier close is replaced."""
    now = context.clock()
    with context.database.read() as connection:
        present = [one for one in get_instruments(connection) if one.symbol in CAST]
    if real := [one.symbol for one in present if one.provider != "simulated"]:
        raise Conflict(f"{real[0]} is not simulated here. Give the demo another --database.")
    calendars = {one.symbol: context.calendars.get(one.calendar) for one in present}
    is_current = len(present) == len(CAST) and all(
        calendars[one.symbol].last_closed(one.created_at) == calendars[one.symbol].last_closed(now)
        for one in present
    )
    if not is_current:
        with context.database.write() as connection:
            held = holdings.c.instrument_id.in_([one.id for one in present])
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
        for name, values in PORTFOLIOS.items():
            _hold(context, name, values)
    return replace(
        context, settings=context.settings.model_copy(update={"simulated_scene_at": now})
    )


def _hold(context: Context, name: str, values: Mapping[str, float]) -> None:
    with context.database.read() as connection:
        if find_portfolio(connection, name):
            return  # the user's own
    calendar = context.calendars.get(CAST[min(values)].calendar)
    since = calendar.day(calendar.last_closed(context.clock()) - HELD_FOR_DAYS)
    pairs = (f"{symbol}=value:{value}" for symbol, value in values.items())
    set_portfolio(context, name, from_pairs(pairs), since=since)
