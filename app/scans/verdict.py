"""Defines the verdict: one instrument's outlier test, returns and risk forecast for a day."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel, Field

from app.prices.days import Doubt
from app.prices.nights import Night
from app.risk.forecast import RiskLevel

Status = Literal["normal", "abnormal", "not_evaluated"]
ReasonCode = Literal["missing", "too_thin", "flat", "warming_up"]
UNUSABLE = ("missing", "too_thin", "flat")
_BRIEF_MINUTES = 45


class Stretch(BaseModel):
    """A part of a trading day, with how far the price moved and how widely it swung."""

    start: str = Field(
        description="When the stretch starts, on the exchange's clock.", examples=["14:00"]
    )
    end: str = Field(examples=["16:00"])
    price_change: float = Field(examples=[-0.021])
    range_ratio: float = Field(
        description="The stretch's high-low ranges, divided by their usual size.", examples=[5.2]
    )
    furthest_move: float | None = Field(
        None, description="The largest move from the stretch's start.", examples=[-0.026]
    )

    @property
    def minutes(self) -> range:
        """Return the minutes after midnight, exchange time, that this part of the day covers.

        They go past 1,440 if it runs into the next day.
        """
        start, end = (int(time[:2]) * 60 + int(time[3:]) for time in (self.start, self.end))
        return range(start, end if end > start else end + 24 * 60)

    @property
    def is_brief(self) -> bool:
        """Return whether this part of the day lasts 45 minutes or less."""
        return len(self.minutes) <= _BRIEF_MINUTES


class ShortEvent(Stretch):
    """The day's sharpest short move in price, or change in the size of its swings."""

    component: Literal["price", "range"]
    rarity: float = Field(examples=[0.0083])


class Explanation(BaseModel):
    """An account of when and how a day differed from normal days."""

    sentence: str
    price_share: float = Field(
        description="The share of the distance that is due to the price, and not to the bars' "
        "ranges.",
        examples=[0.7],
    )
    range_share: float = Field(examples=[0.3])
    stretch: Stretch = Field(description="The part of the day that departs most.")
    sharpest_event: ShortEvent | None = Field(
        description="The rarest stretch that the segment scan found, if that scan is on."
    )
    similar_days: list[dt.date] = Field(description="From the window, the most similar first.")
    reference_mask: str = Field(description="Hex. Bit k: the day k days earlier is in the band.")
    bad_ticks: list[str] = Field([], description="The verdict's notes about bad ticks.")
    owed_to_bad_tick: list[Literal["abnormal", "short_event"]] = Field(
        [], description="Findings that go away when the bad ticks are cut back."
    )

    def reference_days(self, day: dt.date) -> list[dt.date]:
        """Return the dates of the normal days that `day` was compared with, newest first."""
        mask = int(self.reference_mask, 16)
        return [day - dt.timedelta(days=k) for k in range(mask.bit_length()) if mask >> k & 1]


class Outcome(BaseModel):
    """The result of testing whether one day's trading was abnormal, compared with earlier days.

    Both signals and verdicts have these fields.
    """

    date: dt.date = Field(examples=["2025-04-08"])
    status: Status = Field(examples=["abnormal"])
    reason: str | None = Field(None, description="Why the day was not evaluated.")
    distance: float | None = Field(None, examples=[310.5])
    cutoff: float | None = Field(
        None, description="The day is abnormal if its distance is beyond this.", examples=[45.2]
    )
    p_value: float | None = Field(None, examples=[0.0])
    rarity: float | None = Field(
        None, description="The day's rank by distance, divided by window_days.", examples=[0.0083]
    )
    window_days: int | None = Field(None, examples=[120])
    day_return: float | None = Field(
        None, description="The return from the open to the close.", examples=[-0.048]
    )
    overnight_gap: float | None = Field(
        None,
        description="The return from the last close to the open, net of splits and distributions.",
        examples=[0.034],
    )
    suspected_split: bool = False
    downside_alert: bool = Field(False, examples=[True])
    short_event: bool = False
    effective_date: dt.date = Field(description="The next trading day.", examples=["2025-04-09"])
    expires_at: dt.datetime = Field(description="The close of effective_date.")
    provisional: bool = Field(
        description="Whether effective_date is past the calendar's holiday list, and so may be a "
        "holiday."
    )
    notes: list[str] = []


class Risk(BaseModel):
    """A day's return and loss alert, with the risk forecast for the next trading day.

    The forecast is from close to close, for `effective_date`, and needs 20 days of bars. It is
    Rangewatch's addition, and does not come from the paper behind the outlier test.
    """

    close_return: float | None = Field(
        None,
        description="The return from the last close, net of splits and distributions. Null if it "
        "is unknown.",
        examples=[-0.016],
    )
    volatility: float | None = Field(
        None,
        description="The forecast standard deviation of the next day's return.",
        examples=[0.041],
    )
    var_99: float | None = Field(
        None, description="The next day's loss that is exceeded on 1% of days.", examples=[0.112]
    )
    var_975: float | None = Field(
        None, description="The next day's loss that is exceeded on 2.5% of days.", examples=[0.086]
    )
    es_975: float | None = Field(None, description="The mean loss past var_975.", examples=[0.116])
    risk_ratio: float | None = Field(
        None,
        description="The forecast volatility, divided by the usual volatility.",
        examples=[3.1],
    )
    risk_level: RiskLevel | None = Field(None, examples=["high"])
    exposure: float | None = Field(
        None, description="The share of a position that keeps its risk as usual.", examples=[0.32]
    )
    loss_alert: bool = Field(False, description="This day's loss was beyond what was expected.")
    doubt: Doubt | None = Field(
        None, description="Why close_return is unknown or uncertain. See the notes."
    )


class Move(BaseModel):
    """The day's return from the last close, compared with the forecast made at that close."""

    since: dt.date = Field(description="The day of the last close.")
    days: int = Field(description="Trading days since then: 1 unless some have no bars.")
    expected_loss: float | None = Field(
        description="The var_99 given at that close, for as many days."
    )
    usual_volatility: float | None
    surprise: float | None = Field(description="The log return over the volatility forecast.")
    traded_until: str | None = Field(
        description="When the day's bars end, if that is well before the close."
    )
    may_be_distribution: bool = Field(
        description="Whether the fall was nearly all overnight gap on a quiet day, as with a "
        "payout."
    )
    assumed_split: float | None = Field(
        description="An unconfirmed split that was taken out of the return, in new shares per old "
        "one."
    )
    change: float | None = Field(None, description="The return tested for a large loss.")
    length: float = Field(1, description="The trading days that the loss limit is for.")
    from_open: bool = Field(False, description="That return leaves out the gap.")
    since_time: str | None = Field(
        None, description="When the earlier day's bars stop, if that was before its close."
    )
    jump: float | None = Field(None, description="The open over the last close, if unexplained.")
    offered_split: float | None = Field(
        None, description="The one usual split ratio that fits the jump."
    )
    rescaled: bool = Field(False, description="The jump is its source's change of price scale.")
    locked: bool = Field(
        False,
        description="Whether the price stood at its extreme for most of the day, as at an "
        "exchange's price limit.",
    )
    actions_awaited: bool = Field(False, description="The vendor failed to report actions.")
    odd_last_price: float | None = Field(
        None, description="The day's last price, if it may be a bad tick."
    )


class Verdict(Risk, Outcome):
    """The result for one instrument and day: the outlier test, returns and risk forecast."""

    move: Move | None = None
    thin_by_nature: bool = Field(False, description="Such days are usual for this instrument.")
    unapplied_actions: str | None = Field(None, description="Actions that the prices do not show.")
    day_digest: str | None = Field(None, exclude=True)
    profile: bytes | None = Field(None, exclude=True)
    share_factor: float | None = Field(None, exclude=True)
    night: Night | None = Field(None, exclude=True)
    reason_code: ReasonCode | None = None
    explanation: Explanation | None = None
    fingerprint: str = Field(
        description="A digest of the prices, the parameters and the method that the verdict rests "
        "on."
    )


def rarity_text(rarity: float, window_days: int) -> str:
    """Word briefly how unusual a day is among `window_days` days, as in "3rd of 120".

    `rarity` is the day's rank divided by `window_days`.

    >>> rarity_text(1 / 120, 120), rarity_text(3 / 120, 120)
    ('the most unusual of the last 120 days', '3rd of 120')
    """
    rank = round(rarity * window_days)
    return rank_in_words(rarity, window_days) if rank == 1 else f"{_ordinal(rank)} of {window_days}"


def rank_in_words(rarity: float, window_days: int) -> str:
    """Word in full how unusual a day is among `window_days` days.

    `rarity` is the day's rank divided by `window_days`.

    >>> rank_in_words(12 / 120, 120)
    'the 12th most unusual of the last 120 days'
    """
    rank = round(rarity * window_days)
    place = "" if rank == 1 else f"{_ordinal(rank)} "
    return f"the {place}most unusual of the last {window_days} days"


def _ordinal(number: int) -> str:
    suffixes = {} if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}
    return f"{number}{suffixes.get(number % 10, 'th')}"
