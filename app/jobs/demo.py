"""Sets up the demo's instruments, so that their last close is the staged one."""

from dataclasses import replace

from app.context import Context
from app.core.errors import Conflict
from app.fetching.providers.scene import CAST
from app.markets.instruments import add_instrument, get_instruments, remove_instrument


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
    return replace(
        context, settings=context.settings.model_copy(update={"simulated_scene_at": now})
    )
