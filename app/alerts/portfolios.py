"""Keeps a portfolio's alerts in step with its signals, in the transaction that stores them."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from app.alerts.ledger import LATEST_IMPORT, AlertRow, AlertWriter, last_sent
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
_LASTING = ("limit", "data")  # kinds raised when their cause begins, and not on each day of it
_ALSO_AS = {"split": "loss", "data": EVERY_KIND}  # targets of this other kind get it too
_MATERIAL_GROWTH = 1.2  # times the amount that was last sent

_Stored = Mapping[tuple[dt.date, str], AlertRow]


@dataclass
class PortfolioLedger(AlertWriter):
    """The writer of one portfolio's alerts, used when its daily profit and risk are computed."""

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
        """Raise, revise and retract the portfolio's alerts to match its newly computed days.

        `assessed` holds each day's results. `changes` says, by date, how the signal changed on
        those days and on any whose signal was withdrawn. Return how often each action was taken, as
        in `{"alerts_raised": 2}`.
        """
        if not changes:
            return Counter()
        bounds = {"portfolio": self.portfolio.id, "first": min(changes), "last": max(changes)}
        stored = {(row.date, row.kind): row for row in self.connection.execute(_BETWEEN, bounds)}
        warned = {day: stored.pop((day, kind)) for day, kind in list(stored) if kind == "warning"}
        wanted = self._findings_to_alert(assessed, stored)
        self._resolve_warnings(assessed, warned, wanted)
        for (day, kind), row in stored.items():
            if (day, kind) not in wanted and row.state != "retracted" and day in changes:
                change = changes[day]
                self.retract(
                    row, self._circumstances("retracted", kind, row, day, change), change.revision
                )
        for (day, kind), finding in wanted.items():
            old, change = stored.get((day, kind)), changes[day]
            if old is None or old.state == "retracted":
                self._raise(day, kind, finding, old, change)
            elif change.is_new:
                self._revise(old, finding, change)
        for last in assessed[-1:]:
            for kind, finding in last.findings.items():
                if kind in _LASTING and self._was_never_sent(last.date, kind, changes[last.date]):
                    old = stored.get((last.date, kind))
                    self._raise(last.date, kind, finding, old, changes[last.date])
        return self.close()

    def _findings_to_alert(
        self, assessed: Sequence[AssessedDay], stored: _Stored
    ) -> dict[tuple[dt.date, str], Finding]:
        """Return the findings, such as a large loss, that need an alert, by day and kind.

        Being over the risk limit (`limit`) or short of data (`data`) can last for many days. It
        needs an alert only on its first day, or on a day whose alert was already sent. A changed
        risk limit counts as a new first day.
        """
        wanted: dict[tuple[dt.date, str], Finding] = {}
        ongoing: dict[str, float | None] = {}
        if assessed and assessed[0].findings:
            ongoing = standing_before(self.connection, self.portfolio, assessed[0].date)
        for day in assessed:
            for kind, finding in day.findings.items():
                goes_on = kind in ongoing and ongoing[kind] == finding.limit
                if not goes_on or last_sent(stored.get((day.date, kind))) == "raised":
                    wanted[day.date, kind] = finding
            ongoing = {kind: day.findings[kind].limit for kind in day.findings if kind in _LASTING}
        return wanted

    def _resolve_warnings(
        self,
        assessed: Sequence[AssessedDay],
        warned: Mapping[dt.date, AlertRow],
        wanted: dict[tuple[dt.date, str], Finding],
    ) -> None:
        """Resolve the warnings given during these days' trading, now that their closes are known.

        `warned` has the warning alerts by date, and `wanted` the findings about to become alerts. A
        loss in `wanted` is changed in place, so that its summary gives the time of the warning.
        """
        for day in (day for day in assessed if day.date in warned):
            settle(self, warned[day.date], portfolio_outcome(day.findings, day.columns))
            if loss := wanted.get((day.date, "loss")):
                summary = with_mention(loss.summary, warned[day.date], self.calendar)
                wanted[day.date, "loss"] = loss._replace(summary=summary)

    def _was_never_sent(self, day: dt.date, kind: str, change: SignalChange) -> bool:
        """Return whether a lasting `limit` or `data` problem needs a new alert, as none was sent.

        That is so if the latest alert of this kind is from before `day` and is historical: found in
        past data, and so never sent. The result is False once the trading day after `day` has
        closed.
        """
        unretracted = (
            alerts.select()
            .filter_by(**self.owner(), kind=kind)
            .where(alerts.c.state != "retracted")
        )
        last = self.connection.execute(unretracted.order_by(alerts.c.date.desc()).limit(1)).first()
        is_in_force = self._circumstances("raised", kind, None, day, change).in_force
        return bool(is_in_force and last and last.historical and last.date < day)

    def _raise(
        self, day: dt.date, kind: str, finding: Finding, old: AlertRow | None, change: SignalChange
    ) -> None:
        """Raise a portfolio's alert for a finding, such as a large loss.

        `old` is a stored alert of that day and kind whose row is reused, or None.
        """
        circumstances = self._circumstances("raised", kind, old, day, change)
        values = _summary_columns(finding, change) | _sent_columns(finding)
        self.raise_alert(old, circumstances, day, kind=kind, also_as=_ALSO_AS.get(kind), **values)

    def _revise(self, row: AlertRow, finding: Finding, change: SignalChange) -> None:
        """Update a stored alert's summary to match its day's new finding.

        If the loss or value at risk is over 20% more than was last sent, or the risk limit has
        changed, the alert is also sent again and reopened, where `is_sent` allows.
        """
        circumstances = self._circumstances("revised", row.kind, row, row.date, change)
        told_amount, told_limit = row.told_amount, row.told_limit
        if told_amount is None:  # release 1.2 stored none, and an upgrade must resend no old day
            told_amount, told_limit = finding.amount, finding.limit
            if circumstances.in_force and (before := change.replaced):
                told_amount = before.var_99 if row.kind == "limit" else -(before.profit or 0)
                told_limit = finding.limit and before.var_limit
        has_grown = bool(finding.amount and finding.amount > _MATERIAL_GROWTH * (told_amount or 0))
        circumstances = circumstances._replace(has_grown=has_grown)
        values = _summary_columns(finding, change) | {
            "told_amount": told_amount,
            "told_limit": told_limit,
        }
        if (has_grown or finding.limit != told_limit) and is_sent(circumstances):
            self.revise(row, circumstances, **values | _sent_columns(finding), state="open")
        else:
            self.revise(row, None, **values)

    def _circumstances(
        self, event: Event, kind: str, row: AlertRow | None, day: dt.date, change: SignalChange
    ) -> Circumstances:
        """Gather the facts that decide whether a change to an alert is sent as a notification."""
        index = self.calendar.index_through(day)
        close = self.calendar.close(index)
        is_fresh = self.is_fetched or change.first_assessed_at < close + LATEST_IMPORT
        return Circumstances(
            event=event,
            last_told=last_sent(row),
            cause=change.cause,
            muted=False,
            watched=close > self.portfolio.created_at and is_fresh,
            in_force=self.now < self.calendar.close(index + 1),
            # A lasting finding is sent only when it begins, so the first scan must send it too.
            first_scan=kind not in _LASTING and close <= self.portfolio.created_at,
            replaces_sent=False,
            is_recent_loss=is_recent_loss(kind, self.calendar.last_closed(self.now) - index),
        )


def _summary_columns(finding: Finding, change: SignalChange) -> dict[str, Any]:
    """Return the columns that hold an alert's summary and the revision of its signal."""
    return {"summary": finding.summary, "verdict_revision": change.revision}


def _sent_columns(finding: Finding) -> dict[str, Any]:
    """Return the columns that record the figures that a portfolio's alert was last sent with.

    They are the loss or value at risk, and the risk limit.
    """
    return {"told_amount": finding.amount, "told_limit": finding.limit}
