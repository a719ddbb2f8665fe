"""Someone who runs the service, and now and then changes something."""

import datetime as dt
import random

import numpy as np

from tests.simulation.market import VENDORS

# Of a calendar's funds, the first are traded by symbol, and only the last are in no portfolio.
TRADED_FUNDS, HELD_FUNDS = 4, 10
_ALPACA_OWES_ACTIONS = {("alpaca", "late action"), ("alpaca", "without actions")}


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
        self._mishaps, self._last_seen = mishaps, world.now
        self._misquotes = [mishap for mishap in mishaps if mishap.kind == "misquoted"]
        self.providers = {fund.symbol: fund.first_provider for fund in market.funds}
        self.muted_until, self.retired_at = {}, {}
        self._to_take_back = []
        self._tied_to_alpaca = set()  # renamed funds with an action that only Alpaca can still give
        self._holidays = [
            (name, day) for name, days in market.surprise_holidays.items() for day in days
        ]

    def maybe_act(self):
        rng, now = self._rng, self._world.now
        self._maybe_remove_as_late_bars_come()
        self._maybe_rename_after_an_action()
        if self._has_just_begun("backfilling"):
            self._start_backfill()
        self._last_seen = now
        watched = [fund for fund in self._market.funds if fund.symbol not in self.retired_at]
        fund = rng.choice(watched)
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

    def _has_just_begun(self, kind):
        now = self._world.now
        return any(m.kind == kind and self._last_seen < m.begins <= now for m in self._mishaps)

    def _start_backfill(self):
        """Has every day of every fund judged again, as an upgrade does. No result changes."""
        tickers = [fund.ticker for fund in self._market.funds if fund.symbol not in self.retired_at]
        self._run("set", *tickers, "-p", f"target_volatility={self._rng.uniform(0.01, 0.02):.4f}")

    def _maybe_remove_as_late_bars_come(self):
        now = self._world.now
        has_come = any(m.kind == "late" and self._last_seen < m.ends <= now for m in self._mishaps)
        unheld = [fund for name in VENDORS for fund in self._market.funds_on(name)[HELD_FUNDS:]]
        unheld = [fund for fund in unheld if fund.symbol not in self.retired_at]
        if has_come and unheld and self._rng.random() < 0.3:
            fund = self._rng.choice(unheld)
            self.retired_at[fund.symbol] = now
            self._to_take_back = [entry for entry in self._to_take_back if entry[0] is not fund]
            self._run("remove", fund.ticker)

    def _maybe_rename_after_an_action(self):
        """Renames a fund after an action, which its vendor then lists under the old ticker only.

        Only Alpaca can be asked about the old ticker. With Yahoo, the service must have the action.
        """
        now, week = self._world.now, dt.timedelta(days=7)
        for fund in self._market.funds_on("XNYS")[TRADED_FUNDS:]:
            has_acted = any(now.date() - week < day < now.date() for day, _, _ in fund.actions)
            is_new = fund.ticker == fund.symbol and fund.symbol not in self.retired_at
            troubles = {
                (mishap.who, mishap.kind)
                for mishap in self._mishaps
                if mishap.who in (self.providers[fund.symbol], "service")
                and mishap.begins < now < self._caught_up_after(mishap, fund)
                and fund.symbol in (mishap.funds or [fund.symbol])
            }
            is_due = has_acted and is_new and now.hour == 12 and troubles <= _ALPACA_OWES_ACTIONS
            if is_due and (troubles or self._has_every_action(fund)):
                fund.ticker = f"NEW{fund.symbol}X"
                fund.renamed_on = now.date() - dt.timedelta(days=1)
                self._run("rename", fund.symbol, fund.ticker)
                if troubles:
                    self._tied_to_alpaca.add(fund.symbol)

    def _has_every_action(self, fund):
        stored = self._world.sql(
            "SELECT date FROM corporate_actions JOIN instruments ON id = instrument_id "
            f"WHERE symbol = '{fund.ticker}'"
        )
        past = {str(day) for day, _, _ in fund.actions if day < self._world.now.date()}
        return past <= {str(day) for (day,) in stored}

    def _caught_up_after(self, mishap, fund):
        """That a vendor has listed or withdrawn an action is seen only with the next close."""
        ends = mishap.ends
        if mishap.kind in ("late action", "wrong action"):
            closes = self._market.closes[fund.calendar].values()
            ends = min((close for close in closes if close > ends), default=ends)
        return ends + dt.timedelta(days=1)

    def has_closure_to_enter(self, calendar):
        today = self._world.now.date() + dt.timedelta(days=1)
        return any(name == calendar and day <= today for name, day in self._holidays)

    def tidy_up(self, *_):
        """Enters the closures that have happened, and takes back what was entered wrongly."""
        today = self._world.now.date()
        for name, day in [(name, day) for name, day in self._holidays if day < today]:
            self._run("holidays", "add", name, day)
            self._holidays.remove((name, day))
        while self._to_take_back:
            fund, day = self._to_take_back.pop()
            self._run("actions", "remove", fund.ticker, day, "--kind", "split")

    def _import(self, fund, closed):
        days = closed[-self._rng.choice([1, 4, 30]) :]
        self._note(f"operator: imports {fund.symbol} from {days[0]}")
        self._world.load(as_file(fund.bars, days), fund.ticker, stamp="start")

    def _change_provider(self, fund, closed):
        # Only a vendor corrects its own bars, so a misquote would outlast it: see docs/data.md.
        if fund.symbol in self._tied_to_alpaca or any(
            misquote.funds == (fund.symbol,) and misquote.begins.date() in closed[-8:]
            for misquote in self._misquotes
        ):
            return
        (other,) = set(VENDORS[fund.calendar]) - {self.providers[fund.symbol]}
        self.providers[fund.symbol] = other
        # Tencent alone reaches back a week, and a day beyond that could not be had at all.
        fallback = ["--fallback", "sina"] * (other == "tencent")
        self._run("set", fund.ticker, "--provider", other, *fallback)

    def _mute(self, fund, _closed):
        self.muted_until[fund.symbol] = self._world.now.date() + dt.timedelta(days=3)
        self._run("set", fund.ticker, "--mute-until", self.muted_until[fund.symbol])

    def _retire(self, fund, _closed):
        self.retired_at[fund.symbol] = self._world.now
        self._run("retire", fund.ticker)

    def _correct(self, fund, closed):
        recent = [action for action in fund.actions if action[0] in closed[-5:]]
        for day, kind, value in recent:
            self._run("actions", kind, fund.ticker, day, value)
        if not recent and (fund, closed[-1]) not in self._to_take_back:
            self._run("actions", "split", fund.ticker, closed[-1], "5:1")
            self._to_take_back.append((fund, closed[-1]))

    def _run(self, *arguments):
        self._note(f"operator: {' '.join(map(str, arguments))}")
        self._world.run(*arguments)
