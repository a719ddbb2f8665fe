"""Checks that a file's bars fall in the exchange's hours, and are not shifted by a wrong zone.

Each day's session is slid along the file's rows in half-hour steps. If a shifted session holds
clearly more of the trading than the calendar's session does, the day's times are probably wrong.
"""

from dataclasses import dataclass

import numpy as np

from app.bars.rows import Rows, activity
from app.core.errors import InvalidInput
from app.imports.files.interval import ODD_SHARE
from app.markets.calendar import BAR_SECONDS, Calendar, Integers
from detector.checks import Floats, Mask

# The shifts that are tried, in seconds: every half hour from 13 hours early to 13 hours late.
_SHIFTS = np.arange(-26, 27) * 1800
_UNSHIFTED = len(_SHIFTS) // 2  # the position of 0 in _SHIFTS

# Fewer rows than this, in a file or in a shifted session, could lie anywhere by chance.
_FEWEST_ROWS = 6
# Each row's trading is capped here, so that one block trade after hours cannot outweigh a session.
_TRADING_CAP_QUANTILE = 0.99

# A day misfits if its session holds less than this share of what the best shifted session holds.
_LEAST_FIT_IN_ASSUMED_ZONE = 0.93
# A zone that the file or the user stated is probably right, so it takes more to contradict it.
_LEAST_FIT_IN_STATED_ZONE = 0.7
_FEWEST_ROWS_AGAINST_STATED_ZONE = 40

# These three are multiples of the number of rows that fill a session.
_FULL_SESSION = 0.97  # a session that lacks a row or two still counts as full
_SLIGHTLY_LONGER_DAY = 1.3  # up to here, extra rows suggest that the calendar's day is too short
_DENSE_SESSION = 0.5  # a thinner day says too little to be set aside for where its trading lies

# A day is off centre if its session holds under this share of the rows of the fullest shifted one.
# The smallest shift, half an hour, takes 8% of the rows out of a session of six and a half hours.
_OFF_CENTRE_ROW_SHARE = 0.95
# With a fit below this, the session misses so much trading that no other evidence is needed.
_VERY_POOR_FIT = 0.5
# A day's first or last row has moved if it is this far off: the smallest shift, less one bar.
_EDGE_MOVED_SECONDS = 1800 - BAR_SECONDS

# A zone that ignores daylight saving is right for most of a winter file, so a run is enough.
_MISFITS_IN_A_ROW = 4
# A day with at most this share of the median day's trading is nearly empty, and breaks no run.
_NEARLY_EMPTY_DAY = 0.1


class ZoneMisfit(InvalidInput):
    """The error for a file whose times, as they were read, do not fit the exchange's hours."""


@dataclass(frozen=True, eq=False)
class _Sessions:
    """A table of how many of a file's rows, and how much trading, fall in each day's hours.

    To detect a wrong time zone, both are also measured with the hours shifted by every half hour up
    to 13 hours either way. Every array has one entry for each of `days`. Trading is volume, or
    price range where volumes are lacking.
    """

    days: Integers  # calendar indexes of the days that have rows, and of their neighbours
    rows_inside: Floats  # (days, shifts): rows in the shifted session
    trading_inside: Floats  # (days, shifts): trading in the shifted session
    rows_when_full: Floats  # rows that would fill the session
    rows_of_day: Integers  # rows nearest to the day, inside its session or not

    @property
    def most_rows(self) -> Floats:
        """Return, for each day, the most rows that its trading hours hold under any time shift."""
        most: Floats = self.rows_inside.max(axis=1)
        return most

    @property
    def most_trading(self) -> Floats:
        """Return, for each day, the most volume that its trading hours hold under any time shift.

        Price ranges stand in for volume if the file lacks it.
        """
        most: Floats = self.trading_inside.max(axis=1)
        return most

    @property
    def rows_in_busiest(self) -> Floats:
        """Return each day's row count in its trading hours, shifted to hold the most trading."""
        busiest = self.trading_inside.argmax(axis=1)
        rows: Floats = self.rows_inside[np.arange(len(self.days)), busiest]
        return rows

    @property
    def fit(self) -> Floats:
        """Return, for each day, how well its trading lines up with the exchange's hours (0 to 1).

        That is the trading inside those hours, divided by the most that they hold under any time
        shift. A fit of 1 means that no shift does better. A day without trading has a fit of 1.
        """
        unshifted, most = self.trading_inside[:, _UNSHIFTED], self.most_trading
        fit: Floats = np.divide(unshifted, most, out=np.ones(len(self.days)), where=most > 0)
        return fit

    @property
    def fills_a_session(self) -> Mask:
        """Return whether each day has at least 97% of a full day's rows inside its trading hours.

        The hours may be shifted earlier or later to achieve that.
        """
        return self.most_rows >= _FULL_SESSION * self.rows_when_full


def shifted_days(
    rows: Rows, calendar: Calendar, step: int, zone: str, *, stated: bool
) -> dict[int, str]:
    """Find the days whose trading lies earlier or later than the calendar's session.

    The result maps a day's calendar index to a phrase such as "runs about 1 h late". Raises
    ZoneMisfit if the file as a whole would fit clearly better when shifted.

    `step` is a row's length in seconds, and `zone` names the time zone that the rows were read in.
    If the file or the user `stated` that zone, it takes stronger evidence to contradict it.
    """
    nearest_day = calendar.nearest_day(rows.times)
    file_days = np.unique(nearest_day)
    days = _with_neighbours(file_days, calendar)
    rows_inside = _sum_inside_sessions(rows.times, np.ones(len(rows)), calendar, days)
    any_row_in_hours = rows_inside[:, _UNSHIFTED].any()
    if len(rows) < _FEWEST_ROWS:
        if not stated and not any_row_in_hours:
            raise ZoneMisfit(f"No bar falls in {calendar.name}'s hours. {_remedy(zone)}")
        return {}
    if calendar.is_round_the_clock:
        return {}  # a market that never closes fits every shift

    sessions = _Sessions(
        days=days,
        rows_inside=rows_inside,
        trading_inside=_sum_inside_sessions(rows.times, _capped_trading(rows), calendar, days),
        rows_when_full=calendar.bar_counts[days] * BAR_SECONDS / step,
        rows_of_day=np.bincount(nearest_day, minlength=days[-1] + 1)[days],
    )
    off_centre = _off_centre_days(sessions)
    # These days have no other rows that could fill the calendar's session, so only a shift can.
    surely_shifted = off_centre & (sessions.rows_of_day <= sessions.most_rows)
    misfit = surely_shifted
    if off_centre.sum() > sessions.fills_a_session.sum() / 2:
        misfit = off_centre  # most full days agree, so those with extra rows count too
    has_enough_rows = not stated or len(rows) >= _FEWEST_ROWS_AGAINST_STATED_ZONE
    if has_enough_rows:
        misfit = misfit | _poorly_fitting_days(sessions, stated=stated)
    shifts = _likeliest_shifts(sessions, off_centre)

    if (
        _misfits_hold_much_trading(sessions, misfit)
        or _misfits_come_in_a_row(sessions, misfit)
        or (has_enough_rows and not any_row_in_hours)
        or _follows_clock_change(calendar, file_days, days[surely_shifted])
    ):
        raise _file_misfit_error(sessions, misfit, shifts, calendar, zone)

    edges_moved = _edges_moved(rows.times, nearest_day, calendar, days, shifts)
    set_aside = surely_shifted | _confirmed_misfits(sessions, misfit, edges_moved, file_days)
    return {
        int(days[position]): f"runs {_describe_shift(shifts[position])}"
        for position in np.flatnonzero(set_aside).tolist()
    }


def _with_neighbours(days: Integers, calendar: Calendar) -> Integers:
    """Return the calendar indexes `days`, together with the trading days before and after each.

    A wrong time zone can put a day's rows nearer to the next or the previous day's hours.
    """
    return np.unique(np.concatenate([days - 1, days, days + 1]).clip(0, len(calendar.days) - 1))


def _capped_trading(rows: Rows) -> Floats:
    """Return each row's volume, capped at the 99th percentile so that no one trade dominates.

    Price ranges stand in for volume if the file lacks it.
    """
    trading = activity(rows)
    capped: Floats = np.minimum(trading, np.quantile(trading, _TRADING_CAP_QUANTILE))
    return capped


def _poorly_fitting_days(sessions: _Sessions, *, stated: bool) -> Mask:
    """Mark the days whose trading hours would hold clearly more trading if shifted in time.

    That suggests a wrong time zone. The unshifted hours must hold under 93% of what the best shift
    does, or under 70% if the file or the user `stated` the zone. A day with very few rows is not
    marked, nor is one whose hours are full and that has few rows outside them.
    """
    least_fit = _LEAST_FIT_IN_STATED_ZONE if stated else _LEAST_FIT_IN_ASSUMED_ZONE
    fits_poorly = (sessions.fit < least_fit) & (sessions.rows_in_busiest >= _FEWEST_ROWS)
    # A full session with a little more beside it is no shift. The calendar may be too short.
    is_full = sessions.rows_inside[:, _UNSHIFTED] >= _FULL_SESSION * sessions.rows_when_full
    has_little_more = sessions.rows_of_day <= _SLIGHTLY_LONGER_DAY * sessions.rows_when_full
    return fits_poorly & ~(is_full & has_little_more)


def _off_centre_days(sessions: _Sessions) -> Mask:
    """Mark the days that have a full day's rows, but earlier or later than the exchange's hours.

    Counting rows catches a shift of half an hour, which moves too little volume to be noticed. The
    shifted hours must also hold more trading than the calendar's.
    """
    most_rows = sessions.most_rows
    lacks_rows = sessions.rows_inside[:, _UNSHIFTED] < _OFF_CENTRE_ROW_SHARE * most_rows
    is_fullest_shift = sessions.rows_inside == most_rows[:, None]
    trading_in_fullest = np.where(is_fullest_shift, sessions.trading_inside, 0).max(axis=1)
    shift_gains_trading: Mask = trading_in_fullest > sessions.trading_inside[:, _UNSHIFTED]
    return sessions.fills_a_session & lacks_rows & shift_gains_trading


def _likeliest_shifts(sessions: _Sessions, off_centre: Mask) -> Integers:
    """Return how many seconds late each day's rows seem to run, or a negative number if early.

    That is the shift of the exchange's hours that takes in the most trading. For the days marked in
    `off_centre`, which have a full day's rows at the wrong time, it is the one with the most rows.
    """
    fullest, busiest = sessions.rows_inside.argmax(axis=1), sessions.trading_inside.argmax(axis=1)
    shifts: Integers = _SHIFTS[np.where(off_centre, fullest, busiest)]
    return shifts


def _misfits_hold_much_trading(sessions: _Sessions, misfit: Mask) -> bool:
    """Return whether the days that seem shifted in time hold over a fifth of the file's trading.

    `misfit` marks those days.
    """
    trading = sessions.most_trading
    return bool(trading[misfit].sum() > ODD_SHARE * trading.sum())


def _misfits_come_in_a_row(sessions: _Sessions, misfit: Mask) -> bool:
    """Return whether four trading days in a row seem shifted from the exchange's hours.

    `misfit` marks the shifted days. Days with almost no trading neither count nor break a run.
    """
    trading = sessions.most_trading
    if trading.any():
        misfit = misfit[trading > _NEARLY_EMPTY_DAY * np.median(trading[trading > 0])]
    return bool(np.convolve(misfit, np.ones(_MISFITS_IN_A_ROW)).max() >= _MISFITS_IN_A_ROW)


def _follows_clock_change(calendar: Calendar, all_days: Integers, shifted: Integers) -> bool:
    """Return whether daylight saving time explains which days' bars are at the wrong hours.

    It does if the exchange's UTC offset on the `shifted` days is one that it has on none of the
    rest of `all_days`. Both hold calendar indexes. With no shifted days the answer is False.
    """
    offsets = (calendar.opens - 60 * calendar.open_minutes) % 86_400
    others = np.setdiff1d(all_days, shifted)
    return bool(len(shifted)) and not np.isin(offsets[shifted], offsets[others]).any()


def _confirmed_misfits(
    sessions: _Sessions, misfit: Mask, edges_moved: Mask, file_days: Integers
) -> Mask:
    """Mark which of the days that seem shifted in time (`misfit`) to leave out of the import.

    Heavy trading after hours is no reason to drop a day. It must have at least half a day's rows,
    and one more sign. Either its first and last rows have moved too (`edges_moved`), or the
    exchange's hours hold under half of the trading that shifted hours would. The second sign does
    not count on the first and last of `file_days`, which the file may cover only in part.
    """
    is_dense = sessions.rows_in_busiest >= _DENSE_SESSION * sessions.rows_when_full
    is_inner_day = (sessions.days > file_days[0]) & (sessions.days < file_days[-1])
    fits_very_poorly: Mask = is_inner_day & (sessions.fit < _VERY_POOR_FIT)
    return misfit & is_dense & (edges_moved | fits_very_poorly)


def _edges_moved(
    times: Integers, nearest_day: Integers, calendar: Calendar, days: Integers, shifts: Integers
) -> Mask:
    """Mark the `days` whose first and last rows are both at least 25 minutes later than usual.

    For a day whose entry in `shifts` is negative, both must be that much earlier instead. Usual
    means the median over the file's days. `times` and `nearest_day` give each row's time and day.
    """
    begins, stops = nearest_day.searchsorted(days), nearest_day.searchsorted(days, side="right")
    present = stops > begins
    edges = np.stack([times[np.minimum(begins, len(times) - 1)], times[stops - 1]])
    edges = edges - calendar.opens[days]
    off_usual = edges - np.median(edges[:, present], axis=1, keepdims=True)
    moved: Mask = present & (off_usual * np.sign(shifts) >= _EDGE_MOVED_SECONDS).all(axis=0)
    return moved


def _file_misfit_error(
    sessions: _Sessions, misfit: Mask, shifts: Integers, calendar: Calendar, zone: str
) -> ZoneMisfit:
    """Build the error that refuses a file because its times do not fit the exchange's hours.

    Its example is the busiest of the days marked in `misfit`, with that day's entry in `shifts`
    (seconds late). `zone` names the time zone that the file was read in.
    """
    example = ""
    if misfit.any():
        busiest = int(np.where(misfit, sessions.most_trading, 0).argmax())
        day = calendar.day(sessions.days[busiest])
        example = f" (on {day} they run {_describe_shift(shifts[busiest])})"
    return ZoneMisfit(f"The bars do not fit {calendar.name}'s hours{example}. {_remedy(zone)}")


def _describe_shift(seconds: int) -> str:
    """Put a shift into words, such as "about 1.5 h late"."""
    hours = seconds / 3600
    return f"about {abs(hours):g} h {'late' if hours > 0 else 'early'}"


def _remedy(zone: str) -> str:
    return (
        f"Times were read as {zone}. Give the zone of unlabelled times with --timezone, "
        "or check --calendar."
    )


def _sum_inside_sessions(
    times: Integers, weights: Floats, calendar: Calendar, days: Integers
) -> Floats:
    """Sum the `weights` of the rows whose `times` fall in each day's trading hours.

    The sum is repeated with the hours shifted by every half hour up to 13 hours either way, so the
    result has the shape (days, shifts). Rows exactly at the open or the close count, and rows
    within a lunch break do not.
    """
    total = np.concatenate([[0.0], weights.cumsum()])

    def through(edges: Integers) -> Floats:
        return total[times.searchsorted(edges[days, None] + _SHIFTS, side="right")]

    lunch = np.maximum(through(calendar.break_ends - 1) - through(calendar.break_starts), 0)
    return through(calendar.closes) - through(calendar.opens - 1) - lunch
