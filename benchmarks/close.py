"""One close for a whole market: store the bars, run both tests, raise the alerts."""

import sys

from benchmarks.population import TEMPLATES, populate
from benchmarks.support import databases, fresh_world, measure, print_table
from tests.support.world import World

CLOSES = ("2026-12-14", "2026-12-15", "2026-12-16", "2026-12-17")
DAYS = 130


def main() -> None:
    rows = []
    for database in databases():
        for instruments, days in ((1000, DAYS), (5000, DAYS), (200, DAYS), (200, 10 * DAYS)):
            with fresh_world(database) as world:
                populate(world, instruments, days)
                closes = CLOSES[:2] if instruments > 1000 else CLOSES
                runs = [_close(world, day, 1 + k % 2, instruments) for k, day in enumerate(closes)]
            cells = ["{:.1f} s, {:.2f} GB".format(*min(runs[k::2])) for k in (0, 1)]
            rows.append([database, f"{instruments:,}", f"{days:,}", *cells])
            print(rows[-1], file=sys.stderr)
    print_table(["Database", "Instruments", "Days stored", "1 worker", "2 workers"], rows)


def _close(world: World, day: str, workers: int, instruments: int) -> tuple[float, float]:
    result = measure([sys.executable, "-m", "benchmarks.one_close", day, workers, TEMPLATES], world)
    judged = world.sql(f"SELECT count(*) FROM verdicts WHERE date = '{day}' AND window_days = 120")
    assert judged == [(instruments,)]
    return result
