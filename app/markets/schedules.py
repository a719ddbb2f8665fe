"""Builds a calendar from exchange_calendars, and estimates the days after its holiday list ends."""

import datetime as dt
import hashlib
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import exchange_calendars
import numpy as np
import pandas as pd

from app.markets.calendar import BAR_SECONDS, FIRST_DAY, Calendar, Integers
from app.markets.hours import HoursChange, with_changes

_YEARS_IN_DOUBT, _MANY_HOLIDAYS, _THIN_SHARE = 6, 8, 0.5
_NOT_ESTIMATED = ("XDFM",)  # the package differs on 21 of its 37 closures from 2023 to 2026
_EDGES = ["open", "break_start", "break_end", "close"]


@lru_cache(maxsize=128)
def build_calendar(
    name: str,
    last_day: dt.date,
    holidays: tuple[dt.date, ...],
    complete_years: tuple[int, ...] = (),
    hours_changes: tuple[HoursChange, ...] = (),
) -> Calendar:
    """Build the named exchange's calendar up to `last_day`, with the operator's corrections.

    `holidays` are extra closed days, and `complete_years` the years for which they are all entered.
    Past the holidays that the exchange_calendars package lists, trading days are estimated.
    """
    source = _published(name, last_day)
    bound = source.bound_max()
    published_until = last_day if bound is None else min(bound.date(), last_day)
    zone = ZoneInfo(str(source.tz))
    schedule = source.schedule[_EDGES].copy()
    schedule["special"] = schedule.index.isin(source.early_closes.union(source.late_opens))
    if published_until < last_day:
        schedule = pd.concat([schedule, _provisional(schedule, zone, published_until, last_day)])
    published_until = min(published_until, _before_holidays_thin_out(source.schedule.index))
    estimated = _estimated_holidays(name, published_until, last_day, holidays, complete_years)
    closed = np.array([*holidays, *estimated], "datetime64[D]")  # in days, which no year overflows
    schedule = schedule[~np.isin(schedule.index.to_numpy().astype(closed.dtype), closed)]
    schedule = schedule[schedule["close"] > schedule["open"]]
    has_break = (schedule["open"] < schedule["break_start"]) & (
        schedule["break_end"] < schedule["close"]
    )
    local_opens = schedule["open"].dt.tz_convert(zone).dt.tz_localize(None).dt.ceil("5min")
    inputs = f"{name} {exchange_calendars.__version__} {sorted(holidays)}"
    inputs += repr(estimated) if estimated else ""
    while (published_until + dt.timedelta(days=1)).year in complete_years:
        published_until = dt.date((published_until + dt.timedelta(days=1)).year, 12, 31)
        inputs += f" {published_until}"
    # A day that is both added and entered as a holiday is closed.
    changes = tuple(
        change
        for change in hours_changes
        if change.kind == "hours" or change.first_day not in holidays
    )
    inputs += repr(changes) if changes else ""
    calendar = Calendar(
        name=name,
        zone=zone,
        days=schedule.index.to_numpy().astype("datetime64[D]"),
        opens=_on_grid(schedule["open"]),
        break_starts=_on_grid(schedule["break_start"].where(has_break, schedule["close"])),
        break_ends=_on_grid(schedule["break_end"].where(has_break, schedule["close"])),
        closes=_on_grid(schedule["close"]),
        open_minutes=((local_opens - schedule.index) // pd.Timedelta(minutes=1)).to_numpy(),
        special=schedule["special"].to_numpy(dtype=bool),
        published_until=published_until,
        signature=hashlib.sha256(inputs.encode()).hexdigest()[:16],
    )
    return with_changes(calendar, changes) if changes else calendar


def _estimated_holidays(
    name: str,
    after: dt.date,
    last_day: dt.date,
    entered: tuple[dt.date, ...],
    complete_years: tuple[int, ...],
) -> list[dt.date]:
    """Return an exchange's likely holidays later than `after`, from the `holidays` package.

    Nothing is estimated for `complete_years`, for which the operator says that every holiday is in
    `entered`. That claim is ignored if a year has under half as many entered as the package has on
    weekdays.
    """
    if after >= last_day or name in _NOT_ESTIMATED:
        return []
    from holidays import financial_holidays, list_supported_financial

    estimated = []
    for year in range(after.year, last_day.year + 1) if name in list_supported_financial() else ():
        days = sorted(day for day in financial_holidays(name, years=year) if day > after)
        entered_count = sum(day.year == year for day in entered)
        if year not in complete_years or 2 * entered_count < sum(day.weekday() < 5 for day in days):
            estimated += days
    return estimated


def _before_holidays_thin_out(days: "pd.Index[Any]") -> dt.date:
    """Return the date up to which a calendar's holidays look complete, given its trading `days`.

    Some calendars in exchange_calendars have no end, but keep only fixed-date holidays after the
    last year published. That shows as the holidays per year dropping, for good, to under half the
    usual number. Returns `date.max` if they never do.
    """
    sessions = pd.Series(1, pd.DatetimeIndex(days))
    years = sessions.groupby(pd.DatetimeIndex(days).year).sum()
    weekdays = [np.busday_count(f"{year}-01-01", f"{year + 1}-01-01") for year in years.index]
    holidays = (pd.Series(weekdays, years.index) - years).iloc[1:]
    for year in holidays.index[-_YEARS_IN_DOUBT:]:
        usual = holidays.loc[year - 5 : year - 1].median()
        if usual >= _MANY_HOLIDAYS and (holidays.loc[year:] < _THIN_SHARE * usual).all():
            return dt.date(year - 1, 12, 31)
    return dt.date.max


def _published(name: str, last_day: dt.date) -> Any:
    """Return exchange_calendars' calendar for an exchange, as far towards `last_day` as it goes."""
    # The library's default bounds are fixed at import, and it gives out no class by name.
    kind = exchange_calendars.calendar_utils.global_calendar_dispatcher._calendar_factories[name]
    earliest, latest = kind.bound_min(), kind.bound_max()
    start = FIRST_DAY if earliest is None else max(FIRST_DAY, earliest.date())
    end = last_day if latest is None else min(last_day, latest.date())
    return kind(start=start.isoformat(), end=end.isoformat())


def _provisional(
    schedule: pd.DataFrame, zone: ZoneInfo, after: dt.date, last_day: dt.date
) -> pd.DataFrame:
    """Return a schedule of assumed trading days later than `after`, up to `last_day`.

    They are the exchange's usual weekdays, with the hours of the last regular day in `schedule`.
    """
    regular = schedule[~schedule["special"]]
    recent = pd.DatetimeIndex(regular.index[-100:]).day_of_week.value_counts()
    days = pd.date_range(after + dt.timedelta(days=1), last_day)
    days = days[days.day_of_week.isin(recent[recent >= 5].index)]
    extension = pd.DataFrame({"special": False}, index=days)
    for edge in _EDGES:
        last = regular[edge].dt.tz_convert(zone).dt.tz_localize(None).iloc[-1]
        local = pd.DatetimeIndex([last + (day - regular.index[-1]) for day in days])
        extension[edge] = local.tz_localize(zone).tz_convert("UTC")
    return extension


def _on_grid(times: "pd.Series[Any]") -> Integers:
    """Return times as epoch seconds, rounded up to a five-minute mark."""
    utc = pd.to_datetime(times, utc=True).dt.tz_localize(None)
    seconds = utc.to_numpy().astype("datetime64[s]").astype(np.int64)
    return -(-seconds // BAR_SECONDS) * BAR_SECONDS
