"""Keeps a renamed fund's splits and payouts right, though its vendor may no longer list them."""

import datetime as dt

import sqlalchemy as sa

from app.bars.days import days_before
from app.markets.instruments import Instrument
from app.prices.action_store import actions_of_each, mark_for_rescan
from app.prices.tables import corporate_actions

_RESTATES_CASH = "yahoo"  # it adjusts past distributions for later splits, as it does prices
_REACH = dt.timedelta(days=100)  # Yahoo serves no older bars, so it restates none of them
# A user may rename a fund some days before its ticker changes, as on the Friday before.
RENAMED_AHEAD_BY = dt.timedelta(days=7)


def last_day_of_the_ticker(connection: sa.Connection, fund: Instrument, today: dt.date) -> dt.date:
    """Return the last day whose actions a vendor may list only under a ticker given up `today`.

    That is today, or the day of a split or distribution that is already stored for the coming week.
    """
    announced = actions_of_each(connection, [fund.id], today, today + RENAMED_AHEAD_BY)[fund.id]
    return max((action.date for action in announced), default=today)


def pin_distributions(connection: sa.Connection, locked: Instrument, today: dt.date) -> None:
    """Fix the amounts of a fund's recent Yahoo distributions before the fund's ticker changes.

    Each amount is converted once to the scale of the stored prices. Otherwise it would be read on
    the scale of Yahoo's latest quotes, and be wrong after a later split: Yahoo then adjusts its
    quotes, but not a distribution that it lists only under the former ticker. The caller must have
    locked the instrument (`locked`).
    """
    recent = actions_of_each(connection, [locked.id], today - _REACH, today)[locked.id]
    paid = [
        action
        for action in recent
        if (action.kind, action.source) == ("distribution", _RESTATES_CASH)
    ]
    for action in paid:
        previous_days = days_before(connection, locked, action.date, 1)
        factor = next(
            (day.quote_factor for day in previous_days if day.quoted_by == action.source), None
        )
        update = corporate_actions.update().filter_by(
            instrument_id=locked.id, date=action.date, kind=action.kind
        )
        source = f"{action.source}, as {locked.symbol}"
        connection.execute(update.values(value=action.value * (factor or 1), source=source))
    if paid:
        mark_for_rescan(connection, locked, paid[0].date)
