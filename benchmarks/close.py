"""One close for a whole market: store the bars, run both tests, raise the alerts."""

import datetime as dt
import sys
from functools import cache

from app.bars.providers.base import Delivery, Request
from app.bars.providers.simulated import simulated_bars
from app.bars.rows import Rows
from app.context import open_context
from app.core.settings import Settings
from app.jobs.engines import open_engine
from app.jobs.fetching import fetch
from app.jobs.runs import Work
from app.jobs.scanning import scan
from app.markets.calendar import Calendar
from app.markets.instruments import get_instruments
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
    result = measure([sys.executable, "-m", __name__, day, workers], world)
    judged = world.sql(f"SELECT count(*) FROM verdicts WHERE date = '{day}' AND window_days = 120")
    assert judged == [(instruments,)]
    return result


class InstantVendor:
    """Leaves the network, and the simulator's own work, out of the measurement."""

    source = "simulated"

    def earliest(self, calendar: Calendar, now: dt.datetime) -> int:
        return calendar.last_closed(now)

    def fetch(self, request: Request) -> Delivery:
        template = (int(request.symbol[1:]) - 1) % TEMPLATES + 1
        return Delivery([_day(template, request.calendar, request.last)])


@cache
def _day(template: int, calendar: Calendar, index: int) -> Rows:
    return simulated_bars(f"S{template}", calendar, range(index, index + 1))


def one_close(day: str, workers: int) -> None:
    context, work = (
        open_context(Settings(), lambda: dt.datetime.fromisoformat(f"{day}T23:00Z")),
        Work(),
    )
    with context.database.read() as connection:
        fetch(context, get_instruments(connection), {"simulated": InstantVendor()}, work)
        instruments = get_instruments(connection)
    with open_engine(workers) as engine:
        scan(context, instruments, engine, work)
    assert not work.errors, work.errors[:3]


if __name__ == "__main__":
    one_close(sys.argv[1], int(sys.argv[2]))
