"""Times how soon a loss alert reaches a webhook, with and without a backfill of 100 funds.

The real scheduler does the work.
"""

import logging
import time

from app.jobs.scheduler import Scheduler
from benchmarks.population import copy_rows
from benchmarks.support import databases, fresh_world, print_table
from tests.notifications.test_webhooks import events, target
from tests.support import vendors
from tests.support.market import bars, with_slide
from tests.support.servers import fake_server
from tests.support.world import World

EVE, DAY, BACKFILLS = "2025-11-07", "2025-11-10", 100
_TICK_SECONDS = 5
_HEAD_START_SECONDS = 21  # for the backfill, so that the close comes a second after a tick


def main() -> None:
    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # as the service does
    rows = []
    for database in databases():
        (alone, _), (behind, done) = (_seconds_until_notified(database, n) for n in (0, BACKFILLS))
        rows.append([database, f"{alone:.1f} s", f"{behind:.1f} s", f"{done:,}"])
    print_table(["Database", "Alone", "Behind 100", "Days backfilled by then"], rows)


def _seconds_until_notified(database: str, backfills: int) -> tuple[float, int]:
    """Return the seconds from a close to its loss webhook, and the days backfilled by then.

    `backfills` is the number of other funds whose history is being judged meanwhile.
    """
    crash = with_slide(bars("2025-09-02", DAY), DAY, -0.13)
    with (
        fresh_world(database) as world,
        fake_server(vendors.alpaca(crash)) as vendor,
        fake_server(lambda _: "ok") as receiver,
    ):
        world.configure(alpaca_url=vendor.url, alpaca_key_id="id", alpaca_secret_key="secret")
        world.configure(tick_seconds=_TICK_SECONDS, webhooks=[target(receiver.url, kinds=["loss"])])
        world.set_time(f"{EVE} 23:00")
        world.watch("FALLS", "alpaca")
        world.tick()
        if backfills:
            _add_histories(world, backfills)
        scheduler = Scheduler(world.context)
        scheduler.start()
        try:
            time.sleep(_HEAD_START_SECONDS)
            world.set_time(f"{DAY} 21:30")
            began = time.perf_counter()
            while not any(event["type"] == "alert.raised" for event in events(receiver)):
                time.sleep(0.05)
            waited = time.perf_counter() - began
            ((done,),) = world.sql("SELECT count(*) FROM verdicts WHERE instrument_id > 1")
        finally:
            scheduler.stop()
    return waited, done


def _add_histories(world: World, count: int) -> None:
    """Add `count` funds that each have five years of days still to be judged.

    Only the packed days are copied, because no scan reads the rows of single bars.
    """
    world.load(bars("2020-11-09", EVE, symbol="S2"), "S2")
    with world.context.database.write() as connection:
        for number in range(3, count + 2):
            copy_rows(connection, "instruments", {"id": number, "symbol": f"'S{number}'"}, "id = 2")
            copy_rows(connection, "days", {"instrument_id": number}, "instrument_id = 2")
