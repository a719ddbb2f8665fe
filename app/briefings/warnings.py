"""What a briefing says of the warnings that were raised during its day."""

import datetime as dt

import sqlalchemy as sa

from app.alerts.tables import alerts
from app.briefings.model import SettledWarning
from app.core.targets import PORTFOLIO_PREFIX
from app.markets.calendar import Calendar


class DayWarnings:
    def __init__(self, connection: sa.Connection, calendar: Calendar, day: dt.date) -> None:
        query = alerts.select().where(
            alerts.c.kind == "warning", alerts.c.date == day, alerts.c.state != "retracted"
        )
        self._calendar = calendar
        self._rows = {
            row.instrument_id or -row.portfolio_id: row for row in connection.execute(query)
        }

    def __contains__(self, subject: int) -> bool:
        """Whether the instrument with this id was warned of. A portfolio's id is negated."""
        return subject in self._rows

    def line(self, subject: int, name: str, outcome: str | None) -> SettledWarning:
        row, ending = self._rows[subject], outcome or "its close is not known"
        time = self._calendar.local_time(row.created_at)
        return SettledWarning(
            symbol=name if subject > 0 else PORTFOLIO_PREFIX + name,
            alert_id=row.id,
            warned_at=row.created_at,
            text=f"{name} was warned of at {time}, and {ending}.",
        )
