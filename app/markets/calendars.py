"""The calendars in use, with the operator's amendments applied."""

import datetime as dt
import threading
import time
from collections.abc import Iterable, Sequence

import sqlalchemy as sa

from app.core.clock import Clock
from app.core.database import Database, upsert
from app.core.errors import InvalidInput, RangewatchError, describe
from app.markets.amendments import Amendments, load_amendments
from app.markets.calendar import Calendar
from app.markets.schedules import FIRST_DAY, build_calendar, calendar_name
from app.markets.tables import complete_years, holidays

_WARNING_DAYS = 30
_RECHECK_SECONDS = 2.0  # how soon another process's amendment is noticed


class BrokenCalendar(RangewatchError):
    status = 409


class Calendars:
    def __init__(self, database: Database, clock: Clock) -> None:
        self._database = database
        self._clock = clock
        self._lock = threading.Lock()
        self._amendments: dict[str, Amendments] = {}
        self._checked_at = -float("inf")
        self._failures: dict[object, str] = {}  # or each instrument would try the build again

    def get(self, name: str) -> Calendar:
        inputs = name, self._last_day(), *self.amendments().get(name, Amendments())
        with self._lock:  # threads wait for one build
            if inputs not in self._failures:
                try:
                    return build_calendar(*inputs)
                except Exception as error:
                    self._failures[inputs] = describe(error)
        raise BrokenCalendar(
            f"The {name} calendar cannot be built ({self._failures[inputs]}). Check "
            "`rangewatch holidays list` and the installed version of exchange_calendars."
        )

    def amendments(self) -> dict[str, Amendments]:
        if time.monotonic() - self._checked_at > _RECHECK_SECONDS:
            with self._database.read() as connection:
                self._amendments = load_amendments(connection)
            self._checked_at = time.monotonic()
        return self._amendments

    def holidays(self) -> dict[str, list[dt.date]]:
        return {name: list(own.holidays) for name, own in self.amendments().items() if own.holidays}

    def set_holidays(self, calendar: str, days: Sequence[dt.date], *, closed: bool) -> None:
        name = calendar_name(calendar)
        if closed:
            self._check_range(name, days)
            rows = [{"calendar": name, "date": day} for day in days]
            self._insert(holidays, rows)
        else:
            self._delete(holidays, name, holidays.c.date.in_(days))

    def set_year_complete(self, calendar: str, year: int, *, complete: bool) -> None:
        """Only the operator can know: one date entered says nothing about the rest of a year."""
        name = calendar_name(calendar)
        if not complete:
            return self._delete(complete_years, name, complete_years.c.year == year)
        self._check_range(name, [dt.date(year, 1, 1)])
        first_open_year = _first_open_year(self.get(name))
        if year > first_open_year:
            raise InvalidInput(f"Complete the {name} holidays of {first_open_year} first.")
        return self._insert(complete_years, [{"calendar": name, "year": year}])

    def warnings(self, names: Iterable[str]) -> list[str]:
        soon = self._clock().date() + dt.timedelta(days=_WARNING_DAYS)
        found = []
        for name in sorted(set(names)):
            try:
                calendar = self.get(name)
            except BrokenCalendar as error:
                found.append(str(error))
                continue
            if calendar.is_provisional(soon):
                found.append(
                    f"The {name} calendar's holidays are known only until "
                    f"{calendar.published_until}. Later weekdays count as provisional trading "
                    f"days. Upgrade exchange_calendars, or run `rangewatch holidays add {name} "
                    f"DATE...` for the whole year and then `{completing_command(calendar)}`."
                )
        return found

    def _last_day(self) -> dt.date:
        return dt.date(self._clock().year + 2, 12, 31)

    def _check_range(self, name: str, days: Iterable[dt.date]) -> None:
        for day in days:
            if not FIRST_DAY <= day <= self._last_day():
                raise InvalidInput(
                    f"{day} is outside the {name} calendar, which runs from {FIRST_DAY} to "
                    f"{self._last_day()}. Nothing was saved."
                )

    def _insert(self, table: sa.Table, rows: Sequence[dict[str, object]]) -> None:
        with self._database.write() as connection:
            connection.execute(upsert(connection, table).on_conflict_do_nothing(), rows)
        self._checked_at = -float("inf")

    def _delete(self, table: sa.Table, name: str, which: sa.ColumnElement[bool]) -> None:
        with self._database.write() as connection:
            connection.execute(table.delete().where(table.c.calendar == name, which))
        self._checked_at = -float("inf")


def completing_command(calendar: Calendar) -> str:
    return f"rangewatch holidays complete {calendar.name} {_first_open_year(calendar)}"


def _first_open_year(calendar: Calendar) -> int:
    return (calendar.published_until + dt.timedelta(days=1)).year
