"""Keeps functions of release 1.0's `app.bars` working for programs that still call them."""

import sqlalchemy as sa

from app.bars.bulk import OwnedBars, insert_owned_bars
from app.bars.rows import Rows
from app.bars.store import BarWriter, StoreCounts
from app.markets.calendar import Calendar, Integers
from app.markets.instruments import (
    Instrument,
)
from detector.checks import Floats


def insert_bars(
    connection: sa.Connection, instrument_id: int, starts: Integers, values: Floats
) -> None:
    """Insert one instrument's bars in bulk, given their start times and their values."""
    insert_owned_bars(connection, [OwnedBars(instrument_id, starts, values)])


def store_bars(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    incoming: Rows,
    source: str,
    *,
    dry_run: bool = False,
    stated_at: float | None = None,
    keep_scale: bool = False,
    counts: StoreCounts | None = None,
) -> StoreCounts:
    """Merge cleaned bars into an instrument's stored bars, and return counts of what changed.

    The days that change are flagged to be checked for risk again. app/bars/merging.py decides which
    bar wins a conflict. `stated_at` is when a file's bars were written, in epoch seconds, and
    defaults to now. With `keep_scale`, a stored day is not replaced by the same bars with rescaled
    prices, as after a split.
    """
    counts = counts or StoreCounts()
    if len(incoming):
        writer = BarWriter(connection, [instrument], dry_run=dry_run)
        writer.store(
            instrument,
            calendar,
            incoming,
            source,
            counts,
            stated_at=stated_at,
            keep_scale=keep_scale,
        )
        writer.flush()
    return counts
