"""Keeps functions of release 1.0's `app.alerts` working for programs that still call them."""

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
from app.notifications.delivery import deliver_to, has_due_delivery
from app.notifications.routing import needs_routing, route
from app.notifications.sending import Attempt, post_event
from app.scans.tables import in_force, verdicts


def has_work(context: Context) -> bool:
    """Return whether there is any work to do on notifications.

    There is if a new event has yet to be queued for its recipients (webhooks, mail or chats), or if
    a queued message is due to be sent.
    """
    targets = context.settings.webhooks
    return needs_routing(context) or any(has_due_delivery(context, target) for target in targets)


def deliver_due(context: Context, should_stop: Callable[[], bool]) -> None:
    """Queue new events for the webhooks, mailboxes and chats that want them, and send what is due.

    Sending ends early once `should_stop` returns True.
    """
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
    """Post one event to a webhook, and return the result of the attempt.

    `client` is ignored: each request opens its own connection, so that it can be cut off at the
    timeout.
    """
    with ThreadPoolExecutor(1) as pool:  # the caller's thread may be running an event loop
        return pool.submit(post_event, target, event_id, payload, timeout).result()


def recent_marks(
    connection: sa.Connection, watched: Sequence[Instrument], days: int
) -> dict[tuple[str, dt.date], str]:
    """Return a one-word label for each instrument's recent daily results, by symbol and date.

    The label is "downside" for an abnormal day on which the price fell, "short_event" for an
    otherwise normal day with a rare stretch such as a flash crash, or else the day's status, such
    as "normal". The last `days` dates on which any of the instruments has a result are covered.
    """
    symbols = {instrument.id: instrument.symbol for instrument in watched}
    conditions = [verdicts.c.instrument_id.in_(symbols), in_force(verdicts)]
    dates = (
        sa.select(verdicts.c.date).where(*conditions).distinct().order_by(verdicts.c.date.desc())
    )
    first = min(connection.execute(dates.limit(days)).scalars(), default=dt.date.max)
    mark = sa.case(
        (verdicts.c.downside_alert, "downside"),
        (sa.and_(verdicts.c.short_event, verdicts.c.status == "normal"), "short_event"),
        else_=verdicts.c.status,
    )
    query = sa.select(verdicts.c.instrument_id, verdicts.c.date, mark)
    rows = connection.execute(query.where(*conditions, verdicts.c.date >= first))
    return {(symbols[instrument_id], day): word for instrument_id, day, word in rows}


Sender = Callable[[str, dict[str, Any]], Attempt]


@contextmanager
def apprise_sender(target: WebhookTarget, timeout: float) -> Iterator[Sender]:
    """Yield a function that sends one event to a mailbox or a chat through Apprise.

    A long message is sent in pieces. The function returns the first failed attempt, or else the
    last attempt.
    """

    def send_whole(event_id: str, payload: dict[str, Any]) -> Attempt:
        attempts = [sender.send(event_id, payload, piece) for piece in sender.pieces(payload)]
        return next((attempt for attempt in attempts if attempt.error), attempts[-1])

    with AppriseSender(target, timeout) as sender:
        yield send_whole


def regroup_episodes(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, changed_from: dt.date
) -> dict[int, dict[str, Any]]:
    """Regroup an instrument's alerts into episodes, from the date `changed_from` on.

    An episode is a run of alerts on consecutive days. Return the alerts whose episode changed, by
    id.
    """
    return regroup(connection, {"instrument_id": instrument.id}, calendar, changed_from)
