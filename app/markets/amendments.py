"""What the operator has said about a calendar, beyond what its library knows."""

import datetime as dt
from typing import NamedTuple

import sqlalchemy as sa

from app.markets.tables import complete_years, holidays


class Amendments(NamedTuple):
    holidays: tuple[dt.date, ...] = ()
    complete_years: tuple[int, ...] = ()


def load_amendments(connection: sa.Connection) -> dict[str, Amendments]:
    closed = connection.execute(holidays.select().order_by(*holidays.c)).all()
    years = connection.execute(complete_years.select().order_by(*complete_years.c)).all()
    return {
        name: Amendments(
            holidays=tuple(row.date for row in closed if row.calendar == name),
            complete_years=tuple(row.year for row in years if row.calendar == name),
        )
        for name in sorted({row.calendar for row in [*closed, *years]})
    }
