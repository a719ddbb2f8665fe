"""Infers whether rows are stamped with their start or their end."""

import numpy as np

from app.bars.cleaning import Stamp
from app.bars.files.zone_fit import activity
from app.bars.rows import Rows
from app.core.errors import InvalidInput
from app.markets.calendar import BAR_SECONDS, Calendar, Integers

_ENOUGH_ROWS = 6
_VOTES_WHEN_THIN = 10
_RARE = 0.25  # one kind of evidence decides when the other is at most this share of it


def infer_stamp(
    rows: Rows, calendar: Calendar, step: int, *, zone_stated: bool
) -> tuple[Stamp, str]:
    """The stamp and the evidence for it. Refuses when the evidence is weak or points both ways."""
    day = calendar.nearest_day(rows.times)
    days = np.unique(day)
    opens, closes = calendar.opens[days], calendar.closes[days]
    lunches = days[calendar.break_starts[days] < closes]
    starts = _rows_at(rows, opens), _rows_at(rows, calendar.break_ends[lunches])
    ends = _rows_at(rows, closes), _rows_at(rows, calendar.break_starts[lunches])
    at_start, at_end = sum(map(len, starts)), sum(map(len, ends))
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
    # A row with one price at a session's edge is an auction print or a placeholder.
    ranged = ~rows.flat() | (rows.flat().mean() > 0.5)
    evidence = [
        (_vote(ranged[starts[0]].sum(), ranged[ends[0]].sum(), fewest), "the open and the close"),
        (_vote(ranged[starts[1]].sum(), ranged[ends[1]].sum(), 1), "the lunch break"),
        (_opening_surge(rows, opens, step) if busy_open else None, "the surge at the open"),
        (_outer_edges(rows, calendar, fewest), "the edges of the extended hours"),
    ]
    for stamp, reason in evidence:
        if stamp and not few:
            return stamp, f"inferred from {reason}"
    check = "" if zone_stated or at_start + at_end else ", and check the zone (--timezone)"
    raise InvalidInput(
        "Cannot tell whether the times are the bars' starts or their ends. "
        f"Say which with --stamp start or --stamp end{check}."
    )


def refuse_contradiction(rows: Rows, calendar: Calendar, step: int, stamp: Stamp) -> None:
    """Refuses days that are exactly whole under the other stamp, and so are not under this one."""
    day = calendar.nearest_day(rows.times)
    inside = calendar.locate(rows.times - (stamp == "start"))[1] >= 0
    expected = calendar.bar_counts[: day.max() + 1] * BAR_SECONDS // step
    whole = (np.bincount(day) == expected) & (np.bincount(day, inside) == expected)
    stray = rows.times == (calendar.closes if stamp == "start" else calendar.opens)[day]
    contrary = np.flatnonzero(whole & (np.bincount(day, stray & ~rows.flat()) > 0))
    if len(contrary) > 1:
        other = "end" if stamp == "start" else "start"
        raise InvalidInput(
            f"{len(contrary)} days from {calendar.day(contrary[0])} are stamped at the bars' "
            f"{other}, not their {stamp}. Check --stamp, or split a file that mixes both."
        )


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
