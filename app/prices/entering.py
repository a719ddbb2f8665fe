"""Checks and stores a split or distribution that a user enters."""

from app.bars.days import days_before
from app.bars.rows import open_and_close, unpack
from app.context import Context
from app.core.errors import InvalidInput
from app.markets.instruments import get_instrument
from app.prices.action_store import store_actions
from app.prices.actions import BY_HAND, Action, StoredAction
from app.prices.seams import resolve_scale_changes


def enter_action(context: Context, symbol: str, action: Action) -> StoredAction:
    """Store a user's split or distribution for the instrument `symbol`, and return it.

    Raises `InvalidInput` if the date is no trading day, or if a distribution is not less than the
    previous close.
    """
    with context.database.read() as connection:
        instrument = get_instrument(connection, symbol)
        before = [
            day for day in days_before(connection, instrument, action.date, 1) if day.bar_count
        ]
    calendar = context.calendars.get(instrument.calendar)
    if calendar.index_of(action.date) is None:
        raise InvalidInput(
            f"{action.date} is no trading day on {instrument.calendar}. "
            f"Give the first day that trades without the {action.kind}."
        )
    if before and action.kind == "distribution":
        last_close = open_and_close(unpack(before[0].packed)).close
        if action.value >= last_close:
            raise InvalidInput(
                f"A distribution of {action.value:g} is not less than the last close, "
                f"{last_close:g}. Give it per share, in the same unit as the prices."
            )
    with context.database.write() as connection:
        store_actions(connection, instrument, [action], BY_HAND)
        resolve_scale_changes(connection, instrument, calendar)
    return StoredAction(**dict(action), source=BY_HAND)
