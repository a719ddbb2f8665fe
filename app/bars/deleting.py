"""Deletes an instrument's stored bars for a range of days."""

import datetime as dt

import sqlalchemy as sa
from pydantic import BaseModel

from app.bars.tables import bars, days
from app.context import Context
from app.core.database import LARGEST_ID
from app.core.errors import InvalidInput
from app.markets.instruments import get_instrument, lock_instrument, update_instrument

_SPAN_CHANGED = "bars deleted"  # matches no method, so the next scan looks at every verdict


class Deletion(BaseModel):
    """The days and bars that were deleted, or that a dry run would have deleted."""

    symbol: str
    dry_run: bool
    days: int
    bars: int
    first_day: dt.date | None
    last_day: dt.date | None


def delete_days(
    context: Context, symbol: str, first: dt.date, last: dt.date, *, dry_run: bool = False
) -> Deletion:
    """Delete a symbol's bars from the day `first` to the day `last` inclusive.

    The next scan then checks all of the symbol's verdicts again. A dry run only reports.
    """
    if first > last:
        raise InvalidInput(f"The first day, {first}, is after the last, {last}.")
    with context.database.read() as connection:
        instrument = get_instrument(connection, symbol)
    of_instrument = days.c.instrument_id == instrument.id
    chosen = sa.and_(of_instrument, days.c.date.between(first, last))
    with context.database.write() as connection:
        instrument = lock_instrument(connection, instrument)
        count, first_day, last_day = _span(connection, chosen)
        deleted = _delete_bars(connection, instrument.id, chosen)
        connection.execute(days.delete().where(chosen))
        if count:
            _, first_kept, last_kept = _span(connection, of_instrument)
            update_instrument(
                connection,
                instrument,
                first_day=first_kept,
                last_day=last_kept,
                scanned_with=_SPAN_CHANGED,
                bars_version=instrument.bars_version + 1,
            )
        if dry_run:
            connection.rollback()
    return Deletion(
        symbol=instrument.symbol,
        dry_run=dry_run,
        days=count,
        bars=deleted,
        first_day=first_day,
        last_day=last_day,
    )


def _span(
    connection: sa.Connection, which: sa.ColumnElement[bool]
) -> tuple[int, dt.date | None, dt.date | None]:
    """Return the count, first date and last date of the stored days that match `which`."""
    query = sa.select(sa.func.count(), sa.func.min(days.c.date), sa.func.max(days.c.date))
    count, first, last = connection.execute(query.where(which)).one()
    return count, first, last


def _delete_bars(
    connection: sa.Connection, instrument_id: int, chosen: sa.ColumnElement[bool]
) -> int:
    """Delete the bars of the stored days that match `chosen`, and return how many there were.

    The days are bounded by their stored opening times, because the calendar may have dropped or
    changed those days since.
    """
    opens = sa.select(sa.func.min(days.c.opens_epoch), sa.func.max(days.c.opens_epoch))
    first_open, last_open = connection.execute(opens.where(chosen)).one()
    if first_open is None:
        return 0
    following = sa.select(sa.func.min(days.c.opens_epoch)).where(
        days.c.instrument_id == instrument_id, days.c.opens_epoch > last_open
    )
    end = connection.execute(following).scalar() or LARGEST_ID
    deletion = bars.delete().where(
        bars.c.instrument_id == instrument_id,
        bars.c.start_epoch >= first_open,
        bars.c.start_epoch < end,
    )
    return connection.execute(deletion).rowcount
