"""Infers whether rows are stamped with their start or their end."""

import numpy as np

from app.bars.cleaning import Stamp
from app.bars.files.zone_fit import activity
from app.bars.rows import Rows
from app.core.errors import InvalidInput
from app.markets.calendar import Calendar, Integers

_ENOUGH_ROWS = 6
_RARE = 0.25  # one kind of evidence decides when the other is at most this share of it


def infer_stamp(rows: Rows, calendar: Calendar, step: int) -> tuple[Stamp, str]:
    """The stamp and the evidence for it. Refuses when the evidence points both ways."""
    days = np.unique(calendar.nearest_day(rows.times))
    opens, closes = calendar.opens[days], calendar.closes[days]
    at_open, at_close = _rows_at(rows, opens), _rows_at(rows, closes)
    lunches = days[calendar.break_starts[days] < closes]
    at_lunch = _rows_at(rows, calendar.break_starts[lunches])
    after_lunch = _rows_at(rows, calendar.break_ends[lunches])
    if len(at_open) + len(at_close) + len(at_lunch) + len(after_lunch) == 0:
        if len(rows) < _ENOUGH_ROWS or not len(_rows_at(rows, opens + step)):
            return "start", "assumed, as no row is at the edge of a session"
    elif not len(at_close) + len(at_lunch):
        return "start", "no day has a row at the close"
    elif len(rows) >= _ENOUGH_ROWS:
        # A row with one price at a session's edge is an auction print or a placeholder.
        ranged = ~rows.flat() | (rows.flat().mean() > 0.5)
        starts, ends = np.append(at_open, after_lunch), np.append(at_close, at_lunch)
        evidence = [
            (_vote(ranged[starts].sum(), ranged[ends].sum()), "session edges"),
            (_vote(len(after_lunch), len(at_lunch)), "the lunch break"),
            (_opening_surge(rows, opens, step), "the surge of trading at the open"),
            (_outer_edges(rows, calendar), "the edges of the extended hours"),
        ]
        for stamp, reason in evidence:
            if stamp:
                return stamp, f"inferred from {reason}"
    raise InvalidInput(
        "Cannot tell whether the times are the bars' starts or their ends. "
        "Say which with --stamp start or --stamp end."
    )


def _rows_at(rows: Rows, moments: Integers) -> Integers:
    positions = np.minimum(rows.times.searchsorted(moments), len(rows) - 1)
    return positions.compress(rows.times[positions] == moments)


def _vote(for_start: float, for_end: float) -> Stamp | None:
    if for_start > 0 and for_end <= _RARE * for_start:
        return "start"
    return "end" if for_end > 0 and for_start <= _RARE * for_end else None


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


def _outer_edges(rows: Rows, calendar: Calendar) -> Stamp | None:
    """Extended hours run from one full hour to another, and only one of the two has a row."""
    day = calendar.nearest_day(rows.times)
    firsts = np.flatnonzero(np.diff(day, prepend=-1))
    earliest, latest = rows.times[firsts], rows.times[np.append(firsts[1:], len(rows)) - 1]
    wide = (earliest < calendar.opens[day[firsts]] - 900) & (
        latest > calendar.closes[day[firsts]] + 900
    )
    begins, ends = earliest % 1800 == 0, latest % 1800 == 0
    votes = (wide & begins & ~ends).sum(), (wide & ends & ~begins).sum()
    return _vote(*votes) if max(votes) > len(firsts) / 2 else None
