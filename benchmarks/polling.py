"""Checks that often-polled routes and the scheduler's jobs stay fast as the history grows.

It times them with half a year and with ten years of alerts and deliveries.
"""

import datetime as dt
from functools import partial
from statistics import median

from app.jobs.duties import Duties
from app.notifications.tables import webhook_deliveries, webhook_events
from benchmarks.population import LAST_DAY, populate
from benchmarks.support import databases, fresh_world, print_table, seconds
from tests.support.world import World

INSTRUMENTS, DELIVERED_PER_FAILURE = 40, 20
HISTORIES = {"Half a year": (130, 1_050), "Ten years": (2520, 21_000)}  # days, and deliveries
ROUTES = [
    "/metrics",
    "/healthz",
    "/readyz",
    "/",
    "/deliveries",
    *(
        f"/api/v1/{path}"
        for path in (
            "signals/latest",
            "alerts?state=open",
            "briefings/XNYS/latest",
            "deliveries?state=failed",
            "scans",
        )
    ),
]


def main() -> None:
    for database in databases():
        young, old = (_measure(database, *sizes) for sizes in HISTORIES.values())
        rows = [
            [
                f"`{name}`",
                f"{1000 * young[name]:.0f} ms",
                f"{1000 * old[name]:.0f} ms",
                f"{old[name] / young[name]:.1f}",
            ]
            for name in young
        ]
        print_table([database, *HISTORIES, "Ratio"], rows)


def _measure(database: str, days: int, deliveries: int) -> dict[str, float]:
    """Return the median seconds of each route and scheduler job, with this much stored history."""
    with fresh_world(database) as world:
        populate(world, INSTRUMENTS, days, 130, templates=1, days_with_rows=1)
        world.configure(
            webhooks=[
                {"name": "desk", "url": "http://127.0.0.1:1", "format": "slack", "send": "both"}
            ]
        )
        duties, client = Duties(world.context), world.serve()
        duties.all_in_turn()
        _add_deliveries(world, deliveries)
        calls = {
            route: lambda route=route: client.get(route).raise_for_status() for route in ROUTES
        }
        calls |= {"fetch": partial(duties.fetch, "simulated")}
        calls |= {name: getattr(duties, name) for name in ("scan", "brief", "deliver", "prune")}
        return {name: median(seconds(call) for _ in range(7)) for name, call in calls.items()}


def _add_deliveries(world: World, count: int) -> None:
    """Insert `count` old webhook events with their deliveries, of which one in 21 failed."""
    then = dt.datetime.fromisoformat(f"{LAST_DAY}T00:00Z")
    event = {"type": "alert.raised", "payload": {"data": {}}, "created_at": then, "routed": True}
    with world.context.database.write() as connection:
        ids = (
            connection.execute(
                webhook_events.insert().returning(webhook_events.c.id),
                [event | {"event_id": f"old{k}", "alert_id": k} for k in range(count)],
            )
            .scalars()
            .all()
        )
        connection.execute(
            webhook_deliveries.insert(),
            [
                {
                    "event": key,
                    "target": "desk",
                    "attempt_count": 1,
                    "state": "delivered" if key % (DELIVERED_PER_FAILURE + 1) else "failed",
                }
                for key in ids
            ],
        )
    if not world.context.database.is_sqlite:
        world.sql("ANALYZE")
