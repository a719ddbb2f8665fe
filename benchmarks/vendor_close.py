"""Times one close of 5,000 instruments, fetched over HTTP from a rate-limited fake of Alpaca."""

import sys
import time

from benchmarks.population import populate
from benchmarks.support import databases, fresh_world, measure, print_table
from tests.imports.test_refusals import extended
from tests.support import vendors
from tests.support.market import bars
from tests.support.servers import fake_server
from tests.support.world import ROOT

INSTRUMENTS, DAY = 5000, "2026-12-14"


def main() -> None:
    print_table(
        ["Database", "Requests", "Refused (429)", "First request to last signal", "Memory"],
        map(_close, databases()),
    )


def _close(database: str) -> list[object]:
    """Fetch and judge one day on one kind of database, and return its row of the table."""
    # Every symbol gets the same day, with extended hours, which Alpaca cannot leave out.
    alpaca = vendors.rate_limited(
        vendors.alpaca(extended(bars("2026-12-11", DAY, symbol="S1"))), 200
    )
    asked_at = []
    with (
        fresh_world(database) as world,
        fake_server(lambda call: asked_at.append(time.perf_counter()) or alpaca(call)) as server,
    ):
        populate(world, INSTRUMENTS, 130, provider="alpaca", templates=1, days_with_rows=5)
        world.sql(  # or each would be backfilled to 2016 first
            "INSERT INTO feeds (instrument_id, providers, fetch_from, next_fetch_at, cursor) "
            f"SELECT id, provider, '{DAY}', created_at, '{{}}' FROM instruments"
        )
        world.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
        world.set_time(f"{DAY} 21:30")
        launcher = [sys.executable, ROOT / "tests/support/launch.py", world.folder / "clock"]
        _, memory = measure([*launcher, "worker", "--once"], world)
        seconds = time.perf_counter() - asked_at[0]
        judged = f"SELECT count(*) FROM verdicts WHERE date = '{DAY}' AND window_days = 120"
        assert world.sql(judged) == [(INSTRUMENTS,)]
    return [database, len(asked_at), alpaca.refusals, f"{seconds:.0f} s", f"{memory:.2f} GB"]
