"""On real bars, no one jump or wrong action spoils what comes after it."""

import datetime as dt
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.bars.rows import CLOSE, FIELDS, unpack
from app.markets.parameters import Parameters
from app.prices.actions import Action
from app.prices.days import Day
from app.prices.returns import DAYS_NEEDED, Prices
from app.scans.assessing import add_forecast, add_returns_and_loss_alert
from app.scans.verdict import Verdict
from tests.support.market import calendar

SERIES = dict.fromkeys(["SPY", "TQQQ", "SOXL", "SPXL", "FAS"], "XNYS") | {"SSEC": "XSHG"}
LATER = 120  # days, after which the fault has left the window


@cache
def real_days(folder, symbol):
    frame, sessions = pd.read_csv(folder / f"{symbol}_5min.csv.gz"), calendar(SERIES[symbol])
    times = pd.to_datetime(frame.iloc[:, 0], utc=True).dt.as_unit("s").astype("int64").to_numpy()
    indexes, slots = sessions.locate(times)
    values, days, last = frame[list(FIELDS)].to_numpy(), [], None
    for index in np.unique(indexes).tolist():
        own = (indexes == index) & (slots >= 0)
        grid = np.full((sessions.bar_counts[index], len(FIELDS)), np.nan)
        grid[slots[own]] = values[own]
        since_last, last = index - (last or index - 1), index
        days.append(Day(sessions.day(index), sessions.hours(index), grid.tobytes(), since_last))
    return days


def rescaled(days, since, factor):
    scale = [factor] * 4 + [1]
    return days[:since] + [
        day._replace(packed=(unpack(day.packed) * scale).tobytes()) for day in days[since:]
    ]


def verdict_on(days, position):
    prices, day = Prices(days[: position + 1]), days[position].date
    verdict = Verdict(
        date=day,
        status="normal",
        effective_date=day,
        expires_at=dt.datetime.max.replace(tzinfo=dt.UTC),
        provisional=False,
        fingerprint="",
    )
    add_returns_and_loss_alert(verdict, prices, position, None)
    add_forecast(verdict, prices, position, Parameters())
    return verdict


def with_fault(days, at, kind, size):
    """`size` is a factor on the prices, or what the wrong action claims to be one."""
    if kind == "jump":
        return rescaled(days, at, size)
    last_close = np.nanmax(unpack(days[at - 1].packed)[:, CLOSE])
    value = size if kind == "split" else last_close * min(size, 1 / size)
    wrong = days[at]._replace(actions=(Action(date=days[at].date, kind=kind, value=value),))
    return [*days[:at], wrong, *days[at + 1 :]]


def effects(days, start, kind, size, wait):
    """How far var_99 is off ten days on, and whether a fall `wait` days on alerts.

    None if the change is too small to be a jump, and so is a move like any other.
    """
    clean, at = days[start : start + DAYS_NEEDED + LATER + 1], DAYS_NEEDED
    spoiled = with_fault(clean, at, kind, size)
    if kind == "jump" and not verdict_on(spoiled, at).suspected_split:
        return None
    off = verdict_on(spoiled, at + 10).var_99 / verdict_on(clean, at + 10).var_99 - 1
    that_day = verdict_on(clean, at + wait).move
    fall = math.exp(-5 * that_day.usual_volatility) / (1 + that_day.change)
    crashed = verdict_on(rescaled(spoiled, at + wait, fall), at + wait)
    # A fall that may be a split goes to all who take losses.
    return off, crashed.loss_alert or (crashed.suspected_split and crashed.move.jump < 1)


@pytest.mark.parametrize("symbol", SERIES)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    place=st.floats(0, 1),
    kind=st.sampled_from(["jump", "split", "distribution"]),
    log_size=st.floats(0.1, 4.6),
    sign=st.sampled_from([-1, 1]),
    wait=st.integers(1, LATER),
)
def test_later_falls_still_alert_and_the_forecast_recovers(
    shared, symbol, place, kind, log_size, sign, wait
):
    days = real_days(shared / "data", symbol)
    start = int(place * (len(days) - DAYS_NEEDED - LATER - 1))
    if found := effects(days, start, kind, math.exp(sign * log_size), wait):
        off, alerts = found
        assert (abs(off) < 0.2, alerts) == (True, True), off
