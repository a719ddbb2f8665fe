"""Checks that the bars fall in the exchange's hours, and not some hours beside them."""

import numpy as np

from app.bars.rows import HIGH, LOW, VOLUME, Rows
from app.core.errors import InvalidInput
from app.markets.calendar import Calendar, Integers
from detector.checks import Floats

_SHIFTS = np.arange(-26, 27) * 1800
_OWN = len(_SHIFTS) // 2
_FEWEST_ROWS = 6
_ROWS_TO_DOUBT = 40  # a stated zone
_MISFITS_IN_A_ROW = 4  # a zone that ignores daylight saving is right for most of a winter file


class ZoneMisfit(InvalidInput):
    pass


def activity(rows: Rows) -> Floats:
    """How much went on in each row: its volume or, if that says nothing, its range."""
    volume = np.nan_to_num(rows.values[:, VOLUME])
    if (volume > 0).mean() >= 0.2 and np.ptp(volume) > 0:
        return volume
    ranges: Floats = rows.values[:, HIGH] / rows.values[:, LOW] - 1
    return ranges if ranges.any() else np.ones(len(rows))


def check_zone(rows: Rows, calendar: Calendar, step: int, zone: str, *, stated: bool) -> None:
    """Refuse if shifting the times would put clearly more of the trading inside the sessions.

    A zone that the file or the user `stated` is doubted only on stronger evidence.
    """
    nearest = calendar.nearest_day(rows.times)
    own = np.unique(nearest)
    days = np.unique(np.concatenate([own - 1, own, own + 1]).clip(0, len(calendar.days) - 1))
    counts = _inside(rows.times, np.ones(len(rows)), calendar, days)
    if len(rows) < _FEWEST_ROWS:
        if not stated and not counts[:, _OWN].any():
            raise ZoneMisfit(f"No bar falls in {calendar.name}'s hours. {_remedy(zone)}")
        return
    weights = activity(rows)
    # Capped, so that one block trade after hours cannot outweigh a session.
    traded = _inside(rows.times, np.minimum(weights, np.quantile(weights, 0.99)), calendar, days)
    best = traded.argmax(axis=1)
    shifted_counts = counts[np.arange(len(days)), best]
    most = traded.max(axis=1)
    share = np.divide(traded[:, _OWN], most, out=np.ones(len(days)), where=most > 0)
    enough = len(rows) >= _ROWS_TO_DOUBT or not stated
    misfit = (share < (0.7 if stated else 0.93)) & (shifted_counts >= _FEWEST_ROWS) & enough
    # Half an hour moves little volume, but only a wrong zone leaves a whole session off centre.
    fullest = counts.max(axis=1)
    whole = fullest >= 0.97 * calendar.bar_counts[days] * 300 / step
    at_fullest = np.where(counts == fullest[:, None], traded, 0).max(axis=1)
    off_centre = whole & (counts[:, _OWN] < 0.95 * fullest) & (at_fullest > traded[:, _OWN])
    # One such day is proof if it has no other rows: a zone can be wrong for part of a year.
    proof = off_centre & (np.bincount(nearest, minlength=days[-1] + 1)[days] <= fullest)
    misfit |= off_centre if off_centre.sum() > whole.sum() / 2 else proof
    busy = misfit[most > 0.1 * np.median(most[most > 0])] if most.any() else misfit
    in_a_row = np.convolve(busy, np.ones(_MISFITS_IN_A_ROW)).max() >= _MISFITS_IN_A_ROW
    nothing_inside = not counts[:, _OWN].any() and enough
    if most[misfit].sum() > 0.2 * most.sum() or in_a_row or proof.any() or nothing_inside:
        detail = ""
        if misfit.any():
            first = int(np.argmax(misfit * most))
            hours = _SHIFTS[(counts if off_centre[first] else traded)[first].argmax()] / 3600
            side = "late" if hours > 0 else "early"
            detail = f" (on {calendar.day(days[first])} they run about {abs(hours):g} h {side})"
        raise ZoneMisfit(f"The bars do not fit {calendar.name}'s hours{detail}. {_remedy(zone)}")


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
