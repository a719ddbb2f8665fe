"""Keeps a portfolio's alerts in step with its signals, in the transaction that stores those."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.alerts.ledger import LATEST_IMPORT, AlertRow, AlertWriter, last_told
from app.alerts.news import Circumstances, Event
from app.alerts.tables import alerts
from app.markets.calendar import Calendar
from app.portfolios.signals import SignalChange, was_over_limit
from app.portfolios.store import Portfolio
from app.portfolios.valuing.days import AssessedDay

_BETWEEN = (
    alerts.select()
    .where(
        alerts.c.portfolio_id == sa.bindparam("portfolio"),
        alerts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .order_by(alerts.c.id)
    .with_for_update()
)


@dataclass
class PortfolioLedger(AlertWriter):
    connection: sa.Connection
    portfolio: Portfolio
    calendar: Calendar
    now: dt.datetime
    is_fetched: bool  # some holding has a provider
    history: list[dict[str, Any]] = field(default_factory=list)
    events: list[tuple[Event, int]] = field(default_factory=list)
    earliest: dt.date = dt.date.max

    def owner(self) -> dict[str, int]:
        return {"portfolio_id": self.portfolio.id}

    def reconcile(
        self, assessed: Sequence[AssessedDay], changes: Mapping[dt.date, SignalChange]
    ) -> Counter[str]:
        """`changes` has those days, and the ones that were withdrawn."""
        if not changes:
            return Counter()
        bounds = {"portfolio": self.portfolio.id, "first": min(changes), "last": max(changes)}
        held = {(row.date, row.kind): row for row in self.connection.execute(_BETWEEN, bounds)}
        wanted = self._wanted(assessed, held)
        for (day, kind), row in held.items():
            if (day, kind) not in wanted and row.state != "retracted":
                change = changes[day]
                self.retract(row, self._case("retracted", kind, row, day, change), change.revision)
        for (day, kind), summary in wanted.items():
            old, change = held.get((day, kind)), changes[day]
            values: dict[str, Any] = {"summary": summary, "verdict_revision": change.revision}
            if old is None or old.state == "retracted":
                case = self._case("raised", kind, old, day, change)
                self.raise_alert(old, case, day, kind=kind, **values)
            elif change.is_new:
                self.revise(old, None, **values)
        if assessed and (text := assessed[-1].limit_text):
            day = assessed[-1].date
            self._tell_an_old_excess(day, text, held.get((day, "limit")), changes[day])
        return self.close()

    def _tell_an_old_excess(
        self, day: dt.date, summary: str, old: AlertRow | None, change: SignalChange
    ) -> None:
        """A backdated limit may have been first passed in history, which nobody is told of."""
        standing = (
            alerts.select()
            .filter_by(**self.owner(), kind="limit")
            .where(alerts.c.state != "retracted")
        )
        last = self.connection.execute(standing.order_by(alerts.c.date.desc()).limit(1)).first()
        case = self._case("raised", "limit", old, day, change)
        if case.in_force and last and last.historical and last.date < day:
            values = {"summary": summary, "verdict_revision": change.revision}
            self.raise_alert(old, case, day, kind="limit", **values)

    def _wanted(
        self, assessed: Sequence[AssessedDay], held: Mapping[tuple[dt.date, str], AlertRow]
    ) -> dict[tuple[dt.date, str], str]:
        wanted, was_over = {}, False
        if assessed and assessed[0].limit_text:
            was_over = was_over_limit(self.connection, self.portfolio, assessed[0].date)
        for day in assessed:
            if day.loss_text:
                wanted[day.date, "loss"] = day.loss_text
            told = held.get((day.date, "limit"))
            if day.limit_text and (not was_over or (told and last_told(told) == "raised")):
                wanted[day.date, "limit"] = day.limit_text
            was_over = day.limit_text is not None
        return wanted

    def _case(
        self, event: Event, kind: str, row: AlertRow | None, day: dt.date, change: SignalChange
    ) -> Circumstances:
        index = self.calendar.index_through(day)
        close = self.calendar.close(index)
        is_fresh = self.is_fetched or change.first_assessed_at < close + LATEST_IMPORT
        return Circumstances(
            event=event,
            last_told=last_told(row),
            cause=change.cause,
            muted=False,
            watched=close > self.portfolio.created_at and is_fresh,
            in_force=self.now < self.calendar.close(index + 1),
            # A limit is told only when first passed, so one passed from the start is told too.
            first_scan=kind == "loss" and close <= self.portfolio.created_at,
            replaces_sent=False,
        )
