"""A small market, and the truth about it. Nothing here uses the product's own logic."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np

from tests.support.broker import Account
from tests.support.market import calendar
from tests.support.plain_risk import PlainRisk

FIRST_CLOSE = dt.date(2025, 9, 15)
DAYS_BEFORE, DAYS_AFTER = 25, 12
VENDORS = {"XNYS": ("alpaca", "yahoo"), "XSHG": ("tencent", "sina")}
_DAILY_MOVE = 0.008
_CRASH = 0.07  # so far past any threshold that no mishap excuses silence
_RALLY = 0.01  # beyond any ordinary gap, and enough to hide a payout
# The second fund of a calendar follows the first, and the third does the opposite.
_FOLLOWS_THE_FIRST = {1: 1, 2: -1}


@dataclass(eq=False)
class Fund:
    symbol: str
    calendar: str
    first_provider: str
    bars: dict = field(default_factory=dict)  # by date: rows of start, OHLC and volume
    actions: list = field(default_factory=list)  # (date, kind, value)
    moves: dict = field(default_factory=dict)  # by date: the net gap, then each bar's, in logs

    ticker: str = ""  # what vendors and the service call it now. The tests keep to `symbol`
    renamed_on: dt.date = dt.date.min  # vendors list actions up to this day under `symbol` only

    def __post_init__(self):
        self.ticker = self.symbol

    @property
    def actions_hidden_by_a_rally(self):
        """Payouts and small splits that came with a large gap up, so that no drop shows them."""
        return [
            (day, kind, value)
            for day, kind, value in self.actions
            if self.moves[day][0] > _RALLY and (kind != "split" or 1 < value < 1.5)
        ]

    @property
    def crashes(self):
        return [day for day, moves in self.moves.items() if moves.sum() < -_CRASH]


class Market:
    def __init__(self, seed, closes, funds_per_vendor, calendars=VENDORS, eventfulness=1):
        """`eventfulness` multiplies the chances of large moves, splits and payouts."""
        self._rng = rng = np.random.default_rng([seed, 0])
        self._eventfulness = eventfulness
        self.last_day = calendar().day(calendar().index_of(FIRST_CLOSE) + closes)
        self.funds, self.closes, self.surprise_holidays, self.risk = [], {}, {}, {}
        for name in calendars:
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
                fund = Fund(symbol, name, VENDORS[name][number % 2])
                self._move(fund, sessions, eventful, shared, _FOLLOWS_THE_FIRST.get(number))
                self._trade(fund, sessions, eventful)
                self.funds.append(fund)
            bars = {fund.symbol: fund.bars for fund in self.funds_on(name)}
            self.risk[name] = PlainRisk(bars, self._actions(name))

    def with_first_symbols(self, text):
        """The text with each renamed fund under the symbol that it began with."""
        for fund in self.funds:
            text = text.replace(fund.ticker, fund.symbol)
        return text

    def funds_on(self, name):
        return [fund for fund in self.funds if fund.calendar == name]

    def trading_days(self, name):
        return [day for day in self.closes[name] if day not in self.surprise_holidays[name]]

    def open_account(self, name):
        closes = {
            fund.symbol: {day: rows[-1, 4] for day, rows in fund.bars.items()}
            for fund in self.funds_on(name)
        }
        return Account(closes, self._actions(name))

    def _actions(self, name):
        return {fund.symbol: fund.actions for fund in self.funds_on(name)}

    def _move(self, fund, sessions, eventful, shared, follows):
        rng = self._rng
        for day in self.trading_days(fund.calendar):
            eve_move = next(reversed(fund.moves.values()), np.zeros(1)).sum()
            bars = sessions.bar_counts[sessions.index_of(day)]
            gap, drift = rng.uniform(-0.4, 0.4) * _DAILY_MOVE, rng.uniform(-1, 1) * _DAILY_MOVE
            if day in eventful and not follows and (large := self._large_move(day in shared)):
                gap, drift = (large, drift) if rng.random() < 0.4 else (gap, large)
            elif eve_move > _CRASH and day in eventful and not follows and rng.random() < 0.4:
                gap = -rng.uniform(0.9, 1) * eve_move  # a rally that is given back overnight
            steps = rng.normal(0, _DAILY_MOVE / np.sqrt(bars), bars)
            fund.moves[day] = np.append(gap, steps - steps.mean() + drift / bars)
            if follows:
                first = self.funds_on(fund.calendar)[0]
                fund.moves[day] = follows * first.moves[day] + 0.1 * fund.moves[day]

    def _large_move(self, is_shared_crash):
        """A crash, a rally, a fall on either side of the loss threshold, or 0."""
        rng, luck = self._rng, self._rng.random() / self._eventfulness
        if luck < (0.7 if is_shared_crash else 0.02):
            return -rng.uniform(0.08, 0.13)
        if luck < 0.035:
            return rng.uniform(0.08, 0.13)
        return -rng.uniform(0.015, 0.032) if luck < 0.085 else 0

    def _trade(self, fund, sessions, eventful):
        rng = self._rng
        price = rng.uniform(20, 200)
        for day, moves in fund.moves.items():
            luck = rng.random() / self._eventfulness if day in eventful else 1
            if luck < 0.015:
                fund.actions.append((day, "split", float(rng.choice([2, 0.25, 1.25, 1.14539]))))
                price /= fund.actions[-1][2]
            elif luck < 0.04:
                cash = round(price * rng.choice([0.004, 0.04]), 4)
                fund.actions.append((day, "distribution", cash))
                price -= cash
            starts = sessions.bar_starts(sessions.index_of(day))
            fund.bars[day] = _session(starts, price * np.exp(moves.cumsum()), rng)
            price = fund.bars[day][-1, 4]


def _session(starts, path, rng):
    opens, closes = path[:-1], path[1:]
    wicks = rng.uniform(0.1, 0.6, (2, len(starts))) * _DAILY_MOVE / np.sqrt(len(starts))
    highs = np.maximum(opens, closes) * np.exp(wicks[0])
    lows = np.minimum(opens, closes) / np.exp(wicks[1])
    return np.column_stack([starts, opens, highs, lows, closes, np.full(len(starts), 5000)])
