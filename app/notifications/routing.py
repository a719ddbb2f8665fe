"""Decides which targets get each event."""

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
    """A process with no targets leaves events for a day, in case another replica has some."""
    new = webhook_events.c.routed == sa.false()
    return (
        new if targets else sa.and_(new, webhook_events.c.created_at < now - dt.timedelta(days=1))
    )


def route_events(
    connection: sa.Connection, targets: Sequence[WebhookTarget], now: dt.datetime
) -> None:
    """Give each new event a delivery per target that wants it.

    Done by the process that sends, so a scan run without the webhook settings loses nothing.
    """
    new = webhook_events.select().where(routable(targets, now))
    events = connection.execute(new.order_by(webhook_events.c.id).limit(10_000)).all()
    audiences = {target.name: audience(connection, target) for target in targets} if events else {}
    rows = [
        new_delivery(event.id, target, now)
        for event in events
        for target in targets
        if target.takes(event.kind, event.also_as)
        and ((wanted := audiences[target.name]) is None or _as_asked_for(event.symbol) in wanted)
    ]
    if rows:
        connection.execute(upsert(connection, webhook_deliveries).on_conflict_do_nothing(), rows)
    done = webhook_events.c.id.in_([event.id for event in events])
    connection.execute(webhook_events.update().where(done).values(routed=True))


def audience(connection: sa.Connection, target: WebhookTarget) -> set[str] | None:
    """The symbols that a target wants to hear of, and their vendors. None: all."""
    if not target.symbols and not target.tags:
        return None
    symbols, tags = set(map(str.upper, target.symbols)), set(map(str.lower, target.tags))
    columns = (instruments.c[name] for name in ("symbol", "tags", "provider", "fallback_provider"))
    wanted = {one for one in symbols if not tags or one.lower().startswith(PORTFOLIO_PREFIX)}
    for symbol, own_tags, *vendors in connection.execute(sa.select(*columns)):
        if (not symbols or symbol in symbols) and (not tags or tags.intersection(own_tags)):
            wanted |= {symbol, *vendors}
    return wanted


class Audience(NamedTuple):
    """What one target wants to hear of."""

    symbols: set[str] | None  # as `audience` gives them

    @classmethod
    def of(cls, connection: sa.Connection, target: WebhookTarget) -> "Audience":
        return cls(audience(connection, target))

    def takes_instrument(self, instrument: Instrument, day: dt.date) -> bool:
        """Whether the target wants the instrument, which is not muted on that day."""
        return not instrument.is_muted(day) and self._has(instrument.symbol)

    def takes_portfolio(self, name: str) -> bool:
        return self._has(PORTFOLIO_PREFIX + name)

    def takes_vendor(self, name: str | None) -> bool:
        return name is not None and self._has(name)

    def _has(self, symbol: str) -> bool:
        return self.symbols is None or _as_asked_for(symbol) in self.symbols


def _as_asked_for(symbol: str | None) -> str | None:
    return symbol.upper() if symbol and symbol.startswith(PORTFOLIO_PREFIX) else symbol


def needs_routing(context: Context) -> bool:
    unrouted = sa.exists().where(routable(context.settings.webhooks, context.clock()))
    orphans = sa.exists().where(orphaned(context.settings, context.clock()))
    with context.database.read() as connection:
        return bool(connection.execute(sa.select(sa.or_(unrouted, orphans))).scalar())


def route(context: Context) -> None:
    with context.database.write() as connection:
        route_events(connection, context.settings.webhooks, context.clock())
        fail_orphans(connection, context.settings, context.clock())
