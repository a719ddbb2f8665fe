"""Lists each holding's splits, both those reported and those guessed from a jump in its price."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.bars.merging import FILE_SOURCE
from app.markets.instruments import Instrument
from app.portfolios.model import HoldingDoubt
from app.portfolios.valuing.panel import Panel
from app.prices.actions import BY_HAND
from app.prices.nights import ReportedSplit

_NEVER_ADJUST = ("alpaca", "tencent", "sina")  # they give bars as they were traded
# A split that the prices do not show is taken as misdated if they jump by its ratio on a near day.
_MISDATED_WITHIN, _SAME_RATIO = dt.timedelta(days=7), 0.05


class Split(NamedTuple):
    """A reported or guessed split of a fund's shares, and when the stored prices reflect it."""

    date: dt.date  # the first day with the new shares
    ratio: float  # new shares per old one; 1 if the split is disbelieved, and only flagged
    # The calendar index from which the stored prices are per new share. It is minus infinity if
    # they are adjusted for the split, and infinity if no price has come since.
    priced_from: float
    is_guess: bool = False  # unreported: it keeps the value steady, but adds no shares
    doubt: HoldingDoubt | None = None


def splits_of(panel: Panel, members: Sequence[Instrument]) -> list[list[Split]]:
    """Return a list per fund in `members`: its reported splits, and those guessed from jumps.

    If one fund's unexplained overnight jump counts as a real move, so do the other funds' jumps on
    that date. Otherwise a fund and its inverse, which jump together, could be read as a fall and a
    split, and show a loss that never happened.
    """
    nights_of_moves = {
        day for fund in members for day, night in panel.nights[fund.id].items() if night.has_move
    }
    return [list(_splits(panel, fund, nights_of_moves)) for fund in members]


def _splits(panel: Panel, fund: Instrument, nights_of_moves: set[dt.date]) -> Iterator[Split]:
    """Yield one fund's reported splits, and a guessed split for each unexplained overnight jump.

    On the dates in `nights_of_moves`, a jump is read as a real move, which has the ratio 1.
    """
    nights, index_from = panel.nights[fund.id], panel.calendar.index_from
    for day, night in nights.items():
        for split in night.splits:
            if split.is_verified:
                priced_from = index_from(day) if split.shows_in_prices else -math.inf
                yield Split(split.date, split.ratio, priced_from)
                continue
            is_misdated = any(
                math.isclose(other.jump.ratio_if_split, split.ratio, rel_tol=_SAME_RATIO)
                for other_day, other in nights.items()
                if other.jump and abs(other_day - day) <= _MISDATED_WITHIN
            )
            is_believed = _may_be_adjusted_for(split, fund) and not is_misdated
            yield Split(split.date, split.ratio if is_believed else 1, -math.inf, doubt="split")
        if night.jump:
            ratio = night.jump.ratio(as_move=day in nights_of_moves)
            yield Split(day, ratio, index_from(day), is_guess=True, doubt="jump")
    for action in panel.splits_outside_the_bars[fund.id]:
        yield Split(action.date, action.value, -math.inf if action.has_later_price else math.inf)


def _may_be_adjusted_for(split: ReportedSplit, fund: Instrument) -> bool:
    """Return whether the fund's earlier bars may already be adjusted for a reported split.

    If so, the split can be real although the prices show no step.
    """
    if split.earlier_bars_from in _NEVER_ADJUST:
        return False
    # Bars that were fetched after each close were stored before the split, so are not adjusted.
    was_watched = split.earlier_bars_from != FILE_SOURCE and fund.provider_since.date() < split.date
    return split.reported_by == BY_HAND or not was_watched
