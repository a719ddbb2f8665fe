"""Reads a briefing as its close now stands."""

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
    """Without a day, the latest. `members` are the calendar's instruments, if already in hand."""
    now = context.clock()
    if members is None:
        name = calendar_name(name)
        members = instruments_on(connection, name)
    if not members:
        raise NotFound(f"No instrument is on the {name} calendar.")
    tag = None if tag is None else normalize_tag(tag)
    if tag and not any(tag in one.tags for one in members):
        raise NotFound(f"No instrument on {name} has the tag {tag!r}.")
    calendar = context.calendars.get(name)
    index = calendar.index_of(day) if day else latest_close(calendar, members, now)
    if index is None:
        raise NotFound(f"{day} is no trading day on {name}.")
    if index > calendar.last_closed(now):
        raise NotFound(f"{name} has not closed on {day} yet.")
    close = Close(connection, calendar, index, members)
    errors = feed_errors(connection, close.awaited)
    held = [] if tag else close.portfolios.members
    return close.briefing(now, errors, lambda one: not tag or tag in one.tags, portfolios=held)
