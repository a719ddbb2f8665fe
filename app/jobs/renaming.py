"""Renames an instrument whose ticker has changed. Its history is stored by id, and is kept."""

import datetime as dt

import sqlalchemy as sa

from app.alerts.tables import alerts
from app.context import Context
from app.fetching.tables import feeds
from app.markets.changes import rename_instrument
from app.markets.instruments import Instrument, get_instrument, lock_instrument, update_instrument
from app.notifications.tables import webhook_events
from app.portfolios.outdating import outdate_holders
from app.prices.renaming import pin_announced_actions, pin_distributions


def rename(context: Context, old_symbol: str, new_symbol: str) -> tuple[Instrument, Instrument]:
    """Change an instrument's symbol, and return the instrument before and after the change.

    Its next fetch becomes due at once. The new symbol also goes into the commands that its alerts
    quote, and into events not yet queued for a notification target. The portfolios that hold it are
    marked as out of date, since their results name it.
    """
    with context.database.write() as connection:
        old = lock_instrument(connection, get_instrument(connection, old_symbol))
        new = rename_instrument(connection, old, new_symbol)
        today, last = context.clock().date(), old.last_day or dt.date.min
        pin_distributions(connection, old, today)
        pin_announced_actions(connection, old, today)
        # If no bars came after the last rename, that was a mistake: keep the ticker before it.
        was_a_slip = old.renamed_on is not None and last <= old.renamed_on
        former = old.former_symbol if was_a_slip else old.symbol
        update_instrument(connection, new, former_symbol=former, renamed_on=today)
        # Its provider may have had nothing under the old name for some days.
        afresh = {"next_fetch_at": context.clock(), "error": None, "failures": 0}
        earlier = sa.case((feeds.c.fetch_from < last, feeds.c.fetch_from), else_=old.last_day)
        update_feed = feeds.update().filter_by(instrument_id=old.id)
        connection.execute(update_feed.values(afresh | {"fetch_from": earlier}))
        commands = alerts.update().where(
            alerts.c.instrument_id == old.id, alerts.c.summary.contains("`")
        )
        mended = sa.func.replace(alerts.c.summary, f" {old.symbol} ", f" {new.symbol} ")
        connection.execute(commands.values(summary=mended))
        unrouted = webhook_events.update().filter_by(symbol=old.symbol, routed=False)
        connection.execute(unrouted.values(symbol=new.symbol))
        outdate_holders(connection, {old.id: dt.date.min})  # their signals name it
    return old, new
