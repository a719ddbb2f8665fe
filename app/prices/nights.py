"""Records what happened to a fund's shares overnight: reported splits, and any suspected split.

A verdict stores this record, so that a portfolio can tell a reported split from a guess.
"""

import datetime as dt
import math

from pydantic import BaseModel

from app.bars.merging import FILE_SOURCE
from app.prices.actions import RESCALING
from app.prices.adjusting import source_of
from app.prices.days import Day
from app.prices.returns import DayReturn


class ReportedSplit(BaseModel):
    """A split that a user, a file or a vendor reported, and whether the stored prices show it."""

    date: dt.date  # the first day with the new shares
    ratio: float  # new shares per old one
    shows_in_prices: bool  # the stored prices step by it on that night
    is_verified: bool  # the prices show it, or were measured to be adjusted for it
    reported_by: str
    earlier_bars_from: str  # the source of earlier bars, which may have adjusted them for the split


class UnansweredJump(BaseModel):
    """An overnight gap large enough to be a split, which no reported action explains."""

    ratio_if_split: float  # the new shares per old one that would explain it
    counts_as_move: bool  # no usual ratio fits it, or somebody has denied a split
    is_measured: bool  # its source restated earlier prices by just this ratio
    may_well_be_a_split: bool = True

    def ratio(self, *, as_move: bool) -> float:
        """Return the new shares per old share to assume for this jump.

        With `as_move`, the jump is read as a real price move and the ratio is 1. The exception is a
        jump that arose because the data source rescaled its earlier prices, which keeps its ratio.
        """
        return 1 if as_move and not self.is_measured else self.ratio_if_split


class Night(BaseModel):
    """What may have changed a fund's shares or paid out cash between its close and next open.

    It holds the reported splits, any gap so large that it may be an unreported split, and whether a
    payout is uncertain.
    """

    splits: list[ReportedSplit] = []
    jump: UnansweredJump | None = None
    # A reported payout was not applied, or the price gapped down and the vendor has not said why.
    is_payout_in_doubt: bool = False

    @property
    def has_move(self) -> bool:
        """Return whether there is an unexplained overnight jump that counts as a real move."""
        return self.jump is not None and self.jump.counts_as_move

    @property
    def price_step(self) -> float:
        """Return the product of the ratios of the reported splits that the stored prices show.

        It is 2 after a 2-for-1 split, and 1 if there was no split.
        """
        return math.prod(split.ratio for split in self.splits if split.shows_in_prices)


def night_of(reading: DayReturn, eve: Day, day: Day, *, actions_awaited: bool) -> Night | None:
    """Return the splits, split-sized gap and uncertain payout in the night before `day`.

    Return None if there are none. `reading` is the day's return, and `eve` is the previous day with
    bars. `actions_awaited` says that the price fell overnight and the vendor has failed to report
    the day's splits and distributions.
    """
    splits = [
        ReportedSplit(
            date=action.date if action in day.actions else day.date,
            ratio=action.value,
            shows_in_prices=ruling == "applied",
            is_verified=ruling != "unseen",
            reported_by=source_of(action),
            earlier_bars_from=eve.source if eve.quote_factor == 1 else FILE_SOURCE,
        )
        for action, ruling in reading.adjustment.rulings
        if action.kind == "split"
        and action.value != 1
        and ruling != "due"
        and source_of(action) != RESCALING
    ]
    jump = reading.jump and UnansweredJump(
        ratio_if_split=reading.jump.assumed_ratio or math.exp(-reading.jump.size),
        counts_as_move=reading.jump.counts_as_move,
        is_measured=reading.jump.is_rescaling,
        may_well_be_a_split=reading.jump.may_well_be_a_split,
    )
    unapplied = [action.kind for action in reading.adjustment.ruled("unseen")]
    is_payout_in_doubt = actions_awaited or "distribution" in unapplied
    if not (splits or jump or is_payout_in_doubt):
        return None
    return Night(splits=splits, jump=jump, is_payout_in_doubt=is_payout_in_doubt)
