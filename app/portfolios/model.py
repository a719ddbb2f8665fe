"""Defines the records of a portfolio's value, profit and risk at one close.

Amounts are money. Measures of risk, such as the value at risk, give a loss as a positive number.
"""

import datetime as dt
from typing import Literal, get_args

from pydantic import BaseModel, Field

from app.risk.forecast import RiskLevel

# Reasons why a holding's figures may be wrong. docs/portfolios.md explains each.
HoldingDoubt = Literal[
    "no_price",
    "other_currency",
    "no_forecast",
    "stale",
    "hole",
    "jump",
    "split",
    "bad_tick",
    "payout",
    "mismatch",
    "purchase_price",
    "unknown_unit",
]
DOUBTS: tuple[HoldingDoubt, ...] = get_args(HoldingDoubt)
MUCH_OF_THE_VALUE = 0.1  # the share of the gross value from which missing data matters


class HoldingRisk(BaseModel):
    """One holding's value, profit and share of the portfolio's risk at a close.

    `doubts` lists the reasons why these figures may be wrong, such as a stale price.
    """

    symbol: str = Field(examples=["SOXL"])
    shares: float | None = Field(
        description="The shares after reported splits. Null if the holding was given as a value."
    )
    value: float | None = Field(description="Negative for a short.", examples=[150_000])
    value_share: float | None = Field(description="Its share of the gross value.", examples=[0.15])
    risk_share: float | None = Field(
        description="Its share of the risk. Negative for a hedge.", examples=[0.46]
    )
    var_99: float | None = Field(
        description="Its 99% value at risk, if it were held alone.", examples=[16_200]
    )
    doubts: list[HoldingDoubt] = []
    profit: float | None = Field(
        None,
        description="Its profit since the previous close. Null if it is new or lacks a price.",
        examples=[-900],
    )


class SoldHolding(BaseModel):
    """A holding that was sold at this close. It counts in the day's profit, but not in the risk."""

    symbol: str = Field(examples=["TLT"])
    profit: float | None = Field(
        description="Its profit since the previous close.", examples=[-310]
    )
    doubts: list[HoldingDoubt] = []


class _Day(BaseModel):
    """The date of a portfolio's figures, and the next trading day, which their forecast is for.

    The models below inherit from small groups of fields like this one. That fixes the order of
    their fields in JSON and CSV: the last base class comes first.
    """

    date: dt.date = Field(examples=["2025-04-08"])
    effective_date: dt.date = Field(description="The day that the forecast is for.")


class _Value(BaseModel):
    value: float = Field(description="Long positions minus short positions.", examples=[968_000])


class DayResult(BaseModel):
    """A portfolio's profit on one day, made by the holdings that it had at the previous close."""

    profit: float | None = Field(
        None, description="The profit since the previous close.", examples=[-18_400]
    )
    close_return: float | None = Field(
        None, description="The profit divided by the previous gross value."
    )
    profit_is_whole: bool = Field(
        False,
        description="True if the profit covers one day and every holding, and each had a forecast.",
    )
    loss_alert: bool = False


class _Forecast(BaseModel):
    var_99: float | None = Field(
        None, description="The loss that is exceeded on 1% of days.", examples=[31_000]
    )
    var_975: float | None = Field(
        None, description="The loss that is exceeded on 2.5% of days.", examples=[23_600]
    )
    es_975: float | None = Field(None, description="The mean loss past var_975.")
    risk_level: RiskLevel | None = None
    risk_ratio: float | None = Field(
        None, description="The volatility divided by the usual volatility."
    )
    volatility: float | None = Field(
        None, description="The forecast standard deviation of the next day's profit."
    )
    sum_of_parts: float | None = Field(None, description="The holdings' own var_99, added up.")
    gross_value: float = Field(
        description="Long positions plus short positions.", examples=[968_000]
    )
    doubtful_share: float | None = Field(
        description="The share of the gross value in holdings with doubts. Null if such a holding "
        "has no price."
    )
    simulated: bool
    summary: str = ""
    notes: list[str] = Field([], description="Sentences that name the holdings with doubts.")


class _Coverage(BaseModel):
    currency: str | None = Field(
        None,
        description="The currency of all amounts, if it is known. GBp is pence.",
        examples=["USD"],
    )
    uncovered_share: float | None = Field(
        None,
        description="The share of the gross value in holdings that the risk leaves out. Null if "
        "the value of such a holding is not known.",
    )

    @property
    def leaves_much_out(self) -> bool:
        """Return whether the forecast omits a tenth of the value or more, or an unknown part."""
        return self.uncovered_share is None or self.uncovered_share >= MUCH_OF_THE_VALUE


class PortfolioRisk(_Coverage, _Forecast, _Value, _Day):
    """The value of some holdings at one close, and what they may lose on the next trading day."""

    holdings: list[HoldingRisk] = Field(description="The largest share of the risk first.")


class WhatIf(PortfolioRisk):
    """The risk of holdings that are only being tried, alone or as a trade added to a portfolio."""

    stale: bool = Field(description="True if effective_date has closed, so the prices are old.")
    before: PortfolioRisk | None = Field(None, description="With `on`: the risk without the trade.")
    var_limit: float | None = Field(None, description="With `on`: that portfolio's risk limit.")


class _Name(BaseModel):
    portfolio: str = Field(examples=["Core"])


class _Signal(_Forecast, DayResult, _Value, _Day, _Name):
    var_limit: float | None = Field(description="The portfolio's risk limit on var_99.")
    expires_at: dt.datetime = Field(description="The close of effective_date.")
    stale: bool = Field(description="True if expires_at has passed: do not act on this forecast.")
    revision: int


class PortfolioSignal(_Coverage, _Signal):
    """A portfolio's value and profit at one close, and what it may lose on the next trading day."""

    @property
    def is_sold_out(self) -> bool:
        """Return whether the portfolio holds nothing after this close."""
        return self.gross_value == 0 and self.var_99 == 0

    @property
    def is_over_limit(self) -> bool:
        """Return whether the 99% value at risk exceeds the portfolio's risk limit."""
        return self.var_limit is not None and (self.var_99 or 0) > self.var_limit


class SignalWithHoldings(PortfolioSignal):
    """A portfolio's value, profit and risk at one close, with the same figures for each holding."""

    holdings: list[HoldingRisk] = Field(description="The largest share of the risk first.")
    sold: list[SoldHolding] = Field([], description="The holdings sold at this close.")
