"""Builds and caches the calendars in use, and stores the operator's corrections to them."""

import datetime as dt
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import sqlalchemy as sa

from app.core.clock import Clock
from app.core.database import Database, upsert
from app.core.errors import InvalidInput, NotFound, RangewatchError, describe
from app.core.text import counted
from app.markets.amendments import Amendments, ask_providers_again, load_amendments
from app.markets.calendar import FIRST_DAY, Calendar
from app.markets.calendar_copies import load_copy, save_copy
from app.markets.calendar_names import calendar_name
from app.markets.hours import HoursChange
from app.markets.tables import complete_years, holidays, hours_changes

_WARNING_DAYS = 30
_RECHECK_SECONDS = 2.0  # how soon another process's amendment is noticed


class BrokenCalendar(RangewatchError):
    """The error raised when a calendar cannot be built, as after a bad correction or upgrade."""

    status = 409


class Calendars:
    """The source of calendars by name, with the operator's corrections applied."""

    def __init__(self, database: Database, clock: Clock) -> None:
        self._database = database
        self._clock = clock
        self._lock = threading.Lock()
        self._amendments: dict[str, Amendments] = {}
        self._checked_at = -float("inf")
        self._failures: dict[object, str] = {}  # kept so that a failed build is not repeated
        self._copies: dict[object, Calendar | None] | None = None

    def prefer_copies(self) -> None:
        """Make `get` use calendars cached in the database, which saves about a second of building.

        Use it only in read-only commands: a cached copy must never be used to store or judge bars.
        """
        self._copies = {}

    def keep_copy(self, name: str) -> None:
        """Cache the named calendar in the database, so read-only commands need not build it."""
        save_copy(self._database, self.get(name), self._inputs(name))

    def get(self, name: str) -> Calendar:
        """Return the named calendar with its corrections applied, or raise BrokenCalendar."""
        inputs = self._inputs(name)
        if self._copies is not None:
            if inputs not in self._copies:
                self._copies[inputs] = load_copy(self._database, name, inputs)
            if copy := self._copies[inputs]:
                return copy
        with self._lock:  # threads wait for one build
            if inputs not in self._failures:
                try:
                    return _build(*inputs)
                except Exception as error:
                    self._failures[inputs] = describe(error)
        raise BrokenCalendar(
            f"The {name} calendar cannot be built ({self._failures[inputs]}). Check "
            "`rangewatch holidays list`, `rangewatch calendar list` and the installed version of "
            "exchange_calendars."
        )

    def amendments(self) -> dict[str, Amendments]:
        """Return the operator's corrections by calendar name, as read up to two seconds ago."""
        if time.monotonic() - self._checked_at > _RECHECK_SECONDS:
            with self._database.read() as connection:
                self._amendments = load_amendments(connection)
            self._checked_at = time.monotonic()
        return self._amendments

    def holidays(self) -> dict[str, list[dt.date]]:
        """Return the holidays that the operator has entered, by calendar name."""
        return {
            name: list(amended.holidays)
            for name, amended in self.amendments().items()
            if amended.holidays
        }

    def refresh(self) -> None:
        """Make the next look-up read the operator's corrections from the database again."""
        self._checked_at = -float("inf")

    def set_holidays(self, calendar: str, days: Sequence[dt.date], *, closed: bool) -> None:
        """Enter `days` as holidays of a calendar or, if `closed` is false, remove them again."""
        name = calendar_name(calendar)
        if closed:
            self._check_range(name, days)
        with self._amending() as connection:
            if closed:
                rows = [{"calendar": name, "date": day} for day in days]
                connection.execute(upsert(connection, holidays).on_conflict_do_nothing(), rows)
            else:
                named = sa.and_(holidays.c.calendar == name, holidays.c.date.in_(days))
                connection.execute(holidays.delete().where(named))
                ask_providers_again(connection, name, min(days))
        if not closed:
            self._reopen(name, days)

    def _reopen(self, name: str, days: Sequence[dt.date]) -> None:
        """Add as trading days those of `days` that the named calendar only guesses to be holidays.

        Holidays are guessed for dates past the end of the exchange's published list.
        """
        with suppress(BrokenCalendar):
            calendar = self.get(name)
            usual = {calendar.day(index).weekday() for index in range(-100, 0)}
            for day in sorted(set(days) - calendar.sessions.keys()):
                if (
                    calendar.is_provisional(day)
                    and day.weekday() in usual
                    and day <= self._last_day()
                ):
                    self.add_change(name, HoursChange("session", day, day))

    def set_year_complete(self, calendar: str, year: int, *, complete: bool) -> None:
        """Record whether the operator has entered all of a year's holidays for a calendar.

        Only the operator can know, since one date entered says nothing about the rest of a year.
        Years must be completed in order.
        """
        name = calendar_name(calendar)
        row = {"calendar": name, "year": year}
        if complete:
            self._check_range(name, [dt.date(year, 1, 1)])
            if year > (first_open_year := _first_open_year(self.get(name))):
                raise InvalidInput(f"Complete the {name} holidays of {first_open_year} first.")
        with self._amending() as connection:
            connection.execute(complete_years.delete().filter_by(**row))
            if complete:
                connection.execute(complete_years.insert(), row)

    def add_change(self, calendar: str, change: HoursChange) -> Calendar:
        """Store a change to a calendar's hours or days, and return the changed calendar.

        A change that would break the calendar raises InvalidInput, and is not stored.
        """
        name, first, last = calendar_name(calendar), change.first_day, change.last_day
        self._check_range(name, [first, last or first])
        if last and last < first:
            raise InvalidInput(f"The first day, {first}, is after the last, {last}.")
        known = self.amendments().get(name, Amendments())
        if change.kind != "hours" and first in known.holidays:
            raise InvalidInput(f"{first} is entered as a holiday. Remove that first.")
        if change.kind == "early-close":
            index = (before := self.get(name)).index_of(first)
            if index is None:
                raise InvalidInput(f"{first} is no trading day on {name}. Add it as a session.")
            if (change.closes or 0) > before.hours(index)[-1] and not before.special[index]:
                raise InvalidInput(f"That is later than {name} closes on {first}.")
        trial = known._replace(hours_changes=(*known.hours_changes, change))
        changed = _build(name, self._last_day(), *trial)
        breaks = {lunch for _, lunch, _, _ in map(changed.hours, changed.span(first, last))}
        if change.break_starts and change.break_starts not in breaks:
            raise InvalidInput("The break is not between the open and the close.")
        row = {field: value for field, value in change._asdict().items() if field != "id"}
        with self._amending() as connection:
            connection.execute(hours_changes.insert(), {**row, "calendar": name})
            ask_providers_again(connection, name, first)
        return changed

    def remove_change(self, change_id: int) -> None:
        """Delete a stored change of hours, and have the days from its start fetched again."""
        delete = hours_changes.delete().where(hours_changes.c.id == change_id)
        with self._amending() as connection:
            removed = connection.execute(delete.returning(hours_changes)).first()
            if removed is None:
                raise NotFound(f"There is no change {change_id}. See `rangewatch calendar list`.")
            ask_providers_again(connection, removed.calendar, removed.first_day)

    def warnings(self, names: Iterable[str]) -> list[str]:
        """Return a warning for each named calendar that cannot be built, or is nearly out of date.

        A calendar is nearly out of date if its holidays are known for under 30 more days.
        """
        soon = self._clock().date() + dt.timedelta(days=_WARNING_DAYS)
        warnings = []
        for name in sorted(set(names)):
            try:
                calendar = self.get(name)
            except BrokenCalendar as error:
                warnings.append(str(error))
                continue
            if calendar.is_provisional(soon):
                warnings.append(
                    f"The {name} calendar's holidays are known only until "
                    f"{calendar.published_until}. Later ones are estimates at best. Upgrade "
                    f"exchange_calendars, or run `rangewatch holidays add {name} DATE...` for "
                    f"the whole year and then `{completing_command(calendar)}`."
                )
        return warnings

    def _inputs(self, name: str) -> tuple[Any, ...]:
        """Return the arguments that the named calendar is built from, which also key its caches."""
        return name, self._last_day(), *self.amendments().get(name, Amendments())

    def _last_day(self) -> dt.date:
        """Return the date that calendars are built up to: the end of the year after next."""
        return dt.date(self._clock().year + 2, 12, 31)

    def _check_range(self, name: str, days: Iterable[dt.date]) -> None:
        for day in days:
            if not FIRST_DAY <= day <= self._last_day():
                raise InvalidInput(
                    f"{day} is outside the {name} calendar, which runs from {FIRST_DAY} to "
                    f"{self._last_day()}. Nothing was saved."
                )

    @contextmanager
    def _amending(self) -> Iterator[sa.Connection]:
        """Yield a write transaction, and have the corrections read again once it commits."""
        with self._database.write() as connection:
            yield connection
        self.refresh()


def _build(*inputs: Any) -> Calendar:
    from app.markets.schedules import build_calendar  # loads pandas

    return build_calendar(*inputs)


def completing_command(calendar: Calendar) -> str:
    """Return the command line by which a user confirms that a year's holidays are all entered.

    The year is the first whose holidays the calendar does not fully know, as in "rangewatch
    holidays complete XSHG 2027".
    """
    return f"rangewatch holidays complete {calendar.name} {_first_open_year(calendar)}"


def doubt_about_year(calendar: Calendar, year: int) -> str | None:
    """Return a warning if `year` has under half the holidays of the year before, or else None.

    Some of its holidays have then probably been left out.
    """

    def closed_weekdays(year: int) -> int:
        first, last = dt.date(year, 1, 1), dt.date(year, 12, 31)
        weekdays = int(np.busday_count(first, last + dt.timedelta(days=1)))
        return weekdays - len(calendar.span(first, last))

    count, before = closed_weekdays(year), closed_weekdays(year - 1)
    if calendar.day(0).year >= year - 1 or 2 * max(count, 0) >= before:
        return None
    return (
        f"{calendar.name} has only {counted(max(count, 0), 'holiday')} in {year}, against {before} "
        "the year before. If more are to come, take this back with --undo."
    )


def _first_open_year(calendar: Calendar) -> int:
    """Return the first year whose holidays the calendar does not fully know."""
    return (calendar.published_until + dt.timedelta(days=1)).year
