"""The demo's market, and what is staged in it at one close."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from app.bars.rows import CLOSE, HIGH, LOW, OPEN, Rows
from app.markets.calendar import Calendar
from detector.checks import Floats

HISTORY_DAYS = 140
_FALL_STARTS, _FLASH_STARTS = 0.55, 0.3  # as parts of the day
_FLASH = np.array([-0.012, -0.03, -0.014, -0.003])
_WIDER = 2.5  # bars' ranges during the fall


class Role(NamedTuple):
    name: str
    tags: tuple[str, ...]
    part: Literal["falls", "flashes", "is_thin", "splits"] | None = None
    depth: float = 0.0
    calendar: str = "XNYS"


CAST = {
    "SIM-US500": Role("US large companies", ("equity", "us"), "falls", 0.034),
    "SIM-TECH": Role("Technology", ("equity", "us"), "falls", 0.047),
    "SIM-BANKS": Role("Banks", ("equity", "us"), "falls", 0.055),
    "SIM-SMALL": Role("Small companies", ("equity", "us"), "falls", 0.044),
    "SIM-ENERGY": Role("Energy", ("equity", "us"), "falls", 0.038),
    "SIM-HEALTH": Role("Health care", ("equity", "us"), "falls", 0.014),
    "SIM-GROWTH": Role("Growth companies", ("equity", "us"), "splits"),
    "SIM-FRONTIER": Role("Frontier markets", ("equity",), "is_thin"),
    "SIM-GOLD": Role("Gold", ("commodity",), "flashes"),
    "SIM-BONDS": Role("Government bonds", ("bonds", "us")),
    "SIM-CN50": Role("China's 50 largest", ("china", "equity"), calendar="XSHG"),
    "SIM-CN300": Role("China's 300 largest", ("china", "equity"), calendar="XSHG"),
}
PORTFOLIO = "Core"
HELD_FOR_DAYS = 100
VALUES_HELD = {
    "SIM-US500": 400_000,
    "SIM-TECH": 200_000,
    "SIM-BANKS": 100_000,
    "SIM-GOLD": 100_000,
    "SIM-BONDS": 200_000,
}


def staged(rows: Rows, role: Role, calendar: Calendar, scene: int) -> Rows:
    """`scene` is the day's index. Later days go on from the price that it leaves."""
    days, bars = calendar.locate(rows.times)
    if role.part == "is_thin":
        return rows.take((bars + days) % 3 == 0)
    values, count = rows.values.copy(), int(calendar.bar_counts[scene])
    path = _path(role, count)
    today = days == scene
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


def _path(role: Role, bars: int) -> Floats:
    """What is added to the log price at each edge of the day's bars."""
    path = np.zeros(bars + 1)
    if role.part == "falls":
        path -= role.depth * np.interp(np.linspace(0, 1, bars + 1), [_FALL_STARTS, 1], [0, 1])
    elif role.part == "flashes":
        start = int(_FLASH_STARTS * bars)
        path[start : start + len(_FLASH)] = _FLASH
    elif role.part == "splits":
        path -= np.log(2)
    return path
