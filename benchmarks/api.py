"""Measures the API's latency with 8 local clients, 1,000 instruments and a million verdicts."""

import datetime as dt
import random
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import httpx
import numpy as np

from benchmarks.population import LAST_DAY, populate
from benchmarks.support import databases, fresh_world, print_table
from tests.support.servers import eventually
from tests.support.world import World

CLIENTS, SECONDS, INSTRUMENTS = 8, 5, 1000
_LAST = dt.date.fromisoformat(LAST_DAY)
_NEWEST = "SELECT max(id) FROM verdicts"
# Requests vary, as real clients' do, so that the server cannot share one answer among them.
ROUTES: dict[str, Callable[[], str]] = {
    "Latest signals (about 1,000)": lambda: f"/signals/latest?limit={random.randint(950, 1000)}",
    "A page of alerts": lambda: f"/alerts?to={_LAST - dt.timedelta(days=random.randint(0, 1000))}",
    "A day's detail": lambda: (
        f"/instruments/S{random.randint(1, INSTRUMENTS // 2)}/days/{LAST_DAY}"
    ),
}


def main() -> None:
    rows = []
    for database in databases():
        with fresh_world(database) as world:
            populate(world, INSTRUMENTS, 1000, days_with_bars=170, days_with_rows=1)
            world.sql("UPDATE instruments SET provider = 'none'")
            world.configure(tick_seconds=30)
            _, client = world.spawn_server()
            quiet = [_latency_under_load(client.base_url.port, route) for route in ROUTES.values()]
            judged = _start_a_long_scan(world, client)
            busy = [_latency_under_load(client.base_url.port, route) for route in ROUTES.values()]
            assert world.sql("SELECT 1 FROM runs WHERE state = 'running'")
            assert world.sql(_NEWEST) > judged
        for name, (quiet_ms, errors), (scanning_ms, scanning_errors) in zip(
            ROUTES, quiet, busy, strict=True
        ):
            rows.append(
                [
                    database,
                    name,
                    f"{quiet_ms:.0f} ms",
                    f"{scanning_ms:.0f} ms",
                    errors + scanning_errors,
                ]
            )
    print_table(["Database", "Route", "p95", "p95 during a scan", "Errors"], rows)


def _start_a_long_scan(world: World, client: httpx.Client) -> list[tuple[int]]:
    """Delete about 40 recent verdicts of half the instruments, and have the server scan again.

    Once the scan has stored a verdict, return the newest verdict's id as a row of SQL results.
    """
    half, since = INSTRUMENTS // 2, "2026-10-15"
    newest = world.sql(_NEWEST)
    world.sql(f"DELETE FROM verdicts WHERE instrument_id > {half} AND date >= '{since}'")
    world.sql(f"UPDATE instruments SET scan_from = '{since}' WHERE id > {half}")
    client.post("/api/v1/scans").raise_for_status()
    eventually(lambda: world.sql(_NEWEST) > newest)
    return world.sql(_NEWEST)


def _latency_under_load(port: int, route: Callable[[], str]) -> tuple[float, int]:
    """Call a route from 8 clients, and return the 95th-percentile latency in ms and the errors.

    `route` makes the path of each request.
    """

    def client(_: int) -> list[tuple[float, bool]]:
        connection, samples = HTTPConnection("127.0.0.1", port, timeout=60), []
        deadline = time.perf_counter() + SECONDS
        while (began := time.perf_counter()) < deadline and len(samples) < 5000:
            connection.request("GET", f"/api/v1{route()}")
            response = connection.getresponse()
            response.read()
            samples.append((time.perf_counter() - began, response.status != 200))
        connection.close()
        return samples

    with ThreadPoolExecutor(CLIENTS) as pool:
        samples = np.concatenate(list(pool.map(client, range(CLIENTS))))
    return 1000 * np.quantile(samples[:, 0], 0.95), int(samples[:, 1].sum())
