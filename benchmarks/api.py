"""Latency with 8 clients on loopback, over 1,000 instruments and a million verdicts."""

import random
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import numpy as np

from benchmarks.population import LAST_DAY, populate
from benchmarks.support import databases, fresh_world, print_table
from tests.support.servers import eventually

CLIENTS, SECONDS, INSTRUMENTS = 8, 8, 1000
ROUTES: dict[str, Callable[[], str]] = {
    "Latest signals (all 1,000)": lambda: "/signals/latest",
    "A page of alerts": lambda: "/alerts",
    "A day's detail": lambda: f"/instruments/S{random.randint(1, INSTRUMENTS)}/days/{LAST_DAY}",
}


def main() -> None:
    rows = []
    for database in databases():
        with fresh_world(database) as world:
            populate(world, INSTRUMENTS, 1000, days_with_bars=400)
            world.sql("UPDATE instruments SET provider = 'none'")
            world.configure(tick_seconds=30)
            _, client = world.spawn_server()
            quiet = [_load(client.base_url.port, route) for route in ROUTES.values()]
            for number in range(1, 201):  # enough work to outlast the measurement
                client.patch(f"/api/v1/instruments/S{number}", json={"parameters": {"seed": 1}})
            revised = "SELECT count(*) FROM verdicts WHERE revision = 2"
            before = eventually(lambda query=revised, world=world: world.sql(query)[0][0])
            busy = [_load(client.base_url.port, route) for route in ROUTES.values()]
            assert world.sql("SELECT 1 FROM runs WHERE state = 'running'")
            assert world.sql(revised)[0][0] > before
        for name, (calm, errors), (scanning, more) in zip(ROUTES, quiet, busy, strict=True):
            rows.append([database, name, f"{calm:.0f} ms", f"{scanning:.0f} ms", errors + more])
    print_table(["Database", "Route", "p95", "p95 during a scan", "Errors"], rows)


def _load(port: int, route: Callable[[], str]) -> tuple[float, int]:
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
