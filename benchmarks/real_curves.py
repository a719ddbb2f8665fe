"""Loads real bars as the daily curves that the detector works on."""

import datetime as dt

from app.bars.days import days_between
from app.markets.instruments import get_instrument
from app.prices.days import Day
from app.scans.curves import DayCurves, day_curves, shared_minutes
from app.scans.windows import enters_windows
from benchmarks.support import fresh_world, real_file


def full_days(symbol: str) -> DayCurves:
    """Return the curves of a symbol's real days that are complete enough for a scan to use."""
    with fresh_world() as world:
        name = "XSHG" if symbol == "SSEC" else "XNYS"
        world.load(real_file(symbol).read_bytes(), symbol, name)
        calendar = world.context.calendars.get(name)
        with world.context.database.read() as connection:
            instrument = get_instrument(connection, symbol)
            stored = days_between(connection, instrument, dt.date.min, dt.date.max)
    days = [
        Day(day.date, calendar.hours(calendar.index_from(day.date)), day.packed)
        for day in stored
        if enters_windows(day, calendar, instrument.parameters)
    ]
    return day_curves(days, shared_minutes({day.hours for day in days}), None)
