"""Loads the operator's corrections to exchange calendars, such as extra holidays."""

import datetime as dt
from typing import NamedTuple

import sqlalchemy as sa

from app.markets.hours import HoursChange
from app.markets.tables import complete_years, holidays, hours_changes, instruments


class Amendments(NamedTuple):
    """The operator's corrections to one calendar: extra holidays and changes of hours.

    `complete_years` are the years for which the operator has entered every holiday.
    """

    holidays: tuple[dt.date, ...] = ()
    complete_years: tuple[int, ...] = ()
    hours_changes: tuple[HoursChange, ...] = ()


def load_amendments(connection: sa.Connection) -> dict[str, Amendments]:
    """Return the operator's corrections by calendar name, for the calendars that have any."""
    closed = connection.execute(holidays.select().order_by(*holidays.c)).all()
    years = connection.execute(complete_years.select().order_by(*complete_years.c)).all()
    changes = connection.execute(hours_changes.select().order_by(hours_changes.c.id)).all()
    return {
        name: Amendments(
            holidays=tuple(row.date for row in closed if row.calendar == name),
            complete_years=tuple(row.year for row in years if row.calendar == name),
            hours_changes=tuple(
                HoursChange(*(row._mapping[field] for field in HoursChange._fields))
                for row in changes
                if row.calendar == name
            ),
        )
        for name in sorted({row.calendar for row in [*closed, *years, *changes]})
    }


def ask_providers_again(connection: sa.Connection, calendar: str, day: dt.date) -> None:
    """Mark every instrument on a calendar to be fetched again from `day` on.

    After a correction, the calendar may have days or hours that no provider was asked for.
    """
    since = instruments.c.fetch_again_from
    update = instruments.update().where(
        instruments.c.calendar == calendar, sa.or_(since.is_(None), since > day)
    )
    connection.execute(update.values(fetch_again_from=day))
