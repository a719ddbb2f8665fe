"""Reports which of an instrument's trading days have all their bars."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.bars.store import Held
from app.bars.tables import days
from app.bars.timing import expected_days, last_settled
from app.context import Context
from app.core.errors import InvalidInput
from app.core.paging import Page, Selection
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument

DayState = Literal["complete", "partial", "missing", "pending"]
_COUNTS = sa.select(days.c.date, days.c.bar_count, days.c.source).where(
    days.c.instrument_id == sa.bindparam("instrument"),
    days.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
)


class DayCoverage(BaseModel):
    """The number of bars that are stored for one trading day, and the number expected."""

    date: dt.date
    state: DayState = Field(description="`pending`: incomplete, but more bars may still come.")
    bars: int = Field(examples=[76])
    expected_bars: int = Field(examples=[78])
    source: str | None = Field(examples=["alpaca"])
    provisional: bool = Field(description="Past the calendar's holiday list.")


class CoverageCounts(BaseModel):
    """The number of trading days whose bars are complete, partial, missing or still awaited."""

    complete: int = 0
    partial: int = 0
    missing: int = 0
    pending: int = 0


def stored_counts(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, span: range
) -> dict[int, tuple[int, str]]:
    """Return the (number of bars, source) of each stored day in `span`, by calendar index."""
    if not span:
        return {}
    bounds = {
        "instrument": instrument.id,
        "first": calendar.day(span[0]),
        "last": calendar.day(span[-1]),
    }
    return {
        index: (count, source)
        for day, count, source in connection.execute(_COUNTS, bounds).all()
        if (index := calendar.index_of(day)) is not None
    }


def held_days(
    connection: sa.Connection, instruments: Sequence[Instrument], calendar: Calendar, first: int
) -> dict[int, dict[int, Held]]:
    """Return how many bars each stored day has, and whether it has a long run of filler bars.

    Filler bars have one price and no volume. The result is keyed by instrument id, and then by
    calendar index, from the index `first` on. Days without bars are left out.
    """
    held: dict[int, dict[int, Held]] = {instrument.id: {} for instrument in instruments}
    query = sa.select(days.c.instrument_id, days.c.date, days.c.bar_count, days.c.padded).where(
        days.c.instrument_id.in_(held), days.c.date >= calendar.day(first), days.c.bar_count > 0
    )
    for instrument_id, day, count, padded in connection.execute(query).all():
        if (index := calendar.index_of(day)) is not None:
            held[instrument_id][index] = Held(count, bool(padded))
    return held


def day_coverage(
    connection: sa.Connection,
    context: Context,
    instrument: Instrument,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> list[DayCoverage]:
    """Return how complete each day that should have bars is, oldest first."""
    calendar = context.calendars.get(instrument.calendar)
    expected = expected_days(context, instrument, calendar)
    span = range(
        max(expected.start, calendar.index_from(first or dt.date.min)),
        min(expected.stop, calendar.index_through(last or dt.date.max) + 1),
    )
    stored = stored_counts(connection, instrument, calendar, span)
    settled = last_settled(context, instrument, calendar)
    coverage = []
    for index in span:
        count, source = stored.get(index, (0, None))
        whole = int(calendar.bar_counts[index])
        state: DayState = "pending" if index > settled else "partial" if count else "missing"
        coverage.append(
            DayCoverage(
                date=calendar.day(index),
                state="complete" if count == whole else state,
                bars=count,
                expected_bars=whole,
                source=source,
                provisional=calendar.is_provisional(calendar.day(index)),
            )
        )
    return coverage


def count_states(coverage: list[DayCoverage]) -> CoverageCounts:
    return CoverageCounts(**Counter(str(day.state) for day in coverage))


class CoveragePage(Page[DayCoverage]):
    """A page of trading days with how many of their bars are stored, and totals over all pages."""

    counts: CoverageCounts = Field(description="Over the whole span, not only this page.")


def coverage_page(
    connection: sa.Connection, context: Context, instrument: Instrument, selection: Selection
) -> CoveragePage:
    """Return a page of an instrument's trading days, each with its bars stored and expected.

    It also counts the complete, partial, missing and pending days among all the selected dates.
    """
    coverage = day_coverage(connection, context, instrument, selection.first, selection.last)
    try:
        after = dt.date.fromisoformat(selection.cursor) if selection.cursor else dt.date.min
    except ValueError:
        raise InvalidInput("cursor is not one that this list gave out.") from None
    rest = [day for day in coverage if day.date > after]
    items = rest[: selection.limit]
    cursor = str(items[-1].date) if len(rest) > len(items) else None
    return CoveragePage(items=items, next_cursor=cursor, counts=count_states(coverage))
