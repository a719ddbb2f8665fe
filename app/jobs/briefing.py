"""Reads briefings, and sends each one when its close is complete or its wait is over."""

import datetime as dt
import logging
from collections.abc import Sequence

import sqlalchemy as sa

from app.bars.timing import patience
from app.briefings.assembling import Close
from app.briefings.model import Briefing
from app.briefings.tables import briefings_sent
from app.context import Context
from app.core.database import raise_if_outage, upsert
from app.core.errors import NotFound, describe
from app.core.settings import WebhookTarget
from app.fetching.feeds import feed_errors, load_feeds
from app.jobs.scanning import days_due
from app.markets.calendar import Calendar
from app.markets.calendar_names import calendar_name
from app.markets.instruments import Instrument, calendars_in_use, instruments_on
from app.markets.tags import normalize_tag
from app.notifications.outbox import enqueue_for
from app.notifications.routing import audience

log = logging.getLogger(__name__)
_MOST_CLOSES_CAUGHT_UP = 5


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
    index = calendar.index_of(day) if day else _latest(calendar, members, now)
    if index is None:
        raise NotFound(f"{day} is no trading day on {name}.")
    if index > calendar.last_closed(now):
        raise NotFound(f"{name} has not closed on {day} yet.")
    close = Close(connection, calendar, index, members)
    errors = feed_errors(connection, close.awaited)
    return close.briefing(now, errors, lambda one: not tag or tag in one.tags)


def _latest(calendar: Calendar, members: Sequence[Instrument], now: dt.datetime) -> int:
    """The last close or, where nobody owes us bars, the last one that has any."""
    closed = calendar.last_closed(now)
    last_days = [one.last_day for one in members if one.last_day]
    if not last_days or any(one.is_fetched for one in members):
        return closed
    return min(closed, calendar.index_through(max(last_days)))


def send_briefings(context: Context) -> bool:
    """Puts those that are due in the outbox. Returns whether there were any."""
    targets = [target for target in context.settings.webhooks if target.send != "alerts"]
    if not targets:
        return False
    with context.database.read() as connection:
        names = calendars_in_use(connection)
    sent = False
    for name in names:
        try:
            for target in targets:
                sent |= _brief(context, context.calendars.get(name), target)
        except Exception as error:  # one calendar must not silence the others
            raise_if_outage(error)
            log.warning("No briefing for %s: %s", name, describe(error))
    return sent


def _brief(context: Context, calendar: Calendar, target: WebhookTarget) -> bool:
    now, sent = context.clock(), False
    with context.database.read() as connection:
        owed = _owed(connection, calendar, target, now)
        members = instruments_on(connection, calendar.name) if owed else []
        symbols = audience(connection, target) if owed else None
    for index in owed:
        day = calendar.day(index)
        wanted = {
            one.id
            for one in members
            if not one.is_muted(day) and (symbols is None or one.symbol in symbols)
        }
        if not wanted:
            continue
        with context.database.read() as connection:
            close = Close(connection, calendar, index, members)
            awaited = [one for one in close.awaited if one.id in wanted]
            if _may_still_come(connection, context, awaited, calendar.close(index)):
                break
            errors = feed_errors(connection, awaited)
        briefing = close.briefing(now, errors, lambda one: one.id in wanted)  # noqa: B023
        sent |= _enqueue_once(context, target, briefing)
    return sent


def _owed(
    connection: sa.Connection, calendar: Calendar, target: WebhookTarget, now: dt.datetime
) -> range:
    """The indexes of the closes that the target has not had. A new one gets only the latest."""
    closed = calendar.last_closed(now)
    own = briefings_sent.select().filter_by(target=target.name, calendar=calendar.name)
    last = connection.execute(own).first()
    if last is None:
        return range(closed, closed + 1)
    first = calendar.index_through(last.date) + 1
    if last.date == calendar.day(closed) and last.effective_date != calendar.day(closed + 1):
        first = closed  # a holiday was entered or removed: its forecasts are for another day
    return range(max(first, closed + 1 - _MOST_CLOSES_CAUGHT_UP), closed + 1)


def _may_still_come(
    connection: sa.Connection,
    context: Context,
    awaited: Sequence[Instrument],
    closed_at: dt.datetime,
) -> bool:
    """The wait is not over, or we have yet to do our own part, as after downtime."""
    now, sound = context.clock(), [one for one in awaited if not one.scan_error]
    if any(now < closed_at + patience(context, one) for one in sound):
        return True
    feeds = load_feeds(connection, [one for one in sound if one.is_fetched])
    if any(feed.next_fetch_at <= now and not feed.error for feed in feeds.values()):
        return True
    return any(days_due(context, [one]) for one in sound)


def _enqueue_once(context: Context, target: WebhookTarget, briefing: Briefing) -> bool:
    """Of several replicas, only the first moves the mark, and it writes the event with it."""
    mark = {"date": briefing.date, "effective_date": briefing.effective_date}
    last = briefings_sent.c
    is_newer = sa.or_(
        last.date < briefing.date,
        sa.and_(last.date == briefing.date, last.effective_date != briefing.effective_date),
    )
    with context.database.write() as connection:
        move_mark = (
            upsert(connection, briefings_sent)
            .values(target=target.name, calendar=briefing.calendar, **mark)
            .on_conflict_do_update(index_elements=["target", "calendar"], set_=mark, where=is_newer)
        )
        if connection.execute(move_mark.returning(last.target)).first() is None:
            return False
        data = briefing.model_dump(mode="json")
        enqueue_for(connection, target, "briefing", data, context.clock())
    return True
