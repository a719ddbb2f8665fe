"""A small market, and the truth about it. Nothing here uses the product's own logic."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np

from tests.support.market import calendar

FIRST_CLOSE = dt.date(2025, 9, 15)
DAYS_BEFORE, DAYS_AFTER = 25, 12
VENDORS = {"XNYS": ("alpaca", "yahoo"), "XSHG": ("tencent", "sina")}
_DAILY_MOVE = 0.008


@dataclass(eq=False)
class Fund:
    symbol: str
    calendar: str
    first_provider: str
    bars: dict = field(
        default_factory=dict
    )  # by date: rows of start, open, high, low, close, volume
    crashes: list = field(default_factory=list)
    actions: list = field(default_factory=list)  # (date, kind, value)


class Market:
    def __init__(self, seed, closes, funds_per_vendor):
        rng = np.random.default_rng([seed, 0])
        self.last_day = calendar().day(calendar().index_of(FIRST_CLOSE) + closes)
        self.funds, self.closes, self.surprise_holidays = [], {}, {}
        for name, vendors in VENDORS.items():
            sessions = calendar(name)
            first, last = sessions.index_of(FIRST_CLOSE), sessions.index_through(self.last_day)
            self.closes[name] = {
                sessions.day(k): sessions.close(k)
                for k in range(first - DAYS_BEFORE, last + DAYS_AFTER)
            }
            eventful = [sessions.day(k) for k in range(first, last)]
            self.surprise_holidays[name] = [day for day in eventful[2:] if rng.random() < 0.01]
            eventful = [day for day in eventful if day not in self.surprise_holidays[name]]
            shared = [day for day in eventful if rng.random() < 0.03]
            for number in range(2 * funds_per_vendor):
                symbol = f"US{number}" if name == "XNYS" else f"5100{number:02}"
                fund = Fund(symbol, name, vendors[number % 2])
                fund.crashes = [
                    day for day in eventful if rng.random() < (0.7 if day in shared else 0.02)
                ]
                self._trade(fund, sessions, eventful, rng)
                self.funds.append(fund)

    def trading_days(self, name):
        return [day for day in self.closes[name] if day not in self.surprise_holidays[name]]

    def _trade(self, fund, sessions, eventful, rng):
        price = rng.uniform(20, 200)
        for day in self.trading_days(fund.calendar):
            luck = rng.random() if day in eventful else 1
            if luck < 0.015:
                fund.actions.append((day, "split", float(rng.choice([2, 0.25, 1.25, 1.14539]))))
                price /= fund.actions[-1][2]
            elif luck < 0.04:
                fund.actions.append(
                    (day, "distribution", round(price * rng.choice([0.004, 0.04]), 4))
                )
                price -= fund.actions[-1][2]
            starts = sessions.bar_starts(sessions.index_of(day))
            gap, drift = rng.uniform(-0.4, 0.4) * _DAILY_MOVE, rng.uniform(-1, 1) * _DAILY_MOVE
            if day in fund.crashes:
                fall = -rng.uniform(0.08, 0.13)
                gap, drift = (fall, drift) if rng.random() < 0.4 else (gap, fall)
            fund.bars[day] = _session(starts, price * np.exp(gap), drift, rng)
            price = fund.bars[day][-1, 4]


def _session(starts, opening, drift, rng):
    size = _DAILY_MOVE / np.sqrt(len(starts))
    steps = rng.normal(0, size, len(starts))
    path = opening * np.exp(np.append(0, steps - steps.mean() + drift / len(starts)).cumsum())
    opens, closes = path[:-1], path[1:]
    above, below = np.exp(rng.uniform(0.1, 0.6, (2, len(starts))) * size)
    highs, lows = np.maximum(opens, closes) * above, np.minimum(opens, closes) / below
    return np.column_stack([starts, opens, highs, lows, closes, np.full(len(starts), 5000)])
