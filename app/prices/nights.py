"""What happened to a fund's shares in one night: splits that were reported, and a guessed one.

A verdict stores this, so that a portfolio can tell a split that somebody stated from a guess.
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
    date: dt.date  # the first day with the new shares
    ratio: float  # new shares per old one
    shows_in_prices: bool  # the stored prices step by it on that night
    is_verified: bool  # the prices show it, or were measured to be adjusted for it
    reported_by: str
    earlier_bars_from: str  # their source, which tells whether they may be adjusted for it


class UnansweredJump(BaseModel):
    ratio_if_split: float  # the new shares per old one that would explain it
    counts_as_move: bool  # no usual ratio fits it, or somebody has denied a split
    is_measured: bool  # its source restated earlier prices by just this ratio
    may_well_be_a_split: bool = True

    def ratio(self, *, as_move: bool) -> float:
        """Return the split to assume, which is 1 if the jump is read as a move."""
        return 1 if as_move and not self.is_measured else self.ratio_if_split


class Night(BaseModel):
    splits: list[ReportedSplit] = []
    jump: UnansweredJump | None = None
    # A reported payout was not applied, or the price gapped down and the vendor has not said why.
    is_payout_in_doubt: bool = False

    @property
    def has_move(self) -> bool:
        """Whether the night has an unanswered jump that counts as a move."""
        return self.jump is not None and self.jump.counts_as_move

    @property
    def price_step(self) -> float:
        """The last close over its restated value, from the reported splits that the prices show."""
        return math.prod(split.ratio for split in self.splits if split.shows_in_prices)


def night_of(reading: DayReturn, eve: Day, day: Day, *, actions_awaited: bool) -> Night | None:
    """Describe the night before `day`, or return None if nothing happened in it."""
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
