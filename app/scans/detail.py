"""Gathers one instrument's day for display: its prices, their usual range, and its verdicts."""

import datetime as dt

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.bars.days import StoredDay, days_between
from app.bars.rows import CLOSE, HIGH, LOW, open_and_close, unpack
from app.core.errors import NotFound
from app.markets.calendar import Calendar, bar_minutes, clock_time
from app.markets.instruments import Instrument
from app.markets.parameters import Parameters
from app.prices.days import Day
from app.scans.curves import day_curves, shared_minutes
from app.scans.tables import verdicts
from app.scans.verdict import Explanation, Verdict, rarity_text
from detector.checks import Floats

_BAND_QUANTILES = np.array([0.05, 0.5, 0.95])
_REVISIONS = (
    verdicts.select()
    .where(
        verdicts.c.instrument_id == sa.bindparam("instrument"),
        verdicts.c.date == sa.bindparam("day"),
    )
    .order_by(verdicts.c.revision.desc())
)


class Revision(Verdict):
    """One version of a day's verdict. A day gets a new version when its data or settings change."""

    revision: int = Field(examples=[1])
    created_at: dt.datetime
    superseded_at: dt.datetime | None
    rarity_text: str | None = Field(examples=["3rd of 120"])
    code_version: str = Field(examples=["1.0.0"])
    parameters: Parameters


class Curve(BaseModel):
    """The day's bar highs and lows, divided by its opening price. Null marks a missing bar."""

    open: float = Field(description="The price that the curve is divided by.")
    times: list[str] = Field(
        description="Bar starts, exchange time.", examples=[["09:30", "09:35"]]
    )
    low: list[float | None]
    high: list[float | None]


class Quantiles(BaseModel):
    """The 5th, 50th and 95th percentiles of normal days' values at each time of day."""

    lower: list[float]
    median: list[float]
    upper: list[float]


class NormalBand(BaseModel):
    """The range in which normal days' prices and bar ranges lay, at each time of day."""

    reference_days: int
    times: list[str]
    center: Quantiles = Field(description="Of (high + low) / 2, over the open.")
    range: Quantiles = Field(description="Of high - low, over the open.")


class DayDetail(BaseModel):
    """The verdict, explanation, price curve and earlier revisions of one instrument's day."""

    symbol: str = Field(examples=["SPY"])
    date: dt.date
    timezone: str = Field(examples=["America/New_York"])
    source: str | None
    verdict: Revision | None = Field(description="Null until the day has been scanned.")
    explanation: Explanation | None
    curve: Curve | None
    normal_band: NormalBand | None
    revisions: list[Revision] = Field(description="Newest first.")


def day_detail(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, day: dt.date
) -> DayDetail:
    """Return the verdict, curve and revisions of an instrument's day.

    Raises `NotFound` if the day has no bars and has never had a verdict.
    """
    rows = connection.execute(_REVISIONS, {"instrument": instrument.id, "day": day}).all()
    revisions = [
        Revision(
            **row._mapping, rarity_text=row.rarity and rarity_text(row.rarity, row.window_days)
        )
        for row in rows
    ]
    verdict = next((revision for revision in revisions if revision.superseded_at is None), None)
    explanation = verdict.explanation if verdict else None
    reference = explanation.reference_days(day) if explanation else []
    stored_days = days_between(connection, instrument, min(reference, default=day), day)
    days = {stored.date: _as_calendar_day(stored, calendar) for stored in stored_days}
    today = days.get(day)
    if today is None and not revisions:
        trading = calendar.index_of(day) is not None
        why = "has no bars" if trading else f"does not trade ({calendar.name} is closed)"
        raise NotFound(f"{instrument.symbol} {why} on {day}.")
    usual = [other for date in reference if (other := days.get(date))]
    return DayDetail(
        symbol=instrument.symbol,
        date=day,
        timezone=calendar.zone.key,
        source=stored_days[-1].source if today else None,
        verdict=verdict,
        explanation=explanation,
        curve=_curve(today) if today else None,
        normal_band=_band(today, usual, verdict.parameters)
        if today and usual and verdict
        else None,
        revisions=revisions,
    )


def _as_calendar_day(stored: StoredDay, calendar: Calendar) -> Day | None:
    """Return a stored day's bars together with the trading hours that the calendar gives it.

    Return None if it is no trading day, has no bars, or was stored for hours of another length.
    """
    index = calendar.index_of(stored.date)
    if (
        index is None
        or not stored.bar_count
        or len(unpack(stored.packed)) != calendar.bar_counts[index]
    ):
        return None  # the calendar has changed, and the next scan will repack the day
    return Day(stored.date, calendar.hours(index), stored.packed)


def _curve(day: Day) -> Curve:
    grid = unpack(day.packed)
    opening = open_and_close(grid).open
    absent = np.isnan(grid[:, CLOSE]).tolist()
    low, high = (
        [
            None if gone else value
            for gone, value in zip(absent, (grid[:, side] / opening).round(7).tolist(), strict=True)
        ]
        for side in (LOW, HIGH)
    )
    times = [clock_time(minute) for minute in bar_minutes(day.hours).tolist()]
    return Curve(open=opening, times=times, low=low, high=high)


def _band(today: Day, usual: list[Day], parameters: Parameters) -> NormalBand:
    """Return the 5th, 50th and 95th percentiles of the `usual` days' prices and bar ranges.

    They are given for each time of day that those days share with `today`.
    """
    minutes = shared_minutes({day.hours for day in [today, *usual]})
    # Ticks are not read from the prices here: a zero range is drawn as zero.
    curves = day_curves(usual, minutes, parameters.tick_size or 0.0)
    return NormalBand(
        reference_days=len(usual),
        times=[clock_time(minute) for minute in minutes.tolist()],
        center=_quantiles(curves.center),
        range=_quantiles(2 * curves.radius),
    )


def _quantiles(values: Floats) -> Quantiles:
    ranks = np.round(_BAND_QUANTILES * (len(values) - 1)).astype(int)
    lower, median, upper = np.sort(values, axis=0)[ranks].round(7).tolist()
    return Quantiles(lower=lower, median=median, upper=upper)
