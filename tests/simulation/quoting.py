"""The days that are watched live, their true paths, and the quotes that vendors give of them."""

import datetime as dt
import random
from types import SimpleNamespace

import numpy as np

from tests.simulation.market import VENDORS
from tests.simulation.mishaps import START, Mishap
from tests.support import quotes

POLL = dt.timedelta(minutes=30)  # the service polls each minute, which would take too long here
_OF_A_VENDOR = ("no quotes", "throttled quotes", "frozen quotes", "delayed quotes")
_OF_A_FUND = ("bad print", "zero price", "frozen quotes", "yesterday's quote")


class Quoting:
    def __init__(self, seed, market, heals_at, clock):
        self._market, self._clock, rng = market, clock, random.Random(f"quotes {seed}")
        self.polls, self.mishaps = {}, []  # the moments, by calendar and day
        for name in VENDORS:
            funds = market.funds_on(name)
            for day in market.trading_days(name):
                has_fall = any(fund.moves[day].cumsum().min() < -0.025 for fund in funds)
                is_chosen = rng.random() < (0.25 if has_fall else 0.03)
                if is_chosen and START < market.closes[name][day] < heals_at:
                    starts = funds[0].bars[day][::6, 0]
                    self.polls[name, day] = [_moment(start + 360) for start in starts]
                    self._add_mishaps(rng, name, funds, self.polls[name, day])

    def true_change(self, fund, day, moment):
        """From the last close to the end of the last whole bar, net of actions."""
        return float(np.expm1(fund.moves[day][: 1 + _bars_ended(fund, day, moment)].sum()))

    def trouble(self, moment, who, symbol):
        return {
            mishap.kind: mishap
            for mishap in self.mishaps
            if mishap.who in who
            and mishap.begins <= moment < mishap.ends
            and symbol in (mishap.funds or [symbol])
        }

    def reply(self, vendor, tickers):
        now = self.trouble(self._clock(), [vendor], None)
        if "no quotes" in now or "throttled quotes" in now:
            return (503 if "no quotes" in now else 429), ""
        funds = {fund.ticker: fund for fund in self._market.funds}
        return quotes.REPLIES[vendor]({t: self._trade(vendor, funds[t]) for t in tickers})

    def yahoo(self, tickers, _timeout):
        reply = self.reply("yahoo", tickers)
        status = reply[0] if isinstance(reply, tuple) else 200
        return SimpleNamespace(status_code=status, headers={}, json=lambda: reply)

    def _trade(self, vendor, fund):
        moment, days = self._clock(), list(fund.bars)
        day, trouble = moment.date(), self.trouble(moment, [vendor], fund.symbol)
        moment = trouble["frozen quotes"].begins if "frozen quotes" in trouble else moment
        moment -= dt.timedelta(minutes=15 * ("delayed quotes" in trouble))
        if "yesterday's quote" in trouble or not _bars_ended(fund, day, moment):
            day = days[days.index(day) - 1]
        rows = fund.bars[day][: _bars_ended(fund, day, moment)]
        price = rows[-1, 4] * (0.7 if "bad print" in trouble else "zero price" not in trouble)
        figures = [price, rows[0, 1], rows[:, 2].max(), rows[:, 3].min(), rows[:, 5].sum()]
        return quotes.Trade(_moment(rows[-1, 0] + 299), *map(float, figures))

    def _add_mishaps(self, rng, name, funds, polls):
        for vendor in VENDORS[name]:
            if rng.random() < 0.5:
                begins = rng.choice(polls)
                ends = min(begins + rng.choice([1, 3, 13]) * POLL, polls[-1] + POLL)
                self.mishaps.append(Mishap(rng.choice(_OF_A_VENDOR), vendor, (), begins, ends))
        for fund in rng.sample(funds[:4], 2) + rng.sample(funds[4:], 2):
            kind, begins = rng.choice(_OF_A_FUND), rng.choice(polls)
            ends = begins + POLL * (1 if kind == "bad print" else rng.choice([1, 3, 13]))
            ends = min(ends, polls[-1] + POLL)
            self.mishaps.append(Mishap(kind, fund.first_provider, (fund.symbol,), begins, ends))


def _bars_ended(fund, day, moment):
    return int((fund.bars[day][:, 0] + 300 <= moment.timestamp()).sum())


def _moment(epoch):
    return dt.datetime.fromtimestamp(epoch, dt.UTC)
