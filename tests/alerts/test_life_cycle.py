import pytest

from tests.support.market import bars, on, with_slide
from tests.support.world import items

CALM = bars("2025-10-01", "2025-11-14")
DAY = "2025-11-05"
ROUGH = with_slide(CALM, DAY)


@pytest.fixture
def client(world):
    world.watch(gamma=4)
    world.load(ROUGH)
    world.run("scan")
    return world.serve()


def the_alert(client, **params):
    (alert,) = items(client, "/alerts", **{"from": DAY, "to": DAY}, kind="downside", **params)
    return alert


def rescan(world, frame):
    world.advance(hours=1)
    world.load(frame)
    world.run("scan")


def test_a_correction_retracts_and_the_past_stays_readable(world, client):
    said_at, raised = world.now.isoformat(), the_alert(client)
    before = items(client, "/signals")
    rescan(world, CALM[on(CALM, DAY)])
    assert world.alerts_on(DAY) == [("downside", "retracted"), ("loss", "retracted")]
    assert the_alert(client, as_of=said_at, state="open") == raised
    assert items(client, "/signals", as_of=said_at) == before
    assert items(client, "/signals/latest", as_of=said_at) == before[:1]
    assert items(client, "/alerts", as_of="2026-01-01") == []
    revised = {signal["date"] for signal in items(client, "/signals") if signal["revision"] == 2}
    assert revised == {signal["date"] for signal in before if signal["date"] >= DAY}
    revisions = client.get(f"/api/v1/instruments/AAA/days/{DAY}").json()["revisions"]
    assert [(r["revision"], r["status"]) for r in revisions] == [(2, "normal"), (1, "abnormal")]
    assert client.patch(f"/api/v1/alerts/{raised['id']}", json={"state": "open"}).status_code == 409

    rescan(world, ROUGH)
    history = client.get(f"/api/v1/alerts/{raised['id']}").json()["history"]
    assert [entry["action"] for entry in history] == ["raised", "retracted", "raised"]


def test_handling_survives_new_parameters(world, client):
    url = f"/api/v1/alerts/{the_alert(client)['id']}"
    comment = "=SUM(A1) <b>'; DROP TABLE alerts; -- 风险"
    client.patch(url, json={"state": "acknowledged", "comment": comment}).raise_for_status()
    client.patch("/api/v1/instruments/AAA", json={"parameters": {"window": 15}}).raise_for_status()
    world.run("scan")
    alert = client.patch(url, json={"state": "resolved"}).json()
    assert [(entry["action"], entry["state"], entry["comment"]) for entry in alert["history"]] == [
        ("raised", "open", None),
        ("acknowledged", "acknowledged", comment),
        ("revised", "acknowledged", None),
        ("resolved", "resolved", None),
    ]
    assert world.signals()[DAY]["window_days"] == "15"


def test_consecutive_alert_days_share_an_episode(world, client):
    def episodes():
        return {
            a["date"]: a["episode_start"]
            for a in items(client, "/alerts", state="open")
            if a["date"] >= DAY
        }

    frame = ROUGH
    for day in ("2025-11-06", "2025-11-07", "2025-11-10"):
        frame = with_slide(frame, day)
    for rebound in ("2025-11-06", "2025-11-11"):
        world.run("actions", "split", "AAA", rebound, "1:1")
    rescan(world, frame)
    assert episodes() == dict.fromkeys([DAY, "2025-11-06", "2025-11-07", "2025-11-10"], DAY)
    said_at, said = world.now.isoformat(), items(client, "/alerts")
    rescan(world, CALM[on(CALM, "2025-11-06")])
    assert items(client, "/alerts", as_of=said_at) == said
    assert episodes() == {DAY: DAY, "2025-11-07": "2025-11-07", "2025-11-10": "2025-11-07"}


def test_the_market_view(world, client):
    for symbol, frame in (("BBB", ROUGH), ("CCC", CALM)):
        world.watch(symbol, gamma=4)
        world.load(frame, symbol)
    world.run("scan")
    assert items(client, "/market", **{"from": DAY}) == [
        {"date": DAY, "judged": 3, "alerted": 2, "symbols": ["AAA", "BBB"]}
    ]
    counts = client.get("/api/v1/market/counts").json()
    assert (counts["shared_dates"], counts["dates_by_alert_count"]["2"]) == (24, 1)
    assert f"Most at once: {DAY}" in world.run("backtest", "AAA", "BBB")


def test_a_signal_goes_stale_when_its_day_closes(world, client):
    world.set_time("2025-11-17 20:59")
    assert items(client, "/signals/latest")[0]["stale"] is False
    world.set_time("2025-11-17 21:00")
    assert items(client, "/signals/latest")[0]["stale"] is True


def test_verify_finds_changed_verdicts_and_changed_bars(world, client):
    world.run("verify")
    world.sql(f"UPDATE verdicts SET status = 'normal' WHERE date = '{DAY}'")
    world.sql(
        "UPDATE bars SET high = high + 1 WHERE start_epoch = (SELECT max(start_epoch) FROM bars)"
    )
    result = world.cli("verify")
    assert result.code == 1
    assert f"AAA {DAY}: status is normal, recomputed abnormal" in result.out
    assert "AAA 2025-11-14: the bars were changed in SQL" in result.out
    world.run("rebuild")
    world.run("scan")
    assert "2025-11-14" not in world.cli("verify").out
    assert world.signals()["2025-11-14"]["revision"] == "2"
