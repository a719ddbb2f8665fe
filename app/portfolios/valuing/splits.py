"""The splits, reported or guessed, that lie between a holding's stated shares and a day's price."""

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
# A split that the prices do not show is taken as misdated if a jump like it is near.
_MISDATED_WITHIN, _SAME_RATIO = dt.timedelta(days=7), 0.05


class Split(NamedTuple):
    date: dt.date  # the first day with the new shares
    ratio: float  # new shares per old one; 1 if it is set aside, and only its doubt is left
    # The calendar index from which the stored prices are per new share. It is minus infinity if
    # they are adjusted for the split, and infinity if no price has come since.
    priced_from: float
    is_guess: bool = False  # nobody has reported it, so it carries the value but adds no shares
    doubt: HoldingDoubt | None = None


def splits_of(panel: Panel, members: Sequence[Instrument]) -> list[list[Split]]:
    """Return each member's splits, reading all unanswered jumps of one night in the same way.

    If one of a night's jumps counts as a move, all do. Otherwise a fund and its inverse, which
    jump together, could be read as a fall and a split, and show a loss that never happened.
    """
    nights_of_moves = {
        day for fund in members for day, night in panel.nights[fund.id].items() if night.has_move
    }
    return [list(_splits(panel, fund, nights_of_moves)) for fund in members]


def _splits(panel: Panel, fund: Instrument, nights_of_moves: set[dt.date]) -> Iterator[Split]:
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
    """Whether a split that the prices do not show can be true, as the earlier bars are adjusted."""
    if split.earlier_bars_from in _NEVER_ADJUST:
        return False
    # Bars that were fetched night by night were stored before there was anything to adjust for.
    was_watched = split.earlier_bars_from != FILE_SOURCE and fund.provider_since.date() < split.date
    return split.reported_by == BY_HAND or not was_watched
