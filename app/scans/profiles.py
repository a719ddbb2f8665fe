"""Builds a day's profile: the close, payout, volatility and returns that portfolios need of it.

The profile is stored with the verdict as one array, so that portfolios need not read bars.
"""

import math
from typing import NamedTuple

import numpy as np

from app.bars.rows import CLOSE, unpack
from app.prices.nights import night_of
from app.prices.returns import DayReturn, Prices
from app.risk.portfolio import half_hour_returns
from app.scans.verdict import Verdict


class ProfileHead(NamedTuple):
    """The close, payout and volatility of an instrument's day, as stored for valuing portfolios.

    These fields start the array `Verdict.profile`, and NaN means unknown. The rest of the array is
    the overnight gap, capped at three typical daily moves, and each half hour's return.
    """

    close: float
    payout: float  # as a part of the last close
    length: float  # in trading days, since the last price
    stopped_early: float  # 1 if its last price is no close
    volatility: float
    usual_volatility: float


def add_profile(verdict: Verdict, prices: Prices, position: int) -> None:
    """Add to the verdict what portfolios need in order to value the day at index `position`.

    `profile` gets the close, payout, volatility and half-hourly returns. `night` gets any overnight
    split, jump or uncertain payout, and `share_factor` the split ratio that the prices show. The
    verdict must already have its forecast.
    """
    sessions, reading = prices.sessions, prices.day_return(position)
    opening, payout = float(sessions.opens[position]), 0.0
    if reading:
        previous_day, day = prices.days[position - 1 : position + 1]
        awaited = day.actions_awaited and (reading.gap or 0) < 0
        verdict.night = night_of(reading, previous_day, day, actions_awaited=awaited)
        verdict.share_factor = verdict.night.price_step if verdict.night else None
        quoted_gap = math.log(opening / sessions.closes[position - 1])
        payout = _payout(reading, quoted_gap + math.log(verdict.share_factor or 1))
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


def _payout(reading: DayReturn, gap_net_of_splits: float) -> float:
    """Return the cash distributed overnight, as a fraction of the previous close.

    `gap_net_of_splits` is the overnight log gap with only splits taken out. If a source rescaled
    its earlier prices by under 10%, that counts as a payout, which is its usual cause.
    """
    is_rescaled = reading.jump is not None and reading.jump.is_rescaling
    return 0.0 if is_rescaled else -math.expm1(gap_net_of_splits - reading.adjustment.gap)
