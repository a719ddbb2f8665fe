"""Infers whether rows are stamped with their start or their end."""

import numpy as np

from app.bars.cleaning import Stamp
from app.bars.rows import VOLUME, Rows, activity
from app.core.errors import InvalidInput
from app.imports.files.interval import ODD_SHARE
from app.markets.calendar import BAR_SECONDS, Calendar, Integers
from detector.checks import Mask

_ENOUGH_ROWS = 6
_VOTES_WHEN_THIN = 10
_TRICKLE = 0.02  # of the volume of the row before
_RARE = 0.25  # one kind of evidence decides when the other is at most this share of it


class UnknownStamp(InvalidInput):
    pass


def infer_stamp(
    rows: Rows, calendar: Calendar, step: int, *, zone_stated: bool
) -> tuple[Stamp, str]:
    """The stamp and the evidence for it. Refuses when the evidence is weak or points both ways."""
    if calendar.is_round_the_clock and (by_weekends := _weekends(rows, step)):
        return by_weekends, "inferred from where trading stops and resumes"
    day = calendar.nearest_day(rows.times)
    days = np.unique(day)
    opens, closes = calendar.opens[days], calendar.closes[days]
    lunches = days[calendar.break_starts[days] < closes]
    at_open, after_lunch = _rows_at(rows, opens), _rows_at(rows, calendar.break_ends[lunches])
    at_close, at_lunch = _rows_at(rows, closes), _rows_at(rows, calendar.break_starts[lunches])
    at_start, at_end = len(at_open) + len(after_lunch), len(at_close) + len(at_lunch)
    extended = bool(
        ((rows.times < calendar.opens[day]) | (rows.times > calendar.closes[day])).any()
    )
    few = len(rows) < _ENOUGH_ROWS
    if at_start and not at_end and (few or not extended):
        return "start", "no day has a row at the close"
    if not at_start + at_end and (few or (zone_stated and not len(_rows_at(rows, opens + step)))):
        return "start", "assumed, as no row is at the edge of a session"
    # Among extended hours, a thin fund has or lacks a row at the open or close by chance.
    busy_open, busy_close = (
        np.mean([len(_rows_at(rows, edge + k * step)) for k in inward]) >= 0.9 * len(days)
        for edge, inward in ((opens, range(1, 9)), (closes, range(-8, 0)))
    )
    fewest = 1 if not extended or (busy_open and busy_close) else _VOTES_WHEN_THIN
    # A row with one price at a session's edge is an auction print or a placeholder. Where most
    # rows have one price, that only tells apart the two edges of a day that has both.
    both_edges = np.isin(day, np.intersect1d(day[at_open], day[at_close]))
    ranged = ~rows.flat() | ((rows.flat().mean() > 0.5) & ~both_edges)
    last_bars = at_close[ranged[at_close] & ~_is_afterthought(rows, at_close, step)]
    surge_shows = busy_open and (extended or ranged[at_open].any() or not len(at_open))
    evidence = [
        (_vote(ranged[at_open].sum(), len(last_bars), fewest), "the open and the close"),
        (_vote(ranged[after_lunch].sum(), ranged[at_lunch].sum(), 1), "the lunch break"),
        (_opening_surge(rows, opens, step) if surge_shows else None, "the surge at the open"),
        (_closing_surge(rows, closes, step) if busy_close else None, "the surge at the close"),
        (_outer_edges(rows, calendar, fewest), "the edges of the extended hours"),
        (_late_start(rows, calendar, step, len(at_close)), "each day's first row and its auction"),
    ]
    for stamp, reason in evidence:
        if stamp and not few:
            return stamp, f"inferred from {reason}"
    check = "" if zone_stated or at_start + at_end else ", and check the zone (--timezone)"
    raise UnknownStamp(
        "Cannot tell whether the times are the bars' starts or their ends. "
        f"Say which with --stamp start or --stamp end{check}."
    )


def contrary_days(rows: Rows, calendar: Calendar, step: int, stamp: Stamp) -> dict[int, str]:
    """Days that are exactly whole under the other stamp, and so are not under this one.

    Refuses if they are many, or adjacent: the file then joins two exports.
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


def _rows_at(rows: Rows, moments: Integers) -> Integers:
    positions = np.minimum(rows.times.searchsorted(moments), len(rows) - 1)
    return positions.compress(rows.times[positions] == moments)


def _vote(for_start: float, for_end: float, fewest: int) -> Stamp | None:
    if for_start >= fewest and for_end <= _RARE * for_start:
        return "start"
    return "end" if for_end >= fewest and for_start <= _RARE * for_end else None


def _opening_surge(rows: Rows, opens: Integers, step: int) -> Stamp | None:
    """The session's first bar is far busier than anything before it."""
    weights = activity(rows)
    before, at, after = (weights[_rows_at(rows, opens + k * step)] for k in (-1, 0, 1))
    if not len(at) or not len(after):
        return None
    share = np.median(at) / max(np.median(after), 1e-300)
    if share < 0.3:
        return "end"
    quiet_before = not len(before) or np.median(before) < 0.3 * np.median(at)
    return "start" if share > 0.7 and quiet_before else None


def _is_afterthought(rows: Rows, at_close: Integers, step: int) -> Mask:
    """Whether each row at the close is more likely trading after it than the session's last bar.

    It is if its volume is a trickle or, without volumes, if it is the only witness and its day
    starts late on the half hour, as start stamps do.
    """
    volumes, before = rows.values[at_close, VOLUME], rows.values[at_close - 1, VOLUME]
    if len(at_close) == 1 and np.isnan(volumes[0]):
        return np.array([rows.times[0] % 1800 == 0])
    adjacent = rows.times[at_close - 1] + step == rows.times[at_close]
    trickle: Mask = (volumes < _TRICKLE * before) & adjacent
    return trickle


def _closing_surge(rows: Rows, closes: Integers, step: int) -> Stamp | None:
    """If trading falls away in the row at the close, the row before it was the session's last."""
    at_close = _rows_at(rows, closes)
    has_volume = len(at_close) and (rows.values[at_close, VOLUME] > 0).all()
    return "start" if has_volume and _is_afterthought(rows, at_close, step).all() else None


def _late_start(rows: Rows, calendar: Calendar, step: int, closes_seen: int) -> Stamp | None:
    """Days that begin one row after the open and have a row at the close, be it a flat auction."""
    day = calendar.nearest_day(rows.times)
    days = np.unique(day)
    first_rows = len(_rows_at(rows, calendar.opens[days] + step))
    is_habit = min(first_rows, closes_seen) >= min(0.9 * len(days), _VOTES_WHEN_THIN)
    return "end" if is_habit and (rows.times > calendar.opens[day]).all() else None


def _weekends(rows: Rows, step: int) -> Stamp | None:
    """Without nights, the only edges are the market's own pauses, which begin on the hour."""
    pauses = np.flatnonzero(np.diff(rows.times) >= 3600)
    lasts, firsts = rows.times[[*pauses, -1]], rows.times[[0, *(pauses + 1)]]

    def on_the_hour(times: Integers) -> int:
        return int((times % 3600 == 0).sum())

    stops = _vote(on_the_hour(lasts + step), on_the_hour(lasts), 1)
    return stops or _vote(on_the_hour(firsts), on_the_hour(firsts - step), 1)


def _outer_edges(rows: Rows, calendar: Calendar, fewest: int) -> Stamp | None:
    """Extended hours run from one full hour to another, and only one of the two has a row."""
    day = calendar.nearest_day(rows.times)
    firsts = np.flatnonzero(np.diff(day, prepend=-1))
    earliest, latest = rows.times[firsts], rows.times[np.append(firsts[1:], len(rows)) - 1]
    wide = (earliest < calendar.opens[day[firsts]] - 900) & (
        latest > calendar.closes[day[firsts]] + 900
    )
    begins, ends = earliest % 1800 == 0, latest % 1800 == 0
    votes = (wide & begins & ~ends).sum(), (wide & ends & ~begins).sum()
    return _vote(*votes, fewest) if max(votes) > len(firsts) / 2 else None
