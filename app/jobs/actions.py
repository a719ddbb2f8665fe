"""Stores or removes the splits and distributions that a user enters.

The portfolios affected are only marked as out of date. The next scan recomputes them.
"""

import datetime as dt

from app.context import Context
from app.markets.instruments import get_instrument
from app.portfolios.outdating import outdate_for_a_split
from app.prices.action_store import actions_of_each, remove_actions
from app.prices.actions import RESCALING, Action, ActionKind, StoredAction
from app.prices.entering import enter_action
from app.prices.seams import resolve_scale_changes


def take_action(context: Context, symbol: str, action: Action) -> StoredAction:
    """Store a split or distribution that a user entered, and return it as stored.

    A split also marks the portfolios that hold the fund as out of date, for the next scan.
    """
    stored = enter_action(context, symbol, action)
    if action.kind == "split":
        with context.database.write() as connection:
            outdate_for_a_split(connection, get_instrument(connection, symbol).id, action.date)
    return stored


def take_back_actions(context: Context, symbol: str, day: dt.date, kind: ActionKind | None) -> None:
    """Remove a fund's split or distribution on a day, or both if `kind` is None.

    The portfolios that hold the fund are marked as out of date, for the next scan.
    """
    with context.database.read() as connection:
        instrument = get_instrument(connection, symbol)
        stored = actions_of_each(connection, [instrument.id], day, day)[instrument.id]
    removed = [action for action in stored if kind in (None, action.kind)]
    splits = [action for action in removed if action.kind == "split" and action.source != RESCALING]
    # Only a split needs the calendar, so a broken calendar does not stop other removals.
    calendar = context.calendars.get(instrument.calendar) if splits else None
    with context.database.write() as connection:
        remove_actions(connection, instrument, day, kind)
        if calendar is not None:
            resolve_scale_changes(connection, instrument, calendar, taken_back=splits)
        outdate_for_a_split(connection, instrument.id, day)
