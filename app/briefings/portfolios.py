"""Reads the portfolios' results of one close, and writes their lines of the briefing."""

import datetime as dt
from collections import defaultdict
from typing import Any

import sqlalchemy as sa

from app.alerts.inbox import KINDS_BY_WEIGHT
from app.alerts.tables import alerts
from app.alerts.warnings import portfolio_outcome
from app.briefings.model import PortfolioLine
from app.portfolios.model import PortfolioSignal
from app.portfolios.signals import as_signal, signals_on
from app.portfolios.store import Portfolio, holdings_date_on, holds_something, portfolios_where
from app.portfolios.tables import portfolios
from app.portfolios.wording import limit_sentence


class PortfolioClose:
    """The stored signals and alerts of one trading day, for a calendar's portfolios.

    `members` are the portfolios that had holdings at the day's close, or sold them at that close.
    """

    def __init__(self, connection: sa.Connection, calendar: str, day: dt.date) -> None:
        self.members = portfolios_where(
            connection, portfolios.c.calendar == calendar, _held_on(day)
        )
        self.alerts: dict[int, list[sa.Row[Any]]] = defaultdict(list)
        self._signals: dict[int, dict[str, Any]] = {}
        if ids := [portfolio.id for portfolio in self.members]:
            self._signals = signals_on(connection, ids, day)
            query = alerts.select().where(
                alerts.c.portfolio_id.in_(ids),
                alerts.c.date == day,
                alerts.c.state != "retracted",
                alerts.c.kind != "warning",
            )
            rows = connection.execute(query).all()
            for row in sorted(rows, key=lambda alert: KINDS_BY_WEIGHT.index(alert.kind)):
                self.alerts[row.portfolio_id].append(row)

    def has_signal(self, portfolio: Portfolio) -> bool:
        return portfolio.id in self._signals

    def is_lacking(self, portfolio: Portfolio) -> bool:
        """Return whether a portfolio has no signal, or a holding with missing or uncertain data."""
        signal = self._signals.get(portfolio.id)
        return signal is None or signal["doubtful_share"] != 0

    def outcome(self, portfolio: Portfolio) -> str | None:
        """Return words on how a portfolio's day ended, such as "ended as a large loss".

        Return None if that is not known, as when it has no signal for the day.
        """
        kinds = [row.kind for row in self.alerts.get(portfolio.id, ())]
        signal = self._signals.get(portfolio.id)
        return portfolio_outcome(kinds, signal) if signal else None

    def lines(self, wanted: list[Portfolio], now: dt.datetime) -> list[PortfolioLine]:
        """Return the briefing's line for each wanted portfolio, the most serious first."""
        return sorted((self._line(portfolio, now) for portfolio in wanted), key=_gravest_first)

    def _line(self, portfolio: Portfolio, now: dt.datetime) -> PortfolioLine:
        stored, alert_rows = self._signals.get(portfolio.id), self.alerts.get(portfolio.id, [])
        signal = as_signal(stored, now) if stored else None
        return PortfolioLine(
            name=portfolio.name,
            kinds=[row.kind for row in alert_rows],
            alert_ids=[row.id for row in alert_rows],
            signal=signal,
            text=_text(portfolio, signal),
        )


def _held_on(day: dt.date) -> sa.ColumnElement[bool]:
    """Return the SQL condition for portfolios that held something at a day's close.

    Those whose holdings were all sold at that close count too.
    """
    return holds_something(day) | (holdings_date_on(day) == day)


def _text(portfolio: Portfolio, signal: PortfolioSignal | None) -> str:
    """Write a briefing's sentences on a portfolio: its signal, or why it has none."""
    if signal is None:
        why = portfolio.error or "Its holdings' prices are not in."
        return f"{portfolio.name} has no signal for this close. {why}"
    sentences = [signal.summary]
    if signal.loss_alert:
        sentences.append("The day's loss was a large one.")
    if signal.is_over_limit and signal.var_99 and signal.var_limit:
        sentences.append(limit_sentence(signal.var_99, signal.var_limit))
    return " ".join(sentences)


def _gravest_first(line: PortfolioLine) -> tuple[bool, bool, float]:
    """Return a line's sort key: large losses, then other alerts, then by 99% value at risk."""
    return "loss" not in line.kinds, not line.kinds, -((line.signal and line.signal.var_99) or 0)
