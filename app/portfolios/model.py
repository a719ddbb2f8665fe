"""What is known of a portfolio at one close. Amounts are money, and losses are positive."""

import datetime as dt
from typing import Literal, get_args

from pydantic import BaseModel, Field

from app.risk.forecast import RiskLevel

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
MUCH_OF_THE_VALUE = 0.1


class HoldingRisk(BaseModel):
    symbol: str = Field(examples=["SOXL"])
    shares: float | None = Field(
        description="After reported splits. Null if it was given as a value."
    )
    value: float | None = Field(description="Negative for a short.", examples=[150_000])
    value_share: float | None = Field(description="Of the gross value.", examples=[0.15])
    risk_share: float | None = Field(description="Negative for a hedge.", examples=[0.46])
    var_99: float | None = Field(description="If it were held alone.", examples=[16_200])
    doubts: list[HoldingDoubt] = []
    profit: float | None = Field(
        None,
        description="From the last close. Null if it is new or lacks a price.",
        examples=[-900],
    )


class SoldHolding(BaseModel):
    """A holding that was sold at this close, and so has a part in its profit alone."""

    symbol: str = Field(examples=["TLT"])
    profit: float | None = Field(description="From the last close.", examples=[-310])
    doubts: list[HoldingDoubt] = []


class _Day(BaseModel):
    date: dt.date = Field(examples=["2025-04-08"])
    effective_date: dt.date = Field(description="The day that the forecast is for.")


class _Value(BaseModel):
    value: float = Field(description="Long less short.", examples=[968_000])


class DayResult(BaseModel):
    """Of the holdings at the close before."""

    profit: float | None = Field(None, description="From the last close.", examples=[-18_400])
    close_return: float | None = Field(None, description="Over the last gross value.")
    profit_is_whole: bool = Field(
        False, description="It is one day's, of all holdings, and all had a forecast."
    )
    loss_alert: bool = False


class _Forecast(BaseModel):
    var_99: float | None = Field(None, description="Lost on 1% of days.", examples=[31_000])
    var_975: float | None = Field(None, description="Lost on 2.5% of days.", examples=[23_600])
    es_975: float | None = Field(None, description="The mean loss past var_975.")
    risk_level: RiskLevel | None = None
    risk_ratio: float | None = Field(None, description="Volatility over usual.")
    volatility: float | None = Field(None, description="Of the day's profit.")
    sum_of_parts: float | None = Field(None, description="The holdings' own var_99, added up.")
    gross_value: float = Field(description="Long plus short.", examples=[968_000])
    doubtful_share: float | None = Field(
        description="Of the gross value, in holdings with doubts. Null if one has no price."
    )
    simulated: bool
    summary: str = ""
    notes: list[str] = Field([], description="They name the holdings with doubts.")


class _Coverage(BaseModel):
    currency: str | None = Field(
        None, description="Of all amounts, if it is known. GBp is pence.", examples=["USD"]
    )
    uncovered_share: float | None = Field(
        None,
        description="Of the gross value, in holdings that the risk leaves out. Null if the value "
        "of one is not known.",
    )


class PortfolioRisk(_Coverage, _Forecast, _Value, _Day):
    holdings: list[HoldingRisk] = Field(description="The largest share of the risk first.")

    @property
    def leaves_much_out(self) -> bool:
        """Whether the risk leaves out a tenth of the value or more, or an unknown part of it."""
        return self.uncovered_share is None or self.uncovered_share >= MUCH_OF_THE_VALUE


class WhatIf(PortfolioRisk):
    stale: bool = Field(description="effective_date has closed: the prices are old.")
    before: PortfolioRisk | None = Field(None, description="With `on`: without the trade.")
    var_limit: float | None = Field(None, description="With `on`: that portfolio's limit.")


class _Name(BaseModel):
    portfolio: str = Field(examples=["Core"])


class _Signal(_Forecast, DayResult, _Value, _Day, _Name):
    var_limit: float | None = Field(description="The user's limit on var_99.")
    expires_at: dt.datetime = Field(description="The close of effective_date.")
    stale: bool = Field(description="That has passed: do not act on this forecast.")
    revision: int


class PortfolioSignal(_Coverage, _Signal):
    @property
    def is_sold_out(self) -> bool:
        return self.gross_value == 0 and self.var_99 == 0

    @property
    def is_over_limit(self) -> bool:
        return self.var_limit is not None and (self.var_99 or 0) > self.var_limit


class SignalWithHoldings(PortfolioSignal):
    holdings: list[HoldingRisk] = Field(description="The largest share of the risk first.")
    sold: list[SoldHolding] = Field([], description="At this close.")
