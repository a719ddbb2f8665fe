"""Whether a close is done: whether all has been tried that could bring its signals."""

import datetime as dt
from collections.abc import Callable

import sqlalchemy as sa

from app.bars.timing import last_settled, last_waited_out, patience
from app.briefings.assembling import Close
from app.context import Context
from app.fetching.feeds import Feed, load_feeds
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, instruments_on
from app.scans.planning import days_to_check

_FRESH = dt.timedelta(minutes=30)  # a failure older than this says nothing about now


def finished_close(
    connection: sa.Connection,
    context: Context,
    calendar: Calendar,
    index: int,
    is_wanted: Callable[[Instrument], bool],
) -> Close | None:
    """None while bars may still come for a wanted instrument, or we have yet to fetch or scan.

    Work flows from feeds to bars to verdicts, and they are read in that order. So whatever another
    worker does meanwhile, no step is seen as done without its result.
    """
    feeds = load_feeds(connection, instruments_on(connection, calendar.name))
    members = instruments_on(connection, calendar.name)
    sound = [one for one in members if is_wanted(one) and not one.scan_error]
    close = Close(connection, calendar, index, members)
    lacking = {one.id for one in close.lacking}
    for instrument in sound:
        if _awaits_a_scan(context, instrument, calendar, index, close):
            return None
        feed = feeds.get(instrument.id, Feed())
        if instrument.id in lacking and _awaits_bars(context, instrument, calendar, index, feed):
            return None
    return close


def _awaits_a_scan(
    context: Context, instrument: Instrument, calendar: Calendar, index: int, close: Close
) -> bool:
    """It can be judged now, or its verdict is outdated. A pending day is not our delay."""
    due = days_to_check(context, instrument, calendar)
    settled = last_settled(context, instrument, calendar)
    return (
        bool(due) and due.start <= index and (due.start <= settled or close.has_verdict(instrument))
    )


def _awaits_bars(
    context: Context, instrument: Instrument, calendar: Calendar, index: int, feed: Feed
) -> bool:
    now, wait = context.clock(), patience(context, instrument)
    if index > last_waited_out(calendar, now, wait):
        return True
    tried = feed.tried_at
    was_tried = tried and tried > now - _FRESH and index <= last_waited_out(calendar, tried, wait)
    return instrument.is_fetched and feed.next_fetch_at <= now and not was_tried
