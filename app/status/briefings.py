"""Builds a market's briefing, the summary of one trading day's results, from stored data."""

import datetime as dt
from collections.abc import Sequence

import sqlalchemy as sa

from app.bars.timing import latest_close
from app.briefings.assembling import Close
from app.briefings.model import Briefing
from app.context import Context
from app.core.errors import NotFound
from app.fetching.feeds import feed_errors
from app.markets.calendar_names import calendar_name
from app.markets.instruments import Instrument, instruments_on
from app.markets.tags import normalize_tag


def read_briefing(
    connection: sa.Connection,
    context: Context,
    name: str,
    day: dt.date | None = None,
    tag: str | None = None,
    members: Sequence[Instrument] | None = None,
) -> Briefing:
    """Return the briefing (summary of results) of a market's trading day, by default its latest.

    `name` is the market's calendar. With `tag`, the briefing covers only the instruments with that
    tag, and no portfolios. Pass the calendar's instruments as `members` if they are already loaded.
    """
    now = context.clock()
    if members is None:
        name = calendar_name(name)
        members = instruments_on(connection, name)
    if not members:
        raise NotFound(f"No instrument is on the {name} calendar.")
    tag = None if tag is None else normalize_tag(tag)
    if tag and not any(tag in instrument.tags for instrument in members):
        raise NotFound(f"No instrument on {name} has the tag {tag!r}.")
    calendar = context.calendars.get(name)
    index = calendar.index_of(day) if day else latest_close(calendar, members, now)
    if index is None:
        raise NotFound(f"{day} is no trading day on {name}.")
    if index > calendar.last_closed(now):
        raise NotFound(f"{name} has not closed on {day} yet.")
    close = Close(connection, calendar, index, members)
    errors = feed_errors(connection, close.awaited)
    portfolios = [] if tag else close.portfolios.members
    return close.briefing(
        now, errors, lambda instrument: not tag or tag in instrument.tags, portfolios=portfolios
    )
