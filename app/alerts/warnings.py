"""Raises and withdraws `warning` alerts during trading, and resolves them after the close."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import sqlalchemy as sa
from pydantic import BaseModel

from app.alerts.events import enqueue_alert
from app.alerts.ledger import AlertRow, AlertWriter
from app.alerts.listing import get_alert
from app.alerts.news import Event
from app.alerts.tables import alerts, warnings
from app.markets.calendar import Calendar
from app.portfolios.wording import money

_LOSS, _SPLIT = "ended as a large loss", "ended with a suspected split"
_UNSETTLED = ("open", "acknowledged")
_RECOVERED = "recovered to within its limit, and closed at"


class WarningFigures(BaseModel):
    """The figures of the quote that raised a warning.

    A fund's losses are fractions of its price, and a portfolio's are amounts of money.
    """

    level: int
    quote_time: dt.datetime
    change: float
    profit: float | None
    loss_limit: float
    var_99_to_close: float | None


class WarnedPrice(NamedTuple):
    """A fund's price and last close, as they were when a warning was raised from them."""

    instrument_id: int
    price: float
    last_close: float


class StandingWarning(NamedTuple):
    """The latest warning of the day on a fund or portfolio, if it has not been retracted.

    `level` is 1 for a fall past the loss limit, and 2 for a fall past twice that limit.
    """

    level: int
    loss: float
    prices: list[WarnedPrice]
    was_muted: bool = False


def standing_warnings(connection: sa.Connection, day: dt.date) -> dict[int, StandingWarning]:
    """Return the latest unretracted warning of the day on each fund and portfolio.

    The key is the instrument's id, or the portfolio's id negated.
    """
    subject = sa.func.coalesce(alerts.c.instrument_id, -alerts.c.portfolio_id)
    loss = -sa.func.coalesce(warnings.c.profit, warnings.c.change)
    query = (
        sa.select(subject, warnings.c.level, loss, warnings.c.prices, alerts.c.muted)
        .join_from(alerts, warnings)
        .where(alerts.c.kind == "warning", alerts.c.date == day, alerts.c.state != "retracted")
        .order_by(warnings.c.id)
    )
    return {
        key: StandingWarning(level, amount, [WarnedPrice(*row) for row in prices], was_muted)
        for key, level, amount, prices, was_muted in connection.execute(query)
    }


@dataclass
class WarningWriter(AlertWriter):
    """The writer of one fund's or portfolio's `warning` alert on the trading day in progress."""

    connection: sa.Connection
    subject: int  # an instrument's id, or a portfolio's negated
    is_muted: bool
    calendar: Calendar
    index: int  # of the trading day in the calendar
    now: dt.datetime
    history: list[dict[str, Any]] = field(default_factory=list)
    events: list[tuple[Event, int]] = field(default_factory=list)
    earliest: dt.date = dt.date.max

    def owner(self) -> dict[str, int]:
        column = "instrument_id" if self.subject > 0 else "portfolio_id"
        return {column: abs(self.subject)}

    def warn(self, summary: str, figures: WarningFigures, prices: list[WarnedPrice]) -> None:
        """Raise the day's warning, and queue it for the notification targets unless it is muted.

        If the day already has a warning alert, that alert is updated and reopened.
        """
        old, event = self._stored(), "raised"
        values = {"state": "open", "summary": summary, "verdict_revision": 0}
        values |= {"muted": self.is_muted, "announced": not self.is_muted}
        if old is None:
            entry = self.insert(self.calendar.day(self.index), kind="warning", **values)
        else:
            event = "revised" if old.state != "retracted" and old.announced else "raised"
            entry = self.update(old._asdict(), event, **values)
        row = {"alert_id": entry["alert_id"], "created_at": self.now, "prices": prices}
        self.connection.execute(warnings.insert(), row | dict(figures))
        self._send(event, entry["alert_id"], {"warning": figures.model_dump(mode="json")})

    def withdraw(self, why: str) -> None:
        """Retract the day's warning, if there is one, with `why` as its new summary.

        The retraction is sent only if the warning was.
        """
        if old := self._stored():
            self.update(old._asdict(), "retracted", state="retracted", summary=why)
            self.is_muted |= not old.announced
            self._send("retracted", old.id, {})

    def _stored(self) -> AlertRow | None:
        """Lock and return the day's warning alert, or None if there is none."""
        identity = {**self.owner(), "date": self.calendar.day(self.index), "kind": "warning"}
        return self.connection.execute(
            alerts.select().filter_by(**identity).with_for_update()
        ).first()

    def _send(self, event: str, alert_id: int, more_data: dict[str, object]) -> None:
        """Store the alert's history and, unless muted, queue a notification of `event`.

        The notification is dropped if it has not been delivered by the day's close.
        """
        self.close()
        if not self.is_muted:
            enqueue_alert(
                self.connection,
                f"alert.{event}",
                get_alert(self.connection, alert_id),
                self.now,
                more_data=more_data,
                expires_at=self.calendar.close(self.index),
            )


def with_mention(loss_summary: str, warning: AlertRow | None, calendar: Calendar) -> str:
    """Return a loss alert's summary, with the time of that day's warning added.

    The summary is unchanged if there was no warning, or if it was retracted or muted.
    """
    if warning is None or warning.state == "retracted" or warning.muted:
        return loss_summary
    return f"{loss_summary} It was warned of at {calendar.local_time(warning.created_at)}."


def settle(writer: AlertWriter, warning: AlertRow | None, outcome: str | None) -> None:
    """Resolve an open or acknowledged warning, with a comment on how its day ended.

    `outcome` is words to follow "It", such as "ended as a large loss". Nothing is done if the
    warning or the outcome is None.
    """
    if warning and outcome and warning.state in _UNSETTLED:
        writer.update(warning._asdict(), "resolved", state="resolved", comment=f"It {outcome}.")


def resolve_leftovers(
    connection: sa.Connection,
    subjects: Collection[int],
    calendar: Calendar,
    index: int,
    now: dt.datetime,
) -> None:
    """Resolve the warnings of earlier days that are still open or acknowledged.

    A warning stays unresolved if its day gets no closing result, as when a portfolio has sold
    everything. `index` is the current day's place in the calendar. `subjects` are the instrument
    ids, and the negated portfolio ids, to look at.
    """
    unsettled = alerts.select().where(
        alerts.c.kind == "warning",
        alerts.c.state.in_(_UNSETTLED),
        alerts.c.date < calendar.day(index),
    )
    for row in connection.execute(unsettled).all():
        if (subject := row.instrument_id or -row.portfolio_id) in subjects:
            writer = WarningWriter(connection, subject, True, calendar, index, now)
            settle(writer, row, "had no close that could settle it")
            writer.close()


class ClosedDay(Protocol):
    """The fields of a verdict that say how its day ended."""

    @property
    def loss_alert(self) -> bool: ...
    @property
    def suspected_split(self) -> bool: ...
    @property
    def close_return(self) -> float | None: ...


def fund_outcome(verdict: ClosedDay) -> str | None:
    """Return words on how a fund's day ended after a warning, such as "ended as a large loss".

    Return None if the day's closing return is not known.
    """
    if verdict.loss_alert:
        return _LOSS
    if verdict.suspected_split:
        return _SPLIT
    return None if verdict.close_return is None else f"{_RECOVERED} {verdict.close_return:+z.1%}"


def portfolio_outcome(kinds: Collection[str], signal: Mapping[str, Any]) -> str | None:
    """Return words on how a portfolio's day ended after a warning, such as "ended as a large loss".

    `kinds` are the kinds of its alerts of that day. Return None if there is no loss or split among
    them, and the day's profit is not known.
    """
    if "loss" in kinds or "split" in kinds:
        return _LOSS if "loss" in kinds else _SPLIT
    if (profit := signal["profit"]) is None:
        return None
    result = f"a {'loss' if profit < 0 else 'gain'} of {money(abs(profit))}"
    if not signal["profit_is_whole"]:
        return f"shows {result}, though not all of its day is known"
    return f"{_RECOVERED} {result}"
