"""The shipped Prometheus files, with the real programs, and that each rule can be cleared."""

import shutil
import subprocess

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.market import bars, calendar, on, with_slide
from tests.support.programs import require, start
from tests.support.servers import eventually, free_port
from tests.support.vendors import in_turn
from tests.support.world import ROOT, items

DEPLOY = ROOT / "deploy"
DAY = "2025-11-05"
CALM = bars("2025-10-01", DAY)


def metric(world, name, label):
    families = text_string_to_metric_families(world.serve().get("/metrics").text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    return samples[f"rangewatch_{name}", label]


@pytest.fixture
def configured(lite):
    """The shipped files in a folder of their own, beside a read key."""
    for name in ("prometheus.yml", "prometheus-rules.yml"):
        shutil.copy(DEPLOY / name, lite.folder)
    (lite.folder / "rangewatch.key").write_text(lite.run("keys", "create", "prometheus"))
    return lite


def test_promtool_accepts_the_files_and_every_rule_fires_and_clears(configured):
    promtool, cases = require("promtool"), ROOT / "tests/system/prometheus-rule-cases.yml"
    for command in (["check", "config", "prometheus.yml"], ["test", "rules", cases]):
        result = subprocess.run([promtool, *command], capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
    rules = yaml.safe_load((DEPLOY / "prometheus-rules.yml").read_text())["groups"][0]["rules"]
    assert [rule["alert"] for rule in rules if rule["alert"] not in cases.read_text()] == []


def test_prometheus_scrapes_with_a_key_and_sees_a_late_verdict(configured):
    world, program, port = configured, require("prometheus"), free_port()
    world.set_time(f"{DAY} 23:00")
    world.watch(provider="folder")
    world.load(CALM)
    world.run("scan")
    world.advance(days=1)
    address = world.serve().base_url.netloc.decode()
    file = world.folder / "prometheus.yml"
    file.write_text(file.read_text().replace("127.0.0.1:8000", address).replace(": 1m", ": 1s"))
    start(world, program, f"--config.file={file}", f"--web.listen-address=127.0.0.1:{port}")

    def alerting():
        reply = httpx.get(f"http://127.0.0.1:{port}/api/v1/query", params={"query": "ALERTS"})
        found = reply.json()["data"]["result"] if reply.is_success else []
        return {series["metric"]["alertname"] for series in found}

    eventually(lambda: alerting() == {"RangewatchSignalsOverdue", "RangewatchDataBehind"})
    world.run("set", "AAA", "--provider", "none")
    eventually(lambda: alerting() == set())
    world.run("keys", "revoke", "prometheus")
    eventually(lambda: alerting() == {"RangewatchDown"})


def test_without_a_provider_only_bars_in_hand_can_be_overdue(lite):
    lite.watch("EMPTY")
    lite.watch()
    lite.load(CALM)
    lite.advance(days=30)
    assert metric(lite, "signals_overdue", "XNYS") == 1
    lite.run("scan")
    assert metric(lite, "signals_overdue", "XNYS") == metric(lite, "data_days_behind", "XNYS") == 0


def test_the_calendar_warning_ends_when_the_year_is_said_to_be_complete(world):
    ends = calendar("XSHG").published_until
    year = ends.year + 1
    world.set_time(f"{ends} 01:00")
    world.watch("510050", calendar="XSHG")
    command = f"holidays complete XSHG {year}"
    assert command in world.run("status")
    assert command in world.cli("holidays", "add", "XSHG", f"{year}-01-01").err
    assert metric(world, "calendar_days_left", "XSHG") == 0  # one date is not a year's list
    assert f"{year} first" in world.cli("holidays", "complete", "XSHG", year + 1).err
    world.run(*command.split())
    assert "Warning" not in world.run("status")
    assert f"XSHG      {year}" in world.run("holidays", "list", "--years")
    world.configure()
    assert metric(world, "calendar_days_left", "XSHG") >= 365
    world.run(*command.split(), "--undo")
    assert command in world.run("status")


def slack(name, receiver):
    return {"name": name, "url": receiver.url, "format": "slack", "kinds": ["downside"]}


@pytest.fixture
def undelivered(world, fake):
    world.configure(webhooks=[slack("old", fake(in_turn((500, ""))))])
    world.set_time(f"{DAY} 12:00")
    world.watch(gamma=4)
    world.load(with_slide(CALM, DAY, -0.3))
    world.set_time(f"{DAY} 22:00")
    world.tick()
    assert metric(world, "webhook_backlog", "pending") == 1
    return world


@pytest.mark.parametrize("others_remain", [True, False])
def test_deliveries_to_a_removed_target_fail_and_can_be_discarded(undelivered, fake, others_remain):
    world = undelivered
    world.configure(webhooks=[slack("other", fake(in_turn("ok")))] * others_remain)
    world.advance(minutes=30)
    world.tick()
    assert metric(world, "webhook_backlog", "pending") == 1  # another replica may still have it
    world.advance(hours=1 if others_remain else 24)
    world.tick()
    (delivery,) = items(world.serve(), "/deliveries", state="failed")
    assert "no target is named 'old'" in delivery["attempts"][-1]["error"]
    assert "Queued 0" in world.cli("webhooks", "retry").err
    assert "Discarded 1" in world.cli("webhooks", "discard", "old").err
    assert [metric(world, "webhook_backlog", state) for state in ("pending", "failed")] == [0, 0]


def test_deliveries_follow_a_renamed_target_under_the_same_event_id(undelivered, fake):
    world, receiver = undelivered, fake(in_turn("ok"))
    world.configure(webhooks=[slack("new", receiver)])
    assert "No webhook target" in world.cli("webhooks", "move", "old", "typo").err
    world.run("webhooks", "move", "old", "new")
    world.tick()
    (delivery,) = items(world.serve(), "/deliveries")
    assert (delivery["target"], delivery["state"]) == ("new", "delivered")
    assert [call.headers["webhook-id"] for call in receiver.calls] == [delivery["event_id"]]


def test_a_failure_that_later_news_has_overtaken_is_no_backlog(undelivered, fake, monkeypatch):
    world = undelivered
    monkeypatch.setattr("app.notifications.delivery.MOST_ATTEMPTS", 2)
    world.advance(minutes=1)
    world.tick()
    assert metric(world, "webhook_backlog", "failed") == 1
    world.configure(webhooks=[slack("old", fake(in_turn("ok")))])
    world.load(CALM[on(CALM, DAY)])
    world.tick()
    assert metric(world, "webhook_backlog", "failed") == 0
