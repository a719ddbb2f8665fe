"""What a portfolio needs of an instrument's day. It is stored with the verdict, as one array."""

import math
from typing import NamedTuple

import numpy as np

from app.bars.rows import CLOSE, unpack
from app.prices.returns import DayReturn, Prices
from app.risk.portfolio import half_hour_returns
from app.scans.verdict import Verdict


class ProfileHead(NamedTuple):
    """After it come the capped gap and the half hours' returns. What is not known is NaN."""

    close: float
    payout: float  # as a part of the last close
    length: float  # in trading days, since the last price
    stopped_early: float  # 1 if its last price is no close
    volatility: float
    usual_volatility: float


def add_profile(verdict: Verdict, prices: Prices, position: int) -> None:
    """The verdict must have its forecast."""
    sessions, reading = prices.sessions, prices.day_return(position)
    opening, payout = float(sessions.opens[position]), 0.0
    if reading:
        raw_gap = math.log(opening / sessions.closes[position - 1])
        factor = _share_factor(reading)
        payout = -math.expm1(raw_gap + math.log(factor) - (reading.gap or 0))
        verdict.share_factor = factor if factor != 1 or reading.jump else None
    volatility = verdict.volatility or math.nan
    head = ProfileHead(
        close=float(sessions.closes[position]),
        payout=payout,
        length=reading.length if reading else math.nan,
        stopped_early=bool(reading and reading.stopped_at),
        volatility=volatility,
        usual_volatility=volatility / (verdict.risk_ratio or 1),
    )
    returns = half_hour_returns(opening, unpack(prices.days[position].packed)[:, CLOSE])
    gap = reading.capped_gap if reading else 0.0
    verdict.profile = np.array([*head, gap, *returns], "<f8").tobytes()


def _share_factor(reading: DayReturn) -> float:
    """New shares per old one. A jump of unknown ratio is taken to leave the value as it was."""
    factor = math.prod(split.value for split in reading.adjustment.splits)
    if reading.jump and not reading.jump.is_rescaling:
        return factor * math.exp((reading.gap or 0) - reading.jump.size)
    return factor
