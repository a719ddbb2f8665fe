"""Times a poll of quotes for 1,000 funds and 100 portfolios, and the delay of a warning.

The poll's time is shown beside that of fetching and judging their close.
"""

import datetime as dt
import logging
import sys
import time
from statistics import median

import numpy as np

from app.core.work import Work
from app.jobs.live import LiveDuties
from app.jobs.portfolios import assess_portfolios
from app.jobs.scheduler import Scheduler
from app.live.morning import load_morning
from app.live.trading_day import TradingDay
from app.portfolios.entering.editing import set_portfolio
from app.portfolios.entering.positions import from_pairs
from benchmarks.population import TEMPLATES, populate
from benchmarks.portfolio_speed import HOLDINGS, INSTRUMENTS, PORTFOLIOS
from benchmarks.support import databases, fresh_world, measure, print_table, seconds
from tests.support import quotes
from tests.support.floor import target
from tests.support.market import calendar
from tests.support.servers import fake_server
from tests.support.world import World

_POLLS = 9
_SETTLING_SECONDS = 10  # for the scheduler's first round


class _FakeQuotes:
    """A fake of Alpaca's quote service, in which each fund trades at about its last close.

    The symbols in `fallen` trade 10% lower.
    """

    def __init__(self, world: World, day: TradingDay) -> None:
        self._world, self.fallen, self.answered_at = world, set[str](), 0.0
        with world.context.database.read() as connection:
            morning = load_morning(connection, day, None)
        self._closes = {
            morning.funds[key].symbol: baseline.last_close
            for key, baseline in morning.baselines.items()
        }

    def __call__(self, call: object) -> object:
        if (symbols := quotes.symbols_asked(call)) is None:
            return {"corporate_actions": {}}
        if self.fallen.intersection(symbols):
            self.answered_at = time.perf_counter()
        return quotes.alpaca({symbol: self._trade(symbol) for symbol in symbols})

    def _trade(self, symbol: str) -> quotes.Trade:
        close, wobble = self._closes[symbol], 1 + self._world.now.minute / 1e5
        price = close * wobble * (0.9 if symbol in self.fallen else 1)
        return quotes.Trade(self._world.now, price, close, max(close, price), min(close, price))


def main() -> None:
    logging.disable(logging.WARNING)  # the scheduler also asks the fake for bars, which it lacks
    header = ["Database", "First poll of the day", "Later polls", "Their close", "Later over close"]
    print_table([*header, "Second quote to webhook"], map(_row, databases()))


def _row(database: str) -> list[str]:
    """Run the benchmark on one kind of database, and return its row of the table."""
    with fresh_world(database) as world:
        populate(world, INSTRUMENTS, 135, days_with_rows=1)
        rng, day = np.random.default_rng(0), TradingDay.next_to_close(calendar(), world.now)
        for number in range(PORTFOLIOS):
            held = rng.choice(INSTRUMENTS, HOLDINGS, replace=False) + 1
            set_portfolio(world.context, f"P{number}", from_pairs(f"S{k}=10" for k in held))
        assess_portfolios(world.context, Work())
        command = [sys.executable, "-m", "benchmarks.one_close", day.date, 1, TEMPLATES]
        close = measure(command, world)[0]
        world.sql("UPDATE instruments SET provider = 'alpaca'")
        first, *later, delay = _time_polls(world, day._replace(number=day.number + 1))
    times = [f"{first:.2f} s", f"{median(later):.2f} s", f"{close:.1f} s"]
    return [database, *times, f"{median(later) / close:.3f}", f"{delay:.1f} s"]


def _time_polls(world: World, day: TradingDay) -> list[float]:
    """Return the seconds that each round of live jobs took, followed by a warning's delay.

    A round polls the quotes, and runs the other jobs for warnings during trading.
    """
    market, times = _FakeQuotes(world, day), []
    with fake_server(market) as vendor, fake_server(lambda _: "ok") as receiver:
        world.configure(alpaca_url=vendor.url, alpaca_key_id="id", alpaca_secret_key="secret")
        world.configure(
            live=True, tick_seconds=30, webhooks=[target(receiver.url, kinds=["warning"])]
        )
        world.set_time(day.opens_at + dt.timedelta(minutes=10))
        duties = LiveDuties(world.context)
        for poll in range(_POLLS + 1):
            world.advance(minutes=1)
            market.fallen = {"S1"} if poll == _POLLS else set()
            times.append(seconds(duties.all_in_turn))
        assert world.sql("SELECT count(var_99_to_close) FROM today_v1") == [
            (INSTRUMENTS + PORTFOLIOS,)
        ]
        return [*times, _warning_delay(world, market, receiver.calls)]


def _warning_delay(world: World, market: _FakeQuotes, calls: list[object]) -> float:
    """Return the seconds from the quote that confirms a fall until the warning's webhook arrives.

    The real scheduler does the polling and the sending.
    """
    scheduler = Scheduler(world.context)
    scheduler.start()
    try:
        time.sleep(_SETTLING_SECONDS)
        assert not calls
        world.advance(minutes=1)
        while not calls:
            time.sleep(0.01)
        return time.perf_counter() - market.answered_at
    finally:
        scheduler.stop()
