"""Someone who runs the service, and now and then changes something."""

import datetime as dt
import random

import numpy as np

from tests.simulation.market import VENDORS


def as_file(bars, days):
    rows = np.concatenate([bars[day] for day in days]).tolist()
    lines = [",".join([str(int(start)), *map(repr, rest)]) for start, *rest in rows]
    return "\n".join(["timestamp,open,high,low,close,volume", *lines]).encode()


class Operator:
    def __init__(self, seed, market, mishaps, world, note):
        self._rng, self._market, self._world, self._note = (
            random.Random(f"operator {seed}"),
            market,
            world,
            note,
        )
        self._misquotes = [one for one in mishaps if one.kind == "misquoted"]
        self.providers = {fund.symbol: fund.first_provider for fund in market.funds}
        self.muted_until, self.retired_at = {}, {}
        self._to_take_back = []
        self._holidays = [
            (name, day) for name, days in market.surprise_holidays.items() for day in days
        ]

    def maybe_act(self):
        rng, now = self._rng, self._world.now
        fund = rng.choice([one for one in self._market.funds if one.symbol not in self.retired_at])
        closed = [day for day in fund.bars if self._market.closes[fund.calendar][day] <= now]
        act = rng.choices(
            [
                None,
                self._import,
                self._change_provider,
                self._mute,
                self._retire,
                self._correct,
                self.tidy_up,
            ],
            [200, 4, 3, 1, 0.3, 3, 15],
        )[0]
        if act:
            act(fund, closed)

    def has_closure_to_enter(self, calendar):
        today = self._world.now.date() + dt.timedelta(days=1)
        return any(name == calendar and day <= today for name, day in self._holidays)

    def tidy_up(self, *_):
        """Enters the closures that have happened, and takes back what was entered wrongly."""
        for name, day in [one for one in self._holidays if one[1] < self._world.now.date()]:
            self._run("holidays", "add", name, day)
            self._holidays.remove((name, day))
        while self._to_take_back:
            self._run("actions", "remove", *self._to_take_back.pop())

    def _import(self, fund, closed):
        days = closed[-self._rng.choice([1, 4, 30]) :]
        self._note(f"operator: imports {fund.symbol} from {days[0]}")
        self._world.load(as_file(fund.bars, days), fund.symbol, stamp="start")

    def _change_provider(self, fund, closed):
        # Only a vendor corrects its own bars, so a misquote would outlast it: see docs/data.md.
        if any(
            one.funds == (fund.symbol,) and one.begins.date() in closed[-8:]
            for one in self._misquotes
        ):
            return
        (other,) = set(VENDORS[fund.calendar]) - {self.providers[fund.symbol]}
        self.providers[fund.symbol] = other
        # Tencent alone reaches back a week, and a day beyond that could not be had at all.
        fallback = ["--fallback", "sina"] * (other == "tencent")
        self._run("set", fund.symbol, "--provider", other, *fallback)

    def _mute(self, fund, _closed):
        self.muted_until[fund.symbol] = self._world.now.date() + dt.timedelta(days=3)
        self._run("set", fund.symbol, "--mute-until", self.muted_until[fund.symbol])

    def _retire(self, fund, _closed):
        self.retired_at[fund.symbol] = self._world.now
        self._run("retire", fund.symbol)

    def _correct(self, fund, closed):
        recent = [action for action in fund.actions if action[0] in closed[-5:]]
        for day, kind, value in recent:
            self._run("actions", kind, fund.symbol, day, value)
        if not recent and (fund.symbol, closed[-1], "--kind", "split") not in self._to_take_back:
            self._run("actions", "split", fund.symbol, closed[-1], "5:1")
            self._to_take_back.append((fund.symbol, closed[-1], "--kind", "split"))

    def _run(self, *arguments):
        self._note(f"operator: {' '.join(map(str, arguments))}")
        self._world.run(*arguments)
