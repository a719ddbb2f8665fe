"""Infers whether a file's times mark the start or the end of each bar, which is its "stamp".

For a session from 09:30 to 16:00, five-minute rows with start stamps run from 09:30 to 15:55, and
rows with end stamps run from 09:35 to 16:00. Auction prints and extended hours blur that
difference, so several kinds of evidence are tried in turn.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from app.bars.cleaning import Stamp
from app.bars.rows import VOLUME, Rows, activity
from app.core.errors import InvalidInput
from app.imports.files.interval import ODD_SHARE
from app.markets.calendar import BAR_SECONDS, Calendar, Integers
from detector.checks import Mask

_ENOUGH_ROWS = 6  # fewer show no pattern, so only their times are looked at
_VOTES_WHEN_THIN = 10  # days that must agree, where a row may be present or absent by chance
_MOST_DISSENT = 0.25  # a stamp wins a vote if the other has at most this share of its votes
_NEARLY_EVERY_DAY = 0.9  # as a share of the file's days
_ROWS_NEAR_EDGE = 8  # rows just inside the open or the close, which show whether trading is thin
_TRICKLE = 0.02  # a row with under this share of the previous row's volume is after the close
_QUIET = 0.3  # a row with under this share of the next row's trading is before the opening surge
_BUSY = 0.7  # a row with over this share of the next row's trading is part of the surge
_EXTENDED_SECONDS = 900  # rows further than this outside a session are extended hours, not auctions


class UnknownStamp(InvalidInput):
    """The error for rows that do not show whether their times are the bars' starts or ends."""


@dataclass(frozen=True, eq=False)
class _SessionEdges:
    """The opening and closing times of a file's days, and which rows have exactly those times.

    The rows at the start and the end of a lunch break are included too.
    """

    day_of_row: Integers  # each row's nearest trading day, as a calendar index
    opens: Integers  # in epoch seconds, one for each day that has rows
    closes: Integers
    # These four hold positions of rows.
    at_open: Integers
    at_lunch_start: Integers
    at_lunch_end: Integers
    at_close: Integers
    has_extended_hours: bool  # whether any row is before an open or after a close


def infer_stamp(
    rows: Rows, calendar: Calendar, step: int, *, zone_stated: bool
) -> tuple[Stamp, str]:
    """Decide whether the rows' times are the bars' starts or ends, and give the reason in words.

    `step` is a row's length in seconds, and `zone_stated` says whether the file or the user named
    the time zone. Raises UnknownStamp if the evidence is weak or points both ways.
    """
    if calendar.is_round_the_clock and (stamp := _stamp_by_pauses(rows, step)):
        return stamp, "inferred from where trading stops and resumes"

    edges = _find_session_edges(rows, calendar)
    has_row_where_trading_starts = len(edges.at_open) + len(edges.at_lunch_end) > 0
    has_row_where_trading_stops = len(edges.at_close) + len(edges.at_lunch_start) > 0
    has_row_at_an_edge = has_row_where_trading_starts or has_row_where_trading_stops
    has_few_rows = len(rows) < _ENOUGH_ROWS

    if not has_row_at_an_edge:
        # In a wrong zone, rows would miss the edges too. A row one step after the open may be the
        # first bar, stamped with its end.
        if has_few_rows or (zone_stated and not len(_rows_at(rows, edges.opens + step))):
            return "start", "assumed, as no row is at the edge of a session"
    elif not has_row_where_trading_stops and (has_few_rows or not edges.has_extended_hours):
        return "start", "no day has a row at the close"

    if not has_few_rows:
        for stamp, source in _evidence_in_order(rows, calendar, step, edges):
            if stamp:
                return stamp, f"inferred from {source}"

    check = "" if zone_stated or has_row_at_an_edge else ", and check the zone (--timezone)"
    raise UnknownStamp(
        "Cannot tell whether the times are the bars' starts or their ends. "
        f"Say which with --stamp start or --stamp end{check}."
    )


def contrary_days(rows: Rows, calendar: Calendar, step: int, stamp: Stamp) -> dict[int, str]:
    """Find the days whose times mark the bars' ends when `stamp` is "start", or the reverse.

    For example, a full day of rows from 09:35 to 16:00 contradicts "start" for a session from 09:30
    to 16:00. Only full days are found. `step` is a row's length in seconds.

    The result maps a day's calendar index to a phrase for the report. Raises InvalidInput if over a
    fifth of the days, or two in a row, are like this, as the file then joins two exports.
    """
    if calendar.is_round_the_clock:
        return {}  # its days are whole under either stamp
    day = calendar.nearest_day(rows.times)
    inside = calendar.locate(rows.times - (stamp == "start")).in_hours
    expected = calendar.bar_counts[: day.max() + 1] * BAR_SECONDS // step
    whole = (np.bincount(day) == expected) & (np.bincount(day, inside) == expected)
    stray = rows.times == (calendar.closes if stamp == "start" else calendar.opens)[day]
    contrary = np.flatnonzero(whole & (np.bincount(day, stray & ~rows.flat()) > 0))
    other = "end" if stamp == "start" else "start"
    if len(contrary) > ODD_SHARE * len(np.unique(day)) or (np.diff(contrary) == 1).any():
        raise InvalidInput(
            f"{len(contrary)} days from {calendar.day(contrary[0])} are stamped at the bars' "
            f"{other}, not their {stamp}. Check --stamp, or split a file that mixes both."
        )
    return dict.fromkeys(contrary.tolist(), f"is stamped at the bars' {other}, unlike the others")


def _find_session_edges(rows: Rows, calendar: Calendar) -> _SessionEdges:
    """Find the rows that are stamped exactly at an open, a close or either end of a lunch break."""
    day_of_row = calendar.nearest_day(rows.times)
    days = np.unique(day_of_row)
    opens, closes = calendar.opens[days], calendar.closes[days]
    days_with_lunch = days[calendar.break_starts[days] < closes]
    outside = (rows.times < calendar.opens[day_of_row]) | (rows.times > calendar.closes[day_of_row])
    return _SessionEdges(
        day_of_row=day_of_row,
        opens=opens,
        closes=closes,
        at_open=_rows_at(rows, opens),
        at_lunch_start=_rows_at(rows, calendar.break_starts[days_with_lunch]),
        at_lunch_end=_rows_at(rows, calendar.break_ends[days_with_lunch]),
        at_close=_rows_at(rows, closes),
        has_extended_hours=bool(outside.any()),
    )


def _evidence_in_order(
    rows: Rows, calendar: Calendar, step: int, edges: _SessionEdges
) -> Iterator[tuple[Stamp | None, str]]:
    """Yield the result of each test of whether the rows' times are bar starts or ends.

    A result is "start", "end" or None if the test cannot tell, paired with the test's name for the
    report. The most reliable test comes first. `step` is a row's length in seconds.
    """
    busy_open = _has_rows_near(rows, edges.opens, step, range(1, _ROWS_NEAR_EDGE + 1))
    busy_close = _has_rows_near(rows, edges.closes, step, range(-_ROWS_NEAR_EDGE, 0))
    fewest_votes = 1
    if edges.has_extended_hours and not (busy_open and busy_close):
        # Among extended hours, a thin fund has or lacks a row at the open or close by chance.
        fewest_votes = _VOTES_WHEN_THIN

    is_bar = _ordinary_bars(rows, edges)
    bars_at_open = is_bar[edges.at_open].sum()
    after_hours = _is_after_hours(rows, edges.at_close, step)
    bars_at_close = (is_bar[edges.at_close] & ~after_hours).sum()
    yield _vote(bars_at_open, bars_at_close, fewest_votes), "the open and the close"

    bars_at_lunch_end = is_bar[edges.at_lunch_end].sum()
    bars_at_lunch_start = is_bar[edges.at_lunch_start].sum()
    yield _vote(bars_at_lunch_end, bars_at_lunch_start, 1), "the lunch break"

    # The size of an auction print says nothing of where the first bar is.
    opens_with_auction_prints = len(edges.at_open) > 0 and bars_at_open == 0
    if busy_open and (edges.has_extended_hours or not opens_with_auction_prints):
        yield _stamp_by_opening_surge(rows, edges.opens, step), "the surge at the open"
    if busy_close:
        yield _stamp_by_closing_surge(rows, edges.at_close, step), "the surge at the close"
    yield _stamp_by_extended_hours(rows, calendar, fewest_votes), "the edges of the extended hours"
    yield _stamp_by_late_start(rows, calendar, step, edges), "each day's first row and its auction"


def _rows_at(rows: Rows, moments: Integers) -> Integers:
    """Return the positions of the rows stamped exactly at any of `moments`, in epoch seconds."""
    positions = np.minimum(rows.times.searchsorted(moments), len(rows) - 1)
    return positions.compress(rows.times[positions] == moments)


def _has_rows_near(rows: Rows, moments: Integers, step: int, offsets: Iterable[int]) -> bool:
    """Return whether at least 90% of the rows expected near `moments` (epoch seconds) exist.

    One is expected at `moment + offset * step` for every moment and offset.
    """
    counts = [len(_rows_at(rows, moments + offset * step)) for offset in offsets]
    return bool(np.mean(counts) >= _NEARLY_EVERY_DAY * len(moments))


def _ordinary_bars(rows: Rows, edges: _SessionEdges) -> Mask:
    """Mark the rows that look like ordinary bars, and not like auction trades or placeholders.

    Those are the rows whose high and low differ. If over half of all rows have a single price, as
    for a thinly traded fund, that says little. A row with a single price is then marked too, unless
    its day has rows at both the open and the close.
    """
    single_price = rows.flat()
    if single_price.mean() <= 0.5:
        return ~single_price
    day = edges.day_of_row
    day_has_both_edges = np.isin(day, np.intersect1d(day[edges.at_open], day[edges.at_close]))
    return ~(single_price & day_has_both_edges)


def _is_after_hours(rows: Rows, at_close: Integers, step: int) -> Mask:
    """Return whether each row timed exactly at a close is after-hours trading, not the last bar.

    `at_close` holds those rows' positions. A row is after hours if its volume is under 2% of that
    of the row `step` seconds before. If there is only one such row and its volume is missing, it is
    after hours when the file's first row is on the hour or the half hour, which suggests that times
    mark the bars' starts.
    """
    volumes, before = rows.values[at_close, VOLUME], rows.values[at_close - 1, VOLUME]
    if len(at_close) == 1 and np.isnan(volumes[0]):
        return np.array([rows.times[0] % 1800 == 0])
    adjacent = rows.times[at_close - 1] + step == rows.times[at_close]
    trickle: Mask = (volumes < _TRICKLE * before) & adjacent
    return trickle


def _vote(for_start: float, for_end: float, fewest: int) -> Stamp | None:
    """Return "start" or "end" if it has at least `fewest` votes and four times the other's.

    The votes are on whether a file's times mark the bars' starts or ends. None means no winner.
    """
    if for_start >= fewest and for_end <= _MOST_DISSENT * for_start:
        return "start"
    if for_end >= fewest and for_start <= _MOST_DISSENT * for_end:
        return "end"
    return None


def _stamp_by_opening_surge(rows: Rows, opens: Integers, step: int) -> Stamp | None:
    """Tell from the burst of trading at the open whether times mark a bar's "start" or "end".

    A session's first bar is far busier than anything before it. If that busy row has the time of
    the open, times are starts. If it is the next row, they are ends. Returns None if unclear.
    """
    trading = activity(rows)
    before, at_open, after = (trading[_rows_at(rows, opens + k * step)] for k in (-1, 0, 1))
    if not len(at_open) or not len(after):
        return None
    share_of_next_row = np.median(at_open) / max(np.median(after), 1e-300)
    if share_of_next_row < _QUIET:
        return "end"
    quiet_before = not len(before) or np.median(before) < _QUIET * np.median(at_open)
    if share_of_next_row > _BUSY and quiet_before:
        return "start"
    return None


def _stamp_by_closing_surge(rows: Rows, at_close: Integers, step: int) -> Stamp | None:
    """Return "start" if the volumes at the close show that times mark bars' starts, or else None.

    They do if every row timed exactly at a close has some volume, but under 2% of the previous
    row's. Such a row is after-hours trading, so the row before it was the session's last bar.
    `at_close` holds those rows' positions.
    """
    has_volume = len(at_close) > 0 and (rows.values[at_close, VOLUME] > 0).all()
    if has_volume and _is_after_hours(rows, at_close, step).all():
        return "start"
    return None


def _stamp_by_extended_hours(rows: Rows, calendar: Calendar, fewest: int) -> Stamp | None:
    """Tell from pre-market and after-hours rows whether times mark a bar's "start" or "end".

    Those hours begin and end on the hour or the half hour. So rows from 04:00 to 19:55 are starts,
    and rows from 04:05 to 20:00 are ends. Returns None unless over half of the days agree, and at
    least `fewest` days.
    """
    day = calendar.nearest_day(rows.times)
    firsts = np.flatnonzero(np.diff(day, prepend=-1))
    earliest, latest = rows.times[firsts], rows.times[np.append(firsts[1:], len(rows)) - 1]
    begins_early = earliest < calendar.opens[day[firsts]] - _EXTENDED_SECONDS
    ends_late = latest > calendar.closes[day[firsts]] + _EXTENDED_SECONDS
    extended = begins_early & ends_late
    begins_on_half_hour, ends_on_half_hour = earliest % 1800 == 0, latest % 1800 == 0
    for_start = (extended & begins_on_half_hour & ~ends_on_half_hour).sum()
    for_end = (extended & ends_on_half_hour & ~begins_on_half_hour).sum()
    if max(for_start, for_end) <= len(firsts) / 2:
        return None
    return _vote(for_start, for_end, fewest)


def _stamp_by_late_start(
    rows: Rows, calendar: Calendar, step: int, edges: _SessionEdges
) -> Stamp | None:
    """Return "end" if each day's first and last rows show that times mark bars' ends, or None.

    They do if days usually begin one row after the open and have a row at the close, as in 09:35 to
    16:00, and no row is at or before its day's open. The row at the close may be an auction trade
    with a single price.
    """
    days_starting_late = len(_rows_at(rows, edges.opens + step))
    fewest_days = min(_NEARLY_EVERY_DAY * len(edges.opens), _VOTES_WHEN_THIN)
    is_usual = min(days_starting_late, len(edges.at_close)) >= fewest_days
    if is_usual and (rows.times > calendar.opens[edges.day_of_row]).all():
        return "end"
    return None


def _stamp_by_pauses(rows: Rows, step: int) -> Stamp | None:
    """Tell from a 24-hour market's pauses whether its times mark a bar's "start" or "end".

    Pauses such as weekends begin and end on the hour. So a last row at 16:55 means starts, and one
    at 17:00 means ends. The two ends of the file count as pauses too. Returns None if unclear.
    """
    pauses = np.flatnonzero(np.diff(rows.times) >= 3600)
    lasts, firsts = rows.times[[*pauses, -1]], rows.times[[0, *(pauses + 1)]]

    def on_the_hour(times: Integers) -> int:
        return int((times % 3600 == 0).sum())

    by_stops = _vote(on_the_hour(lasts + step), on_the_hour(lasts), 1)
    return by_stops or _vote(on_the_hour(firsts), on_the_hour(firsts - step), 1)
