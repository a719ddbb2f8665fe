"""The calendars in use, with the operator's holidays applied."""

import datetime as dt
import threading
import time
from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from app.core.clock import Clock
from app.core.database import Database, upsert
from app.markets.calendar import Calendar
from app.markets.schedules import build_calendar, calendar_name
from app.markets.tables import holidays

_WARNING_DAYS = 30
_RECHECK_SECONDS = 2.0  # how soon another process's holiday is noticed


class Calendars:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database = database
        self._clock = clock
        self._lock = threading.Lock()
        self._holidays: dict[str, list[dt.date]] = {}
        self._checked_at = -float("inf")

    def get(self, name: str) -> Calendar:
        last_day = dt.date(self._clock().year + 2, 12, 31)
        closed = self.holidays().get(name, [])
        with self._lock:  # threads wait for one build
            return build_calendar(name, last_day, tuple(closed))

    def holidays(self) -> dict[str, list[dt.date]]:
        if time.monotonic() - self._checked_at > _RECHECK_SECONDS:
            found: dict[str, list[dt.date]] = {}
            with self._database.read() as connection:
                for name, day in connection.execute(holidays.select().order_by(*holidays.c)):
                    found.setdefault(name, []).append(day)
            self._holidays, self._checked_at = found, time.monotonic()
        return self._holidays

    def set_holidays(self, calendar: str, days: Sequence[dt.date], *, closed: bool) -> None:
        name = calendar_name(calendar)
        with self._database.write() as connection:
            if closed:
                rows = [{"calendar": name, "date": day} for day in days]
                connection.execute(upsert(connection, holidays).on_conflict_do_nothing(), rows)
            else:
                named = sa.and_(holidays.c.calendar == name, holidays.c.date.in_(days))
                connection.execute(holidays.delete().where(named))
        self._checked_at = -float("inf")

    def warnings(self, names: Iterable[str]) -> list[str]:
        soon = self._clock().date() + dt.timedelta(days=_WARNING_DAYS)
        return [
            f"The {calendar.name} calendar's holidays are known only until "
            f"{calendar.published_until}. Later weekdays count as provisional trading days. "
            f"Upgrade exchange_calendars, or run `rangewatch holidays add {calendar.name} DATE`."
            for calendar in map(self.get, sorted(set(names)))
            if calendar.is_provisional(soon)
        ]
