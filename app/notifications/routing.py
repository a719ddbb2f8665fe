"""Decides which notification targets (webhooks, mail and chat) get each event."""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import sqlalchemy as sa

from app.context import Context
from app.core.database import upsert
from app.core.settings import WebhookTarget
from app.core.targets import PORTFOLIO_PREFIX
from app.markets.instruments import Instrument
from app.markets.tables import instruments
from app.notifications.backlog import fail_orphans, orphaned
from app.notifications.outbox import new_delivery
from app.notifications.tables import webhook_deliveries, webhook_events


def routable(targets: Sequence[WebhookTarget], now: dt.datetime) -> sa.ColumnElement[bool]:
    """Return the SQL condition for the events whose notification targets should be chosen now.

    Those are the events that have not had them chosen yet. A process with no targets takes only
    events over a day old, in case another running copy of the service has some.
    """
    new = webhook_events.c.routed == sa.false()
    return (
        new if targets else sa.and_(new, webhook_events.c.created_at < now - dt.timedelta(days=1))
    )


def route_events(
    connection: sa.Connection, targets: Sequence[WebhookTarget], now: dt.datetime
) -> None:
    """Queue each new event for every notification target whose filters accept it.

    One call handles up to 10,000 events. The process that sends does this, not the scan that raised
    the event, so a scan that is run without the webhook settings loses no notification.
    """
    new = webhook_events.select().where(routable(targets, now))
    events = connection.execute(new.order_by(webhook_events.c.id).limit(10_000)).all()
    audiences = {target.name: audience(connection, target) for target in targets} if events else {}
    rows = [
        new_delivery(event.id, target, now)
        for event in events
        for target in targets
        if target.takes(event.kind, event.also_as)
        and (
            (wanted := audiences[target.name]) is None or _audience_spelling(event.symbol) in wanted
        )
    ]
    if rows:
        connection.execute(upsert(connection, webhook_deliveries).on_conflict_do_nothing(), rows)
    done = webhook_events.c.id.in_([event.id for event in events])
    connection.execute(webhook_events.update().where(done).values(routed=True))


def audience(connection: sa.Connection, target: WebhookTarget) -> set[str] | None:
    """Return the symbols that a target's filters select, and their vendors' names.

    Return None if the target has no filter by symbol or tag, and so wants them all.
    """
    if not target.symbols and not target.tags:
        return None
    symbols, tags = set(map(str.upper, target.symbols)), set(map(str.lower, target.tags))
    columns = (instruments.c[name] for name in ("symbol", "tags", "provider", "fallback_provider"))
    wanted = {name for name in symbols if not tags or name.lower().startswith(PORTFOLIO_PREFIX)}
    for symbol, instrument_tags, *vendors in connection.execute(sa.select(*columns)):
        if (not symbols or symbol in symbols) and (not tags or tags.intersection(instrument_tags)):
            wanted |= {symbol, *vendors}
    return wanted


class Audience(NamedTuple):
    """The instruments, portfolios and vendors that one target wants to be notified of."""

    symbols: set[str] | None  # the result of `audience`, where None means all

    @classmethod
    def of(cls, connection: sa.Connection, target: WebhookTarget) -> "Audience":
        """Return the instruments, portfolios and vendors that a target's filters select."""
        return cls(audience(connection, target))

    def takes_instrument(self, instrument: Instrument, day: dt.date) -> bool:
        """Return whether the target wants the instrument, and it is not muted on that day."""
        return not instrument.is_muted(day) and self._has(instrument.symbol)

    def takes_portfolio(self, name: str) -> bool:
        """Return whether the target wants to be notified of the named portfolio."""
        return self._has(PORTFOLIO_PREFIX + name)

    def takes_vendor(self, name: str | None) -> bool:
        """Return whether the target wants to be notified of the named vendor. None gives False."""
        return name is not None and self._has(name)

    def _has(self, symbol: str) -> bool:
        return self.symbols is None or _audience_spelling(symbol) in self.symbols


def _audience_spelling(symbol: str | None) -> str | None:
    """Upper-case a `portfolio:NAME` to match a target's filter. Leave other symbols alone."""
    return symbol.upper() if symbol and symbol.startswith(PORTFOLIO_PREFIX) else symbol


def needs_routing(context: Context) -> bool:
    """Return whether `route` has work to do.

    It has if a new event has yet to be queued for its targets, or if a message to a target that is
    no longer configured is overdue.
    """
    unrouted = sa.exists().where(routable(context.settings.webhooks, context.clock()))
    orphans = sa.exists().where(orphaned(context.settings, context.clock()))
    with context.database.read() as connection:
        return bool(connection.execute(sa.select(sa.or_(unrouted, orphans))).scalar())


def route(context: Context) -> None:
    """Queue each new event for the notification targets that want it.

    Also mark as failed the overdue messages to targets that are no longer configured.
    """
    with context.database.write() as connection:
        route_events(connection, context.settings.webhooks, context.clock())
        fail_orphans(connection, context.settings, context.clock())
