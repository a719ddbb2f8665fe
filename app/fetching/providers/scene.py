"""Defines the demo's made-up funds and portfolios, and adds scripted events to their bars.

An event is a sell-off, a flash crash or a split on the last closed day, a fall in the day in
progress, or thin trading throughout.
"""

import datetime as dt
import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN, VOLUME, Rows
from app.markets.calendar import Calendar
from detector.checks import Floats

HISTORY_DAYS = 140
_FALL_STARTS, _FLASH_STARTS = 0.55, 0.3  # as parts of the day
_FLASH = np.array([-0.008, -0.02, -0.009, -0.002])
_LEVEL = 200
_WIDER = 2.5  # bars' ranges during the fall


class Role(NamedTuple):
    """A made-up fund of the demo: how it usually trades, and any scripted event (`part`)."""

    name: str
    tags: tuple[str, ...]
    part: Literal["falls", "flashes", "is_thin", "splits", "is_falling"] | None = None
    # Its fall from the open, as a log return: on the event's day or, if `is_falling`, on the next.
    depth: float = 0.0
    calendar: str = "XNYS"
    volatility: float = 0.01  # of a usual day
    correlation: float = 0.0  # with its calendar's market


_US, _CHINA = ("equity", "us"), ("china", "equity")
CAST = {
    "SIM-US500": Role("US large companies", _US, "falls", 0.034, "XNYS", 0.008, 0.97),
    "SIM-TECH": Role("Technology", _US, "falls", 0.047, "XNYS", 0.012, 0.88),
    "SIM-BANKS": Role("Banks", _US, "falls", 0.055, "XNYS", 0.012, 0.75),
    "SIM-SMALL": Role("Small companies", _US, "falls", 0.044, "XNYS", 0.011, 0.82),
    "SIM-ENERGY": Role("Energy", _US, "falls", 0.038, "XNYS", 0.013, 0.5),
    "SIM-HEALTH": Role("Health care", _US, "falls", 0.021, "XNYS", 0.007, 0.65),
    "SIM-GROWTH": Role("Growth companies", _US, "splits", 0.0, "XNYS", 0.011, 0.8),
    "SIM-FRONTIER": Role("Frontier markets", ("equity",), "is_thin", 0.006, "XNYS", 0.008, 0.4),
    "SIM-GOLD": Role("Gold", ("commodity",), "flashes", -0.009, "XNYS", 0.007, 0.05),
    "SIM-BONDS": Role("Government bonds", ("bonds", "us"), None, -0.004, "XNYS", 0.003, -0.25),
    "SIM-CN50": Role("China's 50 largest", _CHINA, None, 0.002, "XSHG", 0.010, 0.95),
    "SIM-CN300": Role("China's 300 largest", _CHINA, None, 0.003, "XSHG", 0.011, 0.97),
    # Their market never closes, so the demo has a day in progress at any hour.
    "SIM-COIN": Role("Largest coin", ("coins",), "is_falling", 0.095, "24/7", 0.018, 0.9),
    "SIM-TOKENS": Role("Other coins", ("coins",), "is_falling", 0.041, "24/7", 0.024, 0.85),
}
HELD_FOR_DAYS = 100


class DemoPortfolio(NamedTuple):
    """A portfolio of the demo: its shares by symbol, and its risk limit on 99% value at risk."""

    shares: dict[str, int]
    risk_limit: float


PORTFOLIOS = {
    # It is within its risk limit on usual days, and over it after the scripted fall.
    "Core": DemoPortfolio(
        {"SIM-US500": 2000, "SIM-TECH": 1000, "SIM-BANKS": 500, "SIM-GOLD": 500, "SIM-BONDS": 1000},
        risk_limit=30_000,
    ),
    "Coins": DemoPortfolio({"SIM-COIN": 600, "SIM-TOKENS": 150}, risk_limit=20_000),
}


def blended(own: Rows, market: Rows, role: Role) -> Rows:
    """Return a demo fund's bars, made by mixing its `own` random walk with its `market`'s.

    Both inputs are log prices in units of a usual day's move. `role` describes the fund, and gives
    its volatility and its correlation with the market.
    """
    shares = role.correlation, math.sqrt(1 - role.correlation**2)
    parts = [
        (role.volatility * share, rows.values)
        for share, rows in zip(shares, (market, own), strict=True)
    ]
    opens, closes = (
        sum(weight * values[:, end] for weight, values in parts) for end in (OPEN, CLOSE)
    )
    # Each part's reach beyond its open and close. They are independent, so their squares add up.
    wicks = np.hypot(
        *(
            weight
            * (values[:, HIGH] - values[:, LOW] - np.abs(values[:, CLOSE] - values[:, OPEN]))
            / 2
            for weight, values in parts
        )
    )
    logs = [opens, np.maximum(opens, closes) + wicks, np.minimum(opens, closes) - wicks, closes]
    prices = (_LEVEL * np.exp(np.column_stack(logs))).round(2)
    return replace(own, values=np.column_stack([prices, own.values[:, VOLUME]]))


def staged(rows: Rows, role: Role, calendar: Calendar, scene: int) -> Rows:
    """Return a demo fund's bars with its scripted event, such as a sell-off or a split, added.

    `role` names the event, and `scene` is the calendar index of its day. Later days go on from the
    price that the event leaves. A thinly traded fund instead loses two in three bars on every day.
    """
    days, bars = calendar.locate(rows.times)
    if role.part == "is_thin":
        return rows.take((bars + days) % 3 == 0)
    values, count = rows.values.copy(), int(calendar.bar_counts[scene])
    path = _path(role, count)
    today = days == scene
    if today.any():  # cancel the day's random move, so that it ends at the scripted price
        by_chance = math.log(values[today, CLOSE][-1] / values[today, OPEN][0])
        path -= np.linspace(0, by_chance, count + 1)
    if role.part == "falls":
        falling = today & (bars >= _FALL_STARTS * count)
        margin = (_WIDER - 1) / 2 * (values[falling, HIGH] - values[falling, LOW])
        values[falling, HIGH] += margin
        values[falling, LOW] -= margin
    at_open, at_close = np.exp(path[bars[today]]), np.exp(path[bars[today] + 1])
    values[today, OPEN] *= at_open
    values[today, CLOSE] *= at_close
    values[today, HIGH] *= np.maximum(at_open, at_close)
    values[today, LOW] *= np.minimum(at_open, at_close)
    values[days > scene, : CLOSE + 1] *= np.exp(path[-1])
    return replace(rows, values=values.round(2))


def falling(rows: Rows, role: Role, calendar: Calendar, moment: dt.datetime) -> Rows:
    """Return a demo fund's bars with a scripted fall added to the day in progress at `moment`.

    By `moment`, the log price is `role.depth` below that day's open. Later bars are lowered too.
    """
    day = calendar.last_closed(moment) + 1
    days, bars = calendar.locate(rows.times)
    values, begun = rows.values.copy(), (days == day) & (rows.times <= moment.timestamp())
    if begun.any():  # cancel those bars' random move, so that they end at the scripted price
        by_chance = math.log(values[begun, CLOSE][-1] / values[begun, OPEN][0])
        steps = (bars[begun] + 1) / begun.sum()
        values[begun, :VOLUME] *= np.exp(-(role.depth + by_chance) * steps)[:, None]
        values[(days == day) & ~begun, :VOLUME] *= math.exp(-role.depth - by_chance)
    values[days > day, :VOLUME] *= math.exp(-role.depth)
    return replace(rows, values=values.round(2))


def _path(role: Role, bars: int) -> Floats:
    """Return how a demo fund's scripted event, such as a sell-off, shifts its log price in a day.

    `role` names the event, and `bars` is the day's number of bars. There are `bars` + 1 values: one
    for the open, and one for the end of each bar.
    """
    path = np.zeros(bars + 1)
    path -= role.depth * np.interp(np.linspace(0, 1, bars + 1), [_FALL_STARTS, 1], [0, 1])
    if role.part == "flashes":
        start = int(_FLASH_STARTS * bars)
        path[start : start + len(_FLASH)] = _FLASH
    elif role.part == "splits":
        path -= np.log(2)
    return path
