"""Writes a briefing's lines on the warnings that were raised during its trading day."""

import datetime as dt

import sqlalchemy as sa

from app.alerts.tables import alerts
from app.briefings.model import SettledWarning
from app.core.targets import PORTFOLIO_PREFIX
from app.markets.calendar import Calendar


class DayWarnings:
    """The unretracted warnings of one trading day, on funds and on portfolios."""

    def __init__(self, connection: sa.Connection, calendar: Calendar, day: dt.date) -> None:
        query = alerts.select().where(
            alerts.c.kind == "warning", alerts.c.date == day, alerts.c.state != "retracted"
        )
        self._calendar = calendar
        self._rows = {
            row.instrument_id or -row.portfolio_id: row for row in connection.execute(query)
        }

    def __contains__(self, subject: int) -> bool:
        """Return whether an instrument id, or a negated portfolio id, has a warning on this day."""
        return subject in self._rows

    def line(self, subject: int, name: str, outcome: str | None) -> SettledWarning:
        """Return the line that says when a fund or portfolio was warned of, and how it ended.

        `subject` is an instrument's id, or a portfolio's id negated. `outcome` is words such as
        "ended as a large loss", or None if the close is not known.
        """
        row, ending = self._rows[subject], outcome or "its close is not known"
        time = self._calendar.local_time(row.created_at)
        return SettledWarning(
            symbol=name if subject > 0 else PORTFOLIO_PREFIX + name,
            alert_id=row.id,
            warned_at=row.created_at,
            text=f"{name} was warned of at {time}, and {ending}.",
        )
