"""Times the overview, briefing and alerts pages with 1,000 instruments.

Each is timed on a quiet day and after a market-wide fall.
"""

from functools import partial
from statistics import median

from benchmarks.population import LAST_DAY, populate
from benchmarks.support import databases, fresh_world, print_table, seconds

PATHS = (
    "/",
    "/api/v1/briefings/XNYS/latest",
    "/briefings/XNYS/latest",
    "/api/v1/market/counts",
    "/alerts",
)
_EVERYONE_FALLS = f"""
    INSERT INTO alerts (instrument_id, date, kind, state, summary, verdict_revision, episode_start,
                        muted, announced, created_at, updated_at)
    SELECT id, '{LAST_DAY}', '{{kind}}', 'open', 'Down.', 1, '{LAST_DAY}', false, true,
           created_at, created_at
    FROM instruments WHERE id % {{every}} = 0 ON CONFLICT DO NOTHING
"""


def main() -> None:
    rows = []
    for database in databases():
        with fresh_world(database) as world:
            populate(world, 1000, 300, days_with_bars=1)
            if database == "PostgreSQL":
                with world.context.database.read() as connection:
                    connection.exec_driver_sql("VACUUM")  # as autovacuum would have by now
            _, client = world.spawn_server("--no-scheduler")
            for day in ("quiet", "all fall"):
                if day == "all fall":
                    world.sql(_EVERYONE_FALLS.format(kind="downside", every=1))
                    world.sql(_EVERYONE_FALLS.format(kind="loss", every=2))
                assert all(client.get(path).is_success for path in PATHS)
                times = [
                    median(seconds(partial(client.get, path)) for _ in range(9)) for path in PATHS
                ]
                rows.append([f"{database}, {day}", *(f"{1000 * time:.0f} ms" for time in times)])
    print_table(["Median of 9", *(f"`{path}`" for path in PATHS)], rows)
