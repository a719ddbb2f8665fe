import pytest

from tests.support.market import bars, with_slide
from tests.support.vendors import in_turn

DAY = "2025-11-05"
KEPT = ("bars", "verdicts", "alerts", "alert_history", "webhook_deliveries")


def counts(world, *tables):
    return [world.sql(f"SELECT count(*) FROM {table}")[0][0] for table in tables]


@pytest.fixture
def used(world, fake, monkeypatch):
    """Three runs, and an alert that one target took and another never did."""
    monkeypatch.setattr("app.notifications.delivery.MOST_ATTEMPTS", 1)
    targets = {"up": fake(in_turn("ok")), "down": fake(in_turn((500, "")))}
    world.configure(
        webhooks=[
            {"name": name, "url": receiver.url, "format": "slack", "kinds": ["downside"]}
            for name, receiver in targets.items()
        ]
    )
    world.set_time(f"{DAY} 12:00")
    world.watch(gamma=4)
    world.load(with_slide(bars("2025-10-01", DAY), DAY, -0.3))
    world.run("scan")
    world.run("scan")
    world.set_time(f"{DAY} 22:00")
    world.tick()
    assert counts(world, "runs", "webhook_attempts") == [3, 2]
    return world


def test_old_runs_and_attempts_go_and_the_record_stays(used):
    before = counts(used, *KEPT)
    used.advance(days=89)
    used.tick()
    assert counts(used, "runs", "webhook_attempts") == [3, 2]
    used.advance(days=2)
    used.tick()
    assert used.sql("SELECT id FROM runs") == [(3,)]  # the metrics read the last of each kind
    assert used.sql("SELECT error FROM webhook_attempts") == [("HTTP 500",)]  # still to be mended
    assert counts(used, *KEPT) == before


def test_zero_keeps_everything(used):
    used.configure(retention_days=0)
    used.advance(days=400)
    used.tick()
    assert counts(used, "runs", "webhook_attempts") == [3, 2]
