"""Stores or removes the splits and distributions that a user enters, and updates portfolios."""

import datetime as dt

from app.context import Context
from app.markets.instruments import get_instrument
from app.portfolios.outdating import outdate_for_a_split
from app.prices.action_store import remove_actions
from app.prices.actions import Action, ActionKind, StoredAction
from app.prices.entering import enter_action


def take_action(context: Context, symbol: str, action: Action) -> StoredAction:
    """Store a user's split or distribution. A split has the fund's portfolios assessed again."""
    stored = enter_action(context, symbol, action)
    if action.kind == "split":
        with context.database.write() as connection:
            outdate_for_a_split(connection, get_instrument(connection, symbol).id, action.date)
    return stored


def take_back_actions(context: Context, symbol: str, day: dt.date, kind: ActionKind | None) -> None:
    """Remove a fund's split or distribution on a day, or both if `kind` is None."""
    with context.database.write() as connection:
        instrument = get_instrument(connection, symbol)
        remove_actions(connection, instrument, day, kind)
        outdate_for_a_split(connection, instrument.id, day)
