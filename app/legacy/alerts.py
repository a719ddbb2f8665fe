"""Functions of 1.0's `app.alerts`."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import httpx
import sqlalchemy as sa

from app.alerts.episodes import regroup
from app.context import Context
from app.core.settings import WebhookTarget
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.notifications.apprise_sending import AppriseSender
from app.notifications.delivery import deliver_to, is_owed
from app.notifications.routing import needs_routing, route
from app.notifications.sending import Attempt, post_event
from app.scans.tables import in_force, verdicts


def has_work(context: Context) -> bool:
    targets = context.settings.webhooks
    return needs_routing(context) or any(is_owed(context, target) for target in targets)


def deliver_due(context: Context, should_stop: Callable[[], bool]) -> None:
    route(context)
    targets = context.settings.webhooks
    with ThreadPoolExecutor(max(len(targets), 1)) as pool:
        list(pool.map(lambda target: deliver_to(context, target, should_stop), targets))


def send(
    client: httpx.Client,
    target: WebhookTarget,
    event_id: str,
    payload: dict[str, Any],
    timeout: float,
) -> Attempt:
    """`client` is not used: a request has a connection of its own, which its deadline can cut."""
    with ThreadPoolExecutor(1) as pool:  # the caller's thread may be running an event loop
        return pool.submit(post_event, target, event_id, payload, timeout).result()


def recent_marks(
    connection: sa.Connection, watched: Sequence[Instrument], days: int
) -> dict[tuple[str, dt.date], str]:
    """One word for each of the instruments' verdicts in the last `days` that any of them has."""
    symbols = {instrument.id: instrument.symbol for instrument in watched}
    theirs = [verdicts.c.instrument_id.in_(symbols), in_force(verdicts)]
    dates = sa.select(verdicts.c.date).where(*theirs).distinct().order_by(verdicts.c.date.desc())
    first = min(connection.execute(dates.limit(days)).scalars(), default=dt.date.max)
    mark = sa.case(
        (verdicts.c.downside_alert, "downside"),
        (sa.and_(verdicts.c.short_event, verdicts.c.status == "normal"), "short_event"),
        else_=verdicts.c.status,
    )
    query = sa.select(verdicts.c.instrument_id, verdicts.c.date, mark)
    rows = connection.execute(query.where(*theirs, verdicts.c.date >= first))
    return {(symbols[instrument_id], day): word for instrument_id, day, word in rows}


Sender = Callable[[str, dict[str, Any]], Attempt]


@contextmanager
def apprise_sender(target: WebhookTarget, timeout: float) -> Iterator[Sender]:
    def send_whole(event_id: str, payload: dict[str, Any]) -> Attempt:
        attempts = [sender.send(event_id, payload, piece) for piece in sender.pieces(payload)]
        return next((attempt for attempt in attempts if attempt.error), attempts[-1])

    with AppriseSender(target, timeout) as sender:
        yield send_whole


def regroup_episodes(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, changed_from: dt.date
) -> dict[int, dict[str, Any]]:
    return regroup(connection, {"instrument_id": instrument.id}, calendar, changed_from)
