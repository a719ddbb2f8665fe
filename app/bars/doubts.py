"""Reports where bars and the calendar disagree, with the command that would correct it."""

import datetime as dt
from collections import defaultdict

import numpy as np

from app.bars.padding import LONG_RUN, is_padding, long_runs
from app.bars.rows import Rows, activity
from app.core.text import some_of
from app.markets.calendar import BAR_SECONDS, Calendar, Hours, Integers, clock_time
from detector.checks import Floats

DAYS_TO_DOUBT = 10  # days that must show the same other hours before the user is told
_LONGEST_EXTENSION = 24  # bars; more than that is extended hours
_STRAY_DISTANCE = 30  # trading days
_MOST_NAMED = 5


def doubts_about_hours(rows: Rows, calendar: Calendar) -> list[str]:
    """Return a warning for each run of ten or more days whose hours differ from the calendar's.

    Each of the at most five notes gives the command that would correct the calendar. `rows` must be
    stamped with their start.
    """
    rows = rows.take(~is_padding(rows.values))
    if not len(rows):
        return []
    starts, position = np.unique(rows.times // BAR_SECONDS * BAR_SECONDS, return_inverse=True)
    weights = np.bincount(position, activity(rows)).astype(float)
    days = calendar.nearest_day(starts)
    outside = np.bincount(days, ~calendar.locate(starts).in_hours)
    lacking = calendar.bar_counts[: len(outside)] - (np.bincount(days) - outside)
    unusual = (np.maximum(outside, lacking) >= LONG_RUN) & (np.bincount(days) > 2 * LONG_RUN)
    seen = defaultdict(list)
    for day in np.flatnonzero(unusual & ~calendar.special[: len(outside)]).tolist():
        of_day = slice(*days.searchsorted([day, day + 1]))
        hours = _observed_hours(starts[of_day], weights[of_day], calendar, day)
        if hours and hours != calendar.hours(day):
            seen[hours].append(day)
    return [
        _describe_other_hours(calendar, hours, spell)
        for hours, agreeing in seen.items()
        for spell in np.split(agreeing, np.flatnonzero(np.diff(agreeing) > 3) + 1)
        if len(spell) >= DAYS_TO_DOUBT
    ][:_MOST_NAMED]


def hours_command(starts: Integers, calendar: Calendar, day: int) -> str:
    """Return the shell command that sets the calendar's hours for a day to those seen in a file.

    `starts` has the start times of the file's rows for that day in epoch seconds, and `day` is the
    day's calendar index.
    """
    opening, lunch, _, close = calendar.hours(day)
    minutes = np.unique(opening + (starts - calendar.opens[day]) // BAR_SECONDS * 5).tolist()
    first, last = minutes[0], minutes[-1] + 5
    pause = (last, last)
    if lunch < close and len(minutes) > 1:
        widest = int(np.diff(minutes).argmax())
        if minutes[widest + 1] - minutes[widest] > 5 * LONG_RUN:
            pause = minutes[widest] + 5, minutes[widest + 1]
    return _command(calendar, calendar.day(day), calendar.day(day), (first, *pause, last))


def closed_days_with_trading(rows: Rows, calendar: Calendar) -> list[str]:
    """Return a note on the days that have trading although the calendar has the exchange closed.

    Those days' bars were not stored. The list is empty if there are no such days.
    """
    traded = rows.times[~is_padding(rows.values) & ~calendar.locate(rows.times).in_hours]
    import pandas as pd  # slow to load, and seldom needed

    starts = pd.to_datetime(np.unique(traded // BAR_SECONDS) * BAR_SECONDS, unit="s", utc=True)
    local = starts.tz_convert(calendar.zone).tz_localize(None).to_numpy().astype("datetime64[D]")
    dates, counts = np.unique(local, return_counts=True)
    fewest = max(2 * LONG_RUN, np.median(calendar.bar_counts) / 8)
    closed = dates[(counts >= fewest) & ~np.isin(dates, calendar.days)].tolist()
    if not closed:
        return []
    days = some_of([str(day) for day in closed], _MOST_NAMED)
    return [
        f"Trading on {days} was not stored, as {calendar.name} is closed then. If it "
        f"was open, run `rangewatch calendar session {calendar.name} {closed[0]}` and import again."
    ]


def stray_days(days: Integers, calendar: Calendar, symbol: str) -> list[str]:
    """Return a note for each day, or pair of days, that is over 30 trading days from all others.

    A mistyped date would give such a day. `days` holds sorted calendar indexes.
    """
    clusters = np.split(days, np.flatnonzero(np.diff(days) > _STRAY_DISTANCE) + 1)
    largest = max(map(len, clusters))
    strays = [cluster for cluster in clusters if len(cluster) <= 2 and len(cluster) < largest]
    return [
        f"{calendar.day(stray[0])} is far from all other days. If its date is wrong, run "
        f"`rangewatch delete-bars {symbol} --from {calendar.day(stray[0])} "
        f"--to {calendar.day(stray[-1])}`."
        for stray in strays[:_MOST_NAMED]
    ]


def _observed_hours(
    starts: Integers, weights: Floats, calendar: Calendar, day: int
) -> Hours | None:
    """Return the trading hours that one day's bars show, or None if they are too few to tell.

    `starts` has the bars' starts in epoch seconds, and `weights` how much trading each holds.
    """
    opening, lunch, resume, close = calendar.hours(day)
    minutes = opening + (starts - calendar.opens[day]) // 60
    inside = (minutes >= opening) & (minutes < close)
    if inside.sum() <= 2 * LONG_RUN:
        return None
    kept = inside.copy()
    for beyond in (minutes < opening, minutes >= close):
        brief = LONG_RUN <= beyond.sum() <= _LONGEST_EXTENSION
        if brief and np.median(weights[beyond]) >= np.median(weights[inside]) / 2:
            kept |= beyond
    first, last = int(minutes[kept][0]), int(minutes[kept][-1]) + 5
    grid = np.arange(first, last, 5)
    idle = ~np.isin(grid, minutes)
    holes = long_runs(idle)
    if len(holes) > 1 or idle.sum() - sum(map(len, holes)) > 0.1 * len(grid):
        return None

    def nearest(scheduled: int, observed: int) -> int:
        # A small difference is ignored, as a closing auction has no bars.
        return scheduled if abs(observed - scheduled) < 5 * LONG_RUN else observed

    first, last = nearest(opening, first), nearest(close, last)
    if not holes:
        return first, last, last, last
    (hole,) = holes
    return first, nearest(lunch, int(grid[hole.start])), nearest(resume, int(grid[hole.stop])), last


def _describe_other_hours(calendar: Calendar, hours: Hours, spell: Integers) -> str:
    """Return a warning that some days' bars run at `hours`, and not at the calendar's hours.

    `spell` holds those days' calendar indexes. The warning ends with the command that would correct
    the calendar.
    """
    first, last = calendar.day(spell[0]), calendar.day(spell[-1])
    return (
        f"From {first} to {last} the bars run {_hours_text(hours)}, where {calendar.name} has "
        f"{_hours_text(calendar.hours(spell[0]))}. If those are the exchange's hours, run "
        f"`{_command(calendar, first, last, hours)}`."
    )


def _command(calendar: Calendar, first: dt.date, last: dt.date, hours: Hours) -> str:
    """Return the `rangewatch calendar hours` command that sets `hours` from `first` to `last`."""
    opening, lunch, resume, close = map(clock_time, hours)
    pause = "none" if lunch == close else f"{lunch}-{resume}"
    flags = f"--open {opening} --close {close} --lunch {pause}"
    return f"rangewatch calendar hours {calendar.name} --from {first} --to {last} {flags}"


def _hours_text(hours: Hours) -> str:
    opening, lunch, resume, close = map(clock_time, hours)
    pause = "" if lunch == close else f" with a break from {lunch} to {resume}"
    return f"{opening} to {close}{pause}"
