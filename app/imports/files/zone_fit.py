"""Checks that the bars fall in the exchange's hours, and not some hours beside them."""

import numpy as np

from app.bars.rows import Rows, activity
from app.core.errors import InvalidInput
from app.imports.files.interval import ODD_SHARE
from app.markets.calendar import BAR_SECONDS, Calendar, Integers
from detector.checks import Floats, Mask

_SHIFTS = np.arange(-26, 27) * 1800
_OWN = len(_SHIFTS) // 2
_FEWEST_ROWS = 6
_ROWS_TO_DOUBT = 40  # a stated zone
_MISFITS_IN_A_ROW = 4  # a zone that ignores daylight saving is right for most of a winter file


class ZoneMisfit(InvalidInput):
    pass


def shifted_days(
    rows: Rows, calendar: Calendar, step: int, zone: str, *, stated: bool
) -> dict[int, str]:
    """The odd days whose trading lies hours beside their session.

    Refuses if the file as a whole would fit clearly better when shifted. A zone that the file or
    the user `stated` is doubted only on stronger evidence.
    """
    nearest = calendar.nearest_day(rows.times)
    own = np.unique(nearest)
    days = np.unique(np.concatenate([own - 1, own, own + 1]).clip(0, len(calendar.days) - 1))
    counts = _inside(rows.times, np.ones(len(rows)), calendar, days)
    if len(rows) < _FEWEST_ROWS:
        if not stated and not counts[:, _OWN].any():
            raise ZoneMisfit(f"No bar falls in {calendar.name}'s hours. {_remedy(zone)}")
        return {}
    if calendar.is_round_the_clock:
        return {}  # with no night, no shift can be seen
    weights = activity(rows)
    # Capped, so that one block trade after hours cannot outweigh a session.
    traded = _inside(rows.times, np.minimum(weights, np.quantile(weights, 0.99)), calendar, days)
    best = traded.argmax(axis=1)
    shifted_counts = counts[np.arange(len(days)), best]
    most = traded.max(axis=1)
    share = np.divide(traded[:, _OWN], most, out=np.ones(len(days)), where=most > 0)
    enough = len(rows) >= _ROWS_TO_DOUBT or not stated
    misfit = (share < (0.7 if stated else 0.93)) & (shifted_counts >= _FEWEST_ROWS) & enough
    session_rows = calendar.bar_counts[days] * BAR_SECONDS / step
    day_rows = np.bincount(nearest, minlength=days[-1] + 1)[days]
    # A whole session with a little more beside it is no shift. The calendar may be too short.
    misfit &= (counts[:, _OWN] < 0.97 * session_rows) | (day_rows > 1.3 * session_rows)
    # Half an hour moves little volume, but only a shift leaves a whole session off centre.
    fullest = counts.max(axis=1)
    whole = fullest >= 0.97 * session_rows
    at_fullest = np.where(counts == fullest[:, None], traded, 0).max(axis=1)
    off_centre = whole & (counts[:, _OWN] < 0.95 * fullest) & (at_fullest > traded[:, _OWN])
    proven = off_centre & (day_rows <= fullest)  # it has no other rows that could fill the session
    misfit |= off_centre if off_centre.sum() > whole.sum() / 2 else proven
    shifts = _SHIFTS[np.where(off_centre, counts.argmax(axis=1), best)]

    def how(position: int) -> str:
        hours = shifts[position] / 3600
        return f"about {abs(hours):g} h {'late' if hours > 0 else 'early'}"

    busy = misfit[most > 0.1 * np.median(most[most > 0])] if most.any() else misfit
    in_a_row = np.convolve(busy, np.ones(_MISFITS_IN_A_ROW)).max() >= _MISFITS_IN_A_ROW
    nothing_inside = not counts[:, _OWN].any() and enough
    many = most[misfit].sum() > ODD_SHARE * most.sum()
    if many or in_a_row or nothing_inside or _follows_clock_change(calendar, own, days[proven]):
        worst = int(np.argmax(misfit * most))
        detail = f" (on {calendar.day(days[worst])} they run {how(worst)})" if misfit.any() else ""
        raise ZoneMisfit(f"The bars do not fit {calendar.name}'s hours{detail}. {_remedy(zone)}")
    # Heavy trading after hours is no reason to drop a day: its first and last rows must agree.
    dense = shifted_counts >= session_rows / 2
    moved = _edges_moved(rows.times, nearest, calendar, days, shifts)
    inner = (days > own[0]) & (days < own[-1])
    odd = proven | (misfit & dense & (moved | (inner & (share < 0.5))))
    return {int(days[k]): f"runs {how(k)}" for k in np.flatnonzero(odd).tolist()}


def _follows_clock_change(calendar: Calendar, all_days: Integers, shifted: Integers) -> bool:
    """Whether the shifted days are just those on one side of a change to or from summer time."""
    offsets = (calendar.opens - 60 * calendar.open_minutes) % 86_400
    others = np.setdiff1d(all_days, shifted)
    return bool(len(shifted)) and not np.isin(offsets[shifted], offsets[others]).any()


def _edges_moved(
    times: Integers, nearest: Integers, calendar: Calendar, days: Integers, shifts: Integers
) -> Mask:
    """Whether each day's first and last rows both lie off the usual, the way of its shift."""
    begins, stops = nearest.searchsorted(days), nearest.searchsorted(days, side="right")
    present = stops > begins
    edges = np.stack([times[np.minimum(begins, len(times) - 1)], times[stops - 1]])
    edges = edges - calendar.opens[days]
    off_usual = edges - np.median(edges[:, present], axis=1, keepdims=True)
    moved: Mask = present & (off_usual * np.sign(shifts) >= 1500).all(axis=0)
    return moved


def _remedy(zone: str) -> str:
    return (
        f"Times were read as {zone}. Give the zone of unlabelled times with --timezone, "
        "or check --calendar."
    )


def _inside(times: Integers, weights: Floats, calendar: Calendar, days: Integers) -> Floats:
    """(days, shifts): the weight inside each session, edges included, were it that much later."""
    total = np.concatenate([[0.0], weights.cumsum()])

    def through(edges: Integers) -> Floats:
        return total[times.searchsorted(edges[days, None] + _SHIFTS, side="right")]

    lunch = np.maximum(through(calendar.break_ends - 1) - through(calendar.break_starts), 0)
    return through(calendar.closes) - through(calendar.opens - 1) - lunch
