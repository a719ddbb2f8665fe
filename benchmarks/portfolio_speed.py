"""Times what 100 portfolios add to a close of 1,000 instruments, and /what-if at several sizes."""

import sys
from statistics import median

import numpy as np

from app.core.work import Work
from app.jobs.portfolios import assess_portfolios
from app.portfolios.entering.editing import set_portfolio
from app.portfolios.entering.positions import from_pairs
from app.portfolios.store import remove_portfolio
from benchmarks.population import TEMPLATES, populate
from benchmarks.support import databases, fresh_world, measure, print_table, seconds
from tests.support.market import calendar
from tests.support.world import World

INSTRUMENTS, PORTFOLIOS, HOLDINGS = 1000, 100, 50
_PAIRS_OF_CLOSES = 3  # each pair is one close without portfolios and one with


def main() -> None:
    closes, trials = [], []
    for database in databases():
        with fresh_world(database) as world:
            populate(world, INSTRUMENTS, 135, days_with_rows=1)
            trials.append([database, *(_what_if(world, count) for count in (50, 100, 250, 500))])
            plain, held = _closes(world)
        closes.append([database, f"{plain:.1f} s", f"{held:.1f} s", f"{held / plain:.2f}"])
    print_table(["A close of 1,000", "Alone", "With 100 portfolios of 50", "Ratio"], closes)
    print_table(["/what-if", "50 holdings", "100", "250", "500"], trials)


def _what_if(world: World, count: int) -> str:
    """Return the median time of a /what-if request with `count` holdings, as text."""
    client, body = world.serve(), {"holdings": {f"S{k + 1}": 10 for k in range(count)}}
    times = [
        seconds(lambda: client.post("/api/v1/what-if", json=body).raise_for_status())
        for _ in range(9)
    ]
    return f"{1000 * median(times):.0f} ms"


def _closes(world: World) -> tuple[float, float]:
    """Return the fastest close's seconds without portfolios, and with 100 of them."""
    sessions, rng, times = calendar(), np.random.default_rng(0), ([], [])
    first = sessions.last_closed(world.now) + 1
    for close_number in range(2 * _PAIRS_OF_CLOSES):
        names = [f"P{number}" for number in range(PORTFOLIOS * (close_number % 2))]
        for name in names:
            numbers = rng.choice(INSTRUMENTS, HOLDINGS, replace=False) + 1
            set_portfolio(world.context, name, from_pairs(f"S{number}=10" for number in numbers))
        assess_portfolios(world.context, Work())
        day = sessions.day(first + close_number)
        command = [sys.executable, "-m", "benchmarks.one_close", day, 1, TEMPLATES]
        times[close_number % 2].append(measure(command, world)[0])
        world.set_time(f"{day} 23:00")
        assert world.sql(
            f"SELECT count(*) FROM portfolios_v1 WHERE date = '{day}' AND var_99 > 0"
        ) == [(len(names),)]
        with world.context.database.write() as connection:
            for name in names:
                remove_portfolio(connection, name)
    return min(times[0]), min(times[1])
