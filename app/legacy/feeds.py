"""Keeps functions of release 1.0's `app.jobs.feeds` working for programs that still call them."""

import datetime as dt
from collections import Counter

import sqlalchemy as sa

from app.bars.timing import delay, patience
from app.context import Context
from app.fetching import plan
from app.fetching.feeds import Feed, FeedUpdate, count_errors, save_feeds
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument


def save_feed(
    connection: sa.Connection,
    instrument: Instrument,
    feed: Feed,
    asked_at: dt.datetime,
    failed: list[str],
) -> None:
    """Store how fetching an instrument's bars stands (`feed`), after a request at `asked_at`.

    The error count of each data provider named in `failed` goes up by one.
    """
    save_feeds(connection, [FeedUpdate(instrument, feed, asked_at)])
    count_errors(connection, Counter(failed))


def next_fetch(
    context: Context,
    instrument: Instrument,
    calendar: Calendar,
    now: dt.datetime,
    lacking: list[int],
    failed: bool,
) -> dt.datetime:
    """Return when to ask the provider for an instrument's bars next.

    `lacking` has the calendar indexes of the days without bars, and `failed` says whether the last
    request failed.
    """
    waits = delay(context, instrument.provider), patience(context, instrument)
    timetable = plan.Timetable(calendar, now, *waits)
    return plan.next_fetch(timetable, lacking, failed=failed, dormant=False)
