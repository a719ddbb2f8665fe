"""Cleans rows from files and vendors into valid five-minute bars inside trading hours."""

from dataclasses import replace
from typing import Literal

import numpy as np

from app.bars.rows import CLOSE, FIELDS, HIGH, LOW, OPEN, VOLUME, Rows, Tally
from app.markets.calendar import BAR_SECONDS, Calendar, Integers
from detector.checks import Mask

Stamp = Literal["start", "end"]

_LOWEST_PRICE, _HIGHEST_PRICE = 1e-9, 1e12
_PRICE_TOLERANCE = 1e-6  # adjusted or single-precision prices miss their own range by this
_NO_EXTENDED_HOURS = {"XSHG"}  # trades after its close are at the closing price


def valid_rows(rows: Rows, calendar: Calendar, tally: Tally) -> Rows:
    """Return the rows whose times, prices and volumes are valid, sorted and without duplicates.

    The other rows are counted in `tally`. Opens are filled in for days that have none at all.
    """
    opens, highs, lows, closes, volumes = rows.values.T
    unknown_opens = _days_without_opens(rows, calendar)
    good = np.ones(len(rows), dtype=bool)

    def reject(bad: Mask, reason: str) -> None:
        tally.reject(rows.lines, bad & good, reason)
        good[bad] = False

    earliest, latest = calendar.opens[0] - 86_400, calendar.closes[-1]
    reject(
        (rows.times < earliest) | (rows.times > latest),
        f"the date is outside the calendar ({calendar.day(0)} to {calendar.day(-1)})",
    )
    for column in (HIGH, LOW, CLOSE, OPEN):
        prices = rows.values[:, column]
        if column == OPEN:
            prices = np.where(unknown_opens, closes, prices)
        reject(np.isnan(prices), f"{FIELDS[column]} is missing")
        reject(prices <= 0, f"{FIELDS[column]} is zero or negative")
        implausible = (prices < _LOWEST_PRICE) | (prices > _HIGHEST_PRICE)
        reject(implausible, f"{FIELDS[column]} is not a plausible price")
    reject(highs < lows, "high is below low")
    top, bottom = highs * (1 + _PRICE_TOLERANCE), lows * (1 - _PRICE_TOLERANCE)
    reject(((opens > top) | (opens < bottom)) & ~unknown_opens, "open is outside low to high")
    reject((closes > top) | (closes < bottom), "close is outside low to high")
    reject((volumes < 0) | (volumes > 1e18), "volume is negative or too large")
    if unknown_opens.any():
        rows = Rows(rows.times, rows.values.copy(), rows.lines)
        rows.values[unknown_opens, OPEN] = np.nan
    rows = _without_duplicates(rows.take(good).in_time_order(), tally)
    return _with_opens(rows, calendar, tally)


def to_bars(rows: Rows, calendar: Calendar, stamp: Stamp, step: int, tally: Tally) -> Rows:
    """Turn valid rows of `step` seconds into five-minute bars, each timed at its start.

    `stamp` says whether the rows' times are their starts or their ends. Rows outside trading hours
    are dropped, except for the trades of an opening or closing auction, which join the adjacent
    bar. Both are counted in `tally`.
    """
    off_grid = rows.times % step != 0
    inside_bar = rows.times - (stamp == "end")  # a second before an end stamp is in its bar
    if stamp == "end":
        inside_bar = _before_lunch(rows, calendar, step, inside_bar)
    outside = ~calendar.locate(inside_bar).in_hours
    tally.reject(rows.lines, off_grid & ~outside, "the time is off the grid of the other rows")
    folded = np.zeros(len(rows), dtype=bool)
    if outside.any():
        folded, inside_bar = _fold_auctions(rows, calendar, inside_bar, outside)
    tally.folded += int(folded.sum())
    tally.outside_hours += int((outside & ~folded).sum())
    starts = inside_bar // BAR_SECONDS * BAR_SECONDS
    regular = ~(outside | off_grid)
    bars = _aggregate(Rows(starts, rows.values, rows.lines).take(folded | regular))
    if step < BAR_SECONDS and len(bars):
        row_starts = rows.times - step * (stamp == "end")
        bars = replace(bars, minutes=_minutes_covered(bars, row_starts, step))
    _, rows_per_bar = np.unique(starts[regular], return_counts=True)
    if short := int((rows_per_bar < BAR_SECONDS // step).sum()):
        tally.notes.append(f"{short:,} bars were made from fewer than {BAR_SECONDS // step} rows.")
    return bars


def _minutes_covered(bars: Rows, row_starts: Integers, step: int) -> Integers:
    """Return a bit mask for each five-minute bar, with bit k set if the data covers its minute k.

    The data runs from the first of `row_starts` to `step` seconds after the last, and gaps in
    between count as covered. So only the first and the last bar can be partial.
    """
    minute_starts = bars.times[:, None] + np.arange(0, BAR_SECONDS, 60)
    covered = (minute_starts + 60 > row_starts[0]) & (minute_starts < row_starts[-1] + step)
    minutes: Integers = (covered << np.arange(covered.shape[1])).sum(axis=1)
    return minutes


def _before_lunch(rows: Rows, calendar: Calendar, step: int, inside_bar: Integers) -> Integers:
    """Return `inside_bar`, corrected for a morning's last row that is timed at the end of lunch.

    Some Chinese terminals write 13:00 for the bar that ends at 11:30. `inside_bar` has an epoch
    second for each row, which decides the bar that the row goes into. For such a row it becomes the
    last second before lunch.
    """
    day = calendar.nearest_day(rows.times)
    lunch = calendar.break_starts[day]
    follows = np.append(0, rows.times[:-1])[: len(rows)] == lunch - step
    late = follows & (rows.times == calendar.break_ends[day]) & (rows.values[:, VOLUME] != 0)
    return np.where(late, lunch - 1, inside_bar)


def _days_without_opens(rows: Rows, calendar: Calendar) -> Mask:
    """Mark the rows of the days on which the source gives no opens at all.

    A missing open on any other day is an error in that row.
    """
    absent: Mask = np.isnan(rows.values[:, OPEN]) | (rows.values[:, OPEN] == 0)
    if not absent.any():
        return absent
    day = calendar.nearest_day(rows.times)
    everywhere: Mask = (np.bincount(day, ~absent) == 0)[day]
    # A lone row with an open of zero is a bad row, not a vendor's habit.
    everywhere &= (np.bincount(day) > 2)[day] | np.isnan(rows.values[:, OPEN])
    return everywhere


def _with_opens(rows: Rows, calendar: Calendar, tally: Tally) -> Rows:
    """Fill in each missing open with the previous row's close, in place, and return the rows.

    The value is clipped to the row's own low and high. A day's first row takes its own close.
    """
    unknown = np.isnan(rows.values[:, OPEN])
    if unknown.any():
        closes = rows.values[:, CLOSE]
        day_begins = np.diff(calendar.nearest_day(rows.times), prepend=-1) != 0
        previous = np.where(day_begins, closes, np.roll(closes, 1))
        estimate = np.clip(previous, rows.values[:, LOW], rows.values[:, HIGH])
        rows.values[unknown, OPEN] = estimate[unknown]
        tally.notes.append(
            f"{unknown.sum():,} rows have no open. Each took the close before it; "
            "a day's first row took its own."
        )
    return rows


def _without_duplicates(rows: Rows, tally: Tally) -> Rows:
    """Keep one of each set of identical rows, and reject rows that share a time but differ.

    The rows must be in time order.
    """
    repeats = np.diff(rows.times, prepend=rows.times[:1] - 1) == 0
    if not repeats.any():
        return rows
    before = np.roll(rows.values, 1, axis=0)
    same = ((rows.values == before) | (np.isnan(rows.values) & np.isnan(before))).all(axis=1)
    disputed = np.isin(rows.times, rows.times[repeats & ~same])
    tally.reject(rows.lines, disputed, "another row has the same time and other values")
    tally.duplicates += int((repeats & ~disputed).sum())
    return rows.take(~repeats & ~disputed)


def _fold_auctions(
    rows: Rows, calendar: Calendar, inside_bar: Integers, outside: Mask
) -> tuple[Mask, Integers]:
    """Find the auction trades just outside trading hours that belong in the bar beside them.

    `outside` marks the rows outside trading hours. `inside_bar` has an epoch second for each row,
    which decides the bar that the row goes into. Returns a mask of the auction rows, and a copy of
    `inside_bar` with their seconds moved into the adjacent bar. On a day with pre-market or
    after-hours rows none is taken, except in Shanghai, which has no such trading.
    """
    day = calendar.nearest_day(rows.times)
    opens, closes = calendar.opens[day], calendar.closes[day]
    lunch, resume = calendar.break_starts[day], calendar.break_ends[day]
    # An opening auction may print at two prices. It is then told from early trading by its size.
    volumes = rows.values[:, VOLUME]
    large_opening = (rows.times == opens) & (volumes >= np.append(volumes[1:], np.inf))
    prints = outside & (rows.flat() | large_opening) & (np.bincount(day, ~outside) > 0)[day]
    if calendar.name in _NO_EXTENDED_HOURS:
        opening = (rows.times <= opens) & (rows.times >= opens - BAR_SECONDS)
    else:
        opening = rows.times == opens
        prints &= (np.bincount(day, (rows.times < opens) | (rows.times > closes)) == 0)[day]
    traded = volumes > 0  # or it is a lunch placeholder
    moved = np.select(
        [
            prints & opening,
            prints & (rows.times == closes),
            prints & traded & (rows.times == lunch),
            prints & traded & (rows.times == resume),
        ],
        [opens, closes - 1, lunch - 1, resume],
        inside_bar,
    )
    # An auction trade alone makes no bar, or a day whose data stops early would look complete.
    has_bar = np.isin(moved // BAR_SECONDS, inside_bar[~outside] // BAR_SECONDS)
    return (moved != inside_bar) & has_bar, moved


def _aggregate(rows: Rows) -> Rows:
    """Combine consecutive rows that have the same time into one bar each."""
    firsts = np.flatnonzero(np.diff(rows.times, prepend=-1))
    if len(firsts) == len(rows):
        return rows
    values, volumes = rows.values, rows.values[:, VOLUME]
    has_volume = np.logical_or.reduceat(~np.isnan(volumes), firsts)
    merged = np.column_stack(
        [
            values[firsts, OPEN],
            np.maximum.reduceat(values[:, HIGH], firsts),
            np.minimum.reduceat(values[:, LOW], firsts),
            values[np.append(firsts[1:], len(rows)) - 1, CLOSE],
            np.where(has_volume, np.add.reduceat(np.nan_to_num(volumes), firsts), np.nan),
        ]
    )
    return Rows(rows.times[firsts], merged, rows.lines[firsts])
