"""Keeps a renamed fund's splits and payouts right, though its vendor may no longer list them."""

import datetime as dt

import sqlalchemy as sa

from app.bars.days import days_before
from app.markets.instruments import Instrument, mark_for_rescan
from app.prices.action_store import actions_of_each
from app.prices.tables import corporate_actions

_RESTATES_CASH = "yahoo"  # it adjusts past distributions for later splits, as it does prices
_REACH = dt.timedelta(days=100)  # Yahoo serves no older bars, so it restates none of them
_LIST_BY_TICKER = ("alpaca", "yahoo")  # a Chinese fund keeps its code
# A user may rename a fund some days before its ticker changes, as on the Friday before.
RENAMED_AHEAD_BY = dt.timedelta(days=7)


def pin_announced_actions(connection: sa.Connection, locked: Instrument, today: dt.date) -> None:
    """Keep the splits and payouts that are stored for the day of a renaming and the week after.

    The vendor may never list them under the new ticker, which would otherwise withdraw them. The
    caller must have locked the instrument (`locked`).
    """
    is_soon = corporate_actions.c.date.between(today, today + RENAMED_AHEAD_BY)
    for vendor in _LIST_BY_TICKER:
        announced = corporate_actions.update().filter_by(instrument_id=locked.id, source=vendor)
        connection.execute(announced.where(is_soon).values(source=_pinned_source(vendor, locked)))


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
        source = _pinned_source(action.source, locked)
        connection.execute(update.values(value=action.value * (factor or 1), source=source))
    if paid:
        mark_for_rescan(connection, locked, paid[0].date)


def _pinned_source(vendor: str, fund: Instrument) -> str:
    """Return a source such as "yahoo, as FB". No report withdraws an action that has it."""
    return f"{vendor}, as {fund.symbol}"
