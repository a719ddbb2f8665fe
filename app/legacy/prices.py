"""What earlier releases had for splits, distributions and jumps."""

import datetime as dt

import sqlalchemy as sa

from app.markets.instruments import Instrument
from app.prices.action_store import actions_of_each
from app.prices.actions import Action


def actions_between(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> list[Action]:
    return actions_of_each(connection, [instrument.id], first, last)[instrument.id]
