"""Functions of 1.0's `app.bars`."""

import sqlalchemy as sa

from app.bars.bulk import OwnedBars, insert_owned_bars
from app.markets.calendar import Integers
from detector.checks import Floats


def insert_bars(
    connection: sa.Connection, instrument_id: int, starts: Integers, values: Floats
) -> None:
    insert_owned_bars(connection, [OwnedBars(instrument_id, starts, values)])
