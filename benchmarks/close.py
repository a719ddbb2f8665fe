"""Checks that fetching and judging one day costs the same however long the stored history is."""

import sys

from benchmarks.population import TEMPLATES, populate
from benchmarks.support import fresh_world, measure, print_table
from tests.support.world import World

CLOSES = ("2026-12-14", "2026-12-15")
INSTRUMENTS = 100


def main() -> None:
    rows = []
    for days in (130, 1300):
        with fresh_world() as world:
            populate(world, INSTRUMENTS, days)
            seconds, memory = min(_close(world, day, 1, INSTRUMENTS) for day in CLOSES)
        rows.append([f"{days:,}", f"{seconds:.1f} s", f"{memory:.2f} GB"])
    print_table(["Days stored", f"A close of {INSTRUMENTS}", "Memory"], rows)


def _close(world: World, day: str, workers: int, instruments: int) -> tuple[float, float]:
    """Fetch and judge one day in a new process, and return its seconds and peak memory in GB."""
    result = measure([sys.executable, "-m", "benchmarks.one_close", day, workers, TEMPLATES], world)
    judged = world.sql(f"SELECT count(*) FROM verdicts WHERE date = '{day}' AND window_days = 120")
    assert judged == [(instruments,)]
    return result
