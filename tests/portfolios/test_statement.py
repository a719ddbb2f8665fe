"""Random edits and mishaps, with every figure held to the broker's statement."""

import datetime as dt
import random

import pytest

from tests.simulation.faults import WITHOUT
from tests.simulation.market import FIRST_CLOSE, Market
from tests.simulation.operating import as_file
from tests.simulation.trading import Trader
from tests.support.audit import disagreements, stored_signals

SEEDS = range(8)
CLOSES = 9
MISHAPS = ("missing", "cut short", "bad last print", "unreported", "adjusted", "wrong split")


class Desk:
    """Someone who imports each day's bars from files, and trades before or after doing so."""

    def __init__(self, world, seed):
        self.world, self.rng = world, random.Random(seed)
        self.market = Market(seed, CLOSES, 2, ["XNYS"], eventfulness=4)
        self.trader = Trader(self.rng, self.market, "XNYS", "Core", world, lambda _text: None)
        self.days = [day for day in self.market.trading_days("XNYS") if day <= self.market.last_day]
        self.repairs, self.wrong = [], []

    def run(self):
        world, eve = self.world, max(day for day in self.days if day < FIRST_CLOSE)
        world.set_time(f"{eve} 22:00")
        for holiday in self.market.surprise_holidays["XNYS"]:
            world.run("holidays", "add", "XNYS", holiday)
        for fund in self.market.funds:
            world.watch(fund.symbol, window=120, min_window=120)  # the detector plays no part
            self._load(fund, [day for day in self.days if day <= eve])
        self.trader.open(eve)
        for day in (day for day in self.days if day > eve):
            for moment, step in (("13:00", None), ("21:30", self._import), ("23:00", None)):
                world.set_time(f"{day} {moment}")
                if self.rng.random() < 0.25:
                    self.trader.act()
                if step:
                    step(day)
            self._audit()
        for repair in self.repairs:
            repair()
        self._audit(healed_through=self.days[-1])
        return self.wrong

    def _audit(self, **healed):
        self.world.tick()
        signals = stored_signals(self.world, "Core")
        found = disagreements(self.trader.account, self.market.risk["XNYS"], signals, **healed)
        self.wrong += [f"At {self.world.now:%m-%d}, {day} {text}" for day, _, text in found]

    def _import(self, day):
        for fund in self.market.funds:
            actions = [action for action in fund.actions if action[0] == day]
            is_split = any(kind == "split" for _, kind, _ in actions)
            mishap = self.rng.choice(MISHAPS) if self.rng.random() < 0.25 else None
            if is_split and self.rng.random() < 0.6:
                mishap = self.rng.choice(["unreported", "adjusted"])
            self._deliver(fund, day, mishap, actions if is_split else [])
            for _, kind, value in actions:
                entry = ("actions", kind, fund.symbol, day, value)
                if mishap == "unreported" and is_split and abs(value - 1) > 0.2:
                    self.repairs.append(lambda entry=entry: self.world.run(*entry))
                else:
                    self.world.run(*entry)

    def _deliver(self, fund, day, mishap, splits):
        rows, world = fund.bars[day].copy(), self.world
        if mishap == "adjusted" and splits and not self.repairs:
            earlier = [other for other in self.days if other <= day]
            return self._load(fund, earlier, adjusted_through=day)
        if mishap == "wrong split" and not splits and day < self.days[-1]:
            world.run("actions", "split", fund.symbol, day, "5:1")
            take_back = ("actions", "remove", fund.symbol, day, "--kind", "split")
            self.repairs.append(lambda: world.run(*take_back))
        if mishap == "bad last print":
            rows[-1, 4] *= self.rng.choice([0.04, 0.5, 0.8, 2])
            rows[-1, 2:4] = rows[-1, 1:5].max(), rows[-1, 1:5].min()
        rows = {"missing": rows[:0], "cut short": rows[:30]}.get(mishap, rows)
        if mishap in ("missing", "cut short", "bad last print"):
            self.repairs.append(lambda: self._load(fund, [day]))
        if len(rows):
            world.load(as_file({day: rows}, [day]), fund.symbol, stamp="start")
        return None

    def _load(self, fund, days, adjusted_through=dt.date.min):
        bars = {day: fund.bars[day].copy() for day in days}
        factor = self.trader.account.split_factor
        for day in (day for day in days if day < adjusted_through):
            bars[day][:, 1:5] *= factor(fund.symbol, day) / factor(fund.symbol, adjusted_through)
        self.world.load(as_file(bars, days), fund.symbol, stamp="start")


@pytest.mark.parametrize("seed", SEEDS)
def test_each_figure_agrees_or_is_doubted_and_agrees_in_the_end(lite, seed):
    assert Desk(lite, seed).run() == []
    assert lite.cli("verify").code == 0


@pytest.mark.parametrize(
    ("guard", "words"), [("portfolio-loss", "its threshold"), ("portfolio-limit", "its limit")]
)
def test_it_fails_with_an_alert_switched_off(lite, monkeypatch, guard, words):
    for name, broken in WITHOUT[guard].items():
        monkeypatch.setattr(name, broken)
    assert words in " ".join(Desk(lite, SEEDS[0]).run())
