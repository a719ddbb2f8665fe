"""Keeps a portfolio's alerts in step with its signals, in the transaction that stores those."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.alerts.ledger import LATEST_IMPORT, AlertRow, AlertWriter, last_told
from app.alerts.news import Circumstances, Event, is_recent_loss, is_sent
from app.alerts.tables import alerts
from app.alerts.warnings import portfolio_outcome, settle, with_mention
from app.core.targets import EVERY_KIND
from app.markets.calendar import Calendar
from app.portfolios.signals import SignalChange, standing_before
from app.portfolios.store import Portfolio
from app.portfolios.valuing.days import AssessedDay, Finding

_BETWEEN = (
    alerts.select()
    .where(
        alerts.c.portfolio_id == sa.bindparam("portfolio"),
        alerts.c.date.between(sa.bindparam("first"), sa.bindparam("last")),
    )
    .order_by(alerts.c.id)
    .with_for_update()
)
_LASTING = ("limit", "data")  # raised when their cause begins, and not on each day of it
_ALSO_AS = {"split": "loss", "data": EVERY_KIND}
_MATERIAL_GROWTH = 1.2  # times the amount that was last sent

_Stored = Mapping[tuple[dt.date, str], AlertRow]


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
        """Raise, revise and retract. `changes` has the assessed days and the withdrawn ones."""
        if not changes:
            return Counter()
        bounds = {"portfolio": self.portfolio.id, "first": min(changes), "last": max(changes)}
        stored = {(row.date, row.kind): row for row in self.connection.execute(_BETWEEN, bounds)}
        warned = {day: stored.pop((day, kind)) for day, kind in list(stored) if kind == "warning"}
        wanted = self._wanted(assessed, stored)
        self._settle(assessed, warned, wanted)
        for (day, kind), row in stored.items():
            if (day, kind) not in wanted and row.state != "retracted" and day in changes:
                change = changes[day]
                self.retract(row, self._case("retracted", kind, row, day, change), change.revision)
        for (day, kind), finding in wanted.items():
            old, change = stored.get((day, kind)), changes[day]
            if old is None or old.state == "retracted":
                self._raise(day, kind, finding, old, change)
            elif change.is_new:
                self._revise(old, finding, change)
        for last in assessed[-1:]:
            for kind, finding in last.findings.items():
                if kind in _LASTING and self._is_untold(last.date, kind, changes[last.date]):
                    old = stored.get((last.date, kind))
                    self._raise(last.date, kind, finding, old, changes[last.date])
        return self.close()

    def _wanted(
        self, assessed: Sequence[AssessedDay], stored: _Stored
    ) -> dict[tuple[dt.date, str], Finding]:
        """Return the findings that call for an alert. A lasting one does so when it is new.

        Passing a limit is new if the day before was within its limit, or had another limit.
        """
        wanted: dict[tuple[dt.date, str], Finding] = {}
        standing: dict[str, float | None] = {}
        if assessed and assessed[0].findings:
            standing = standing_before(self.connection, self.portfolio, assessed[0].date)
        for day in assessed:
            for kind, finding in day.findings.items():
                goes_on = kind in standing and standing[kind] == finding.limit
                if not goes_on or last_told(stored.get((day.date, kind))) == "raised":
                    wanted[day.date, kind] = finding
            standing = {kind: day.findings[kind].limit for kind in day.findings if kind in _LASTING}
        return wanted

    def _settle(
        self,
        assessed: Sequence[AssessedDay],
        warned: Mapping[dt.date, AlertRow],
        wanted: dict[tuple[dt.date, str], Finding],
    ) -> None:
        """Resolve the warnings of these days, and have each wanted loss mention its warning."""
        for day in (day for day in assessed if day.date in warned):
            settle(self, warned[day.date], portfolio_outcome(day.findings, day.columns))
            if loss := wanted.get((day.date, "loss")):
                summary = with_mention(loss.summary, warned[day.date], self.calendar)
                wanted[day.date, "loss"] = loss._replace(summary=summary)

    def _is_untold(self, day: dt.date, kind: str, change: SignalChange) -> bool:
        """Whether a cause that still lasts began in history, which nobody is told of."""
        standing = (
            alerts.select()
            .filter_by(**self.owner(), kind=kind)
            .where(alerts.c.state != "retracted")
        )
        last = self.connection.execute(standing.order_by(alerts.c.date.desc()).limit(1)).first()
        is_in_force = self._case("raised", kind, None, day, change).in_force
        return bool(is_in_force and last and last.historical and last.date < day)

    def _raise(
        self, day: dt.date, kind: str, finding: Finding, old: AlertRow | None, change: SignalChange
    ) -> None:
        case = self._case("raised", kind, old, day, change)
        values = _content(finding, change) | _as_told(finding)
        self.raise_alert(old, case, day, kind=kind, also_as=_ALSO_AS.get(kind), **values)

    def _revise(self, row: AlertRow, finding: Finding, change: SignalChange) -> None:
        """Reword an alert. If it is materially worse than what was sent, send and reopen it."""
        case = self._case("revised", row.kind, row, row.date, change)
        told_amount, told_limit = row.told_amount, row.told_limit
        if told_amount is None:  # from 1.2, which kept none: an upgrade resends no old day
            told_amount, told_limit = finding.amount, finding.limit
            if case.in_force and (before := change.replaced):
                told_amount = before.var_99 if row.kind == "limit" else -(before.profit or 0)
                told_limit = finding.limit and before.var_limit
        has_grown = bool(finding.amount and finding.amount > _MATERIAL_GROWTH * (told_amount or 0))
        case = case._replace(has_grown=has_grown)
        values = _content(finding, change) | {"told_amount": told_amount, "told_limit": told_limit}
        if (has_grown or finding.limit != told_limit) and is_sent(case):
            self.revise(row, case, **values | _as_told(finding), state="open")
        else:
            self.revise(row, None, **values)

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
            # A lasting cause is told only when it begins, so one from the start is told too.
            first_scan=kind not in _LASTING and close <= self.portfolio.created_at,
            replaces_sent=False,
            is_recent_loss=is_recent_loss(kind, self.calendar.last_closed(self.now) - index),
        )


def _content(finding: Finding, change: SignalChange) -> dict[str, Any]:
    return {"summary": finding.summary, "verdict_revision": change.revision}


def _as_told(finding: Finding) -> dict[str, Any]:
    return {"told_amount": finding.amount, "told_limit": finding.limit}
