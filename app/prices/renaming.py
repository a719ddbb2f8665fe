"""Keeps a renamed fund's distributions right, though its vendor may no longer list them."""

import datetime as dt

import sqlalchemy as sa

from app.bars.days import days_before
from app.markets.instruments import Instrument
from app.prices.action_store import actions_of_each, judge_again
from app.prices.tables import corporate_actions

_RESTATES_CASH = "yahoo"  # for later splits, as it does its prices
_REACH = dt.timedelta(days=100)  # it has no older bars, so it restates none


def pin_distributions(connection: sa.Connection, locked: Instrument, today: dt.date) -> None:
    """Put Yahoo's recent distributions on the scale of our own prices, for good.

    They are otherwise read on the scale of its latest quotes. After a later split it restates
    those, but not a distribution that it lists under the former ticker only.
    """
    recent = actions_of_each(connection, [locked.id], today - _REACH, today)[locked.id]
    paid = [a for a in recent if (a.kind, a.source) == ("distribution", _RESTATES_CASH)]
    for action in paid:
        eves = days_before(connection, locked, action.date, 1)
        factor = next((eve.quote_factor for eve in eves if eve.quoted_by == action.source), None)
        own = corporate_actions.update().filter_by(
            instrument_id=locked.id, date=action.date, kind=action.kind
        )
        source = f"{action.source}, as {locked.symbol}"
        connection.execute(own.values(value=action.value * (factor or 1), source=source))
    if paid:
        judge_again(connection, locked, paid[0].date)
