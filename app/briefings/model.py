"""Defines the briefing and its parts, as the API and webhooks give them."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel, Field

from app.core.settings import AlertKind
from app.portfolios.model import PortfolioSignal
from app.risk.forecast import RiskLevel


class Sharing(BaseModel):
    """How many other instruments moved like an instrument with an alert.

    The scope is `shared` if the move was market-wide, and `own` if few others moved alike.
    """

    scope: Literal["own", "shared"]
    shared_with: int = Field(
        description="How many other instruments moved the same way.", examples=[38]
    )
    others: int = Field(
        description="How many other instruments of the calendar had prices that day.", examples=[52]
    )
    text: str = Field(examples=["shared with 38 of 52 others"])


class Finding(BaseModel):
    """One instrument's alerts of the day, with its move and whether the market shared it."""

    symbol: str = Field(examples=["SPY"])
    name: str | None
    simulated: bool
    kinds: list[AlertKind] = Field(
        description="The kinds of the day's alerts, the most serious first."
    )
    alert_ids: list[int]
    summary: str = Field(
        description="The most serious alert's summary, and that of any split alert."
    )
    close_return: float | None = Field(examples=[-0.059])
    surprise: float | None = Field(
        description="The day's return, in units of its forecast volatility.", examples=[-3.4]
    )
    sharing: Sharing | None = Field(description="Null with under five instruments to compare.")


class Outlook(BaseModel):
    """An instrument's forecast risk for the next trading day."""

    symbol: str = Field(examples=["SPY"])
    risk_level: RiskLevel
    previous_level: RiskLevel | None
    var_99: float = Field(examples=[0.083])
    exposure: float = Field(examples=[0.41])


class PortfolioLine(BaseModel):
    """A portfolio's signal and alerts at this close, with the briefing's text on them."""

    name: str = Field(examples=["Core"])
    kinds: list[AlertKind] = Field(description="The kinds of the portfolio's alerts on this day.")
    alert_ids: list[int]
    signal: PortfolioSignal | None = Field(description="Null if it has none for this close.")
    text: str


class SettledWarning(BaseModel):
    """A warning that was raised during trading, and how its day ended."""

    symbol: str = Field(description="The instrument's symbol, or portfolio:NAME.", examples=["SPY"])
    alert_id: int
    warned_at: dt.datetime
    text: str = Field(examples=["SPY was warned of at 10:42 New York, and ended as a large loss."])


class DataProblem(BaseModel):
    """A problem with the day's data, and the instruments that have it."""

    symbols: list[str]
    text: str


class Briefing(BaseModel):
    """The report on one calendar's close: what happened, and what is at risk the next day."""

    calendar: str = Field(examples=["XNYS"])
    date: dt.date = Field(examples=["2025-04-04"])
    effective_date: dt.date = Field(description="The next trading day.", examples=["2025-04-07"])
    stale: bool = Field(
        description="Whether effective_date has closed, so that the forecasts are old."
    )
    simulated: bool = Field(description="Whether any of the instruments is simulated.")
    instruments: int = Field(
        description="The number of instruments covered: judged, not evaluated or still awaited.",
        examples=[53],
    )
    judged: int = Field(examples=[52])
    losses_only: int = Field(
        description="The number of instruments that were too thin or too new to judge, but were "
        "checked for a large loss."
    )
    awaited: list[str] = Field(description="The symbols that have no verdict for the day yet.")
    complete: bool = Field(
        description="No instrument is awaited or lacks bars that may yet come, and each portfolio "
        "has its signal."
    )
    median_return: float | None = Field(
        description="The median instrument's return from the last close.", examples=[-0.041]
    )
    findings: list[Finding] = Field(
        description="Instruments with alerts: first those that moved alone, and then by the size "
        "of the surprise."
    )
    risk_levels: dict[RiskLevel, int] = Field(
        description="How many instruments are at each risk level."
    )
    risk_rose: list[Outlook]
    risk_fell: list[Outlook]
    most_at_risk: list[Outlook] = Field(description="The five largest values at risk.")
    data_problems: list[DataProblem]
    title: str = ""
    headline: str = Field("", description="The close in a sentence or two.")
    summary: str = Field("", description="The whole briefing as plain text, as an email has it.")
    follow_up: bool = Field(
        False, description="Whether this message replaces an earlier briefing of the same close."
    )
    in_doubt: list[str] = Field(
        [],
        description="The symbols whose return is not known, or that were locked at the exchange's "
        "price limit.",
    )
    portfolios: list[PortfolioLine] = Field(
        [], description="The calendar's portfolios, those with alerts first."
    )
    warnings: list[SettledWarning] = Field([], description="How each warned day ended.")
