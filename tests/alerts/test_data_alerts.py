import json

import pandas as pd
import pytest

from tests.notifications.test_webhooks import events, target
from tests.support.market import QUICK, bars, on, with_slide
from tests.support.world import items

CALM = bars("2025-09-02", "2025-11-21")
GAP = CALM.timestamp.between("2025-11-04", "2025-11-08")


def data_alerts(world):
    rows = [row for row in world.export("alerts") if row["kind"] == "data"]
    return [(row["date"], row["state"]) for row in rows]


def thinned(frame, rows):
    return frame[~rows | (frame.index % 7 % 3 == 0)]


@pytest.fixture
def receiver(world, fake):
    server = fake(lambda _: "ok")
    target = {"name": "desk", "url": server.url, "format": "slack", "kinds": ["data"]}
    world.configure(webhooks=[target])
    server.texts = lambda: [json.loads(call.body)["text"] for call in server.calls]
    return server


@pytest.mark.parametrize("chunk_days", [125, 2])
def test_a_run_of_unusable_days_is_one_alert_with_its_span(world, monkeypatch, chunk_days):
    monkeypatch.setattr("app.scans.planning.CHUNK_DAYS", chunk_days)
    world.scanned(thinned(CALM[~GAP], on(CALM[~GAP], "2025-11-03")))
    assert data_alerts(world) == [("2025-11-03", "open")]
    assert world.summaries("2025-11-03")["data"] == (
        "Not evaluated on 5 trading days, 2025-11-03 to 2025-11-07: "
        "1 with too few bars, 4 with no bars."
    )


def test_a_run_splits_and_joins_as_bars_come_and_go(world):
    world.scanned(CALM[~GAP])
    world.load(CALM[on(CALM, "2025-11-05")])
    world.run("scan")
    assert data_alerts(world) == [("2025-11-04", "open"), ("2025-11-06", "open")]
    assert world.summaries("2025-11-04")["data"] == "Not evaluated. All bars are missing."
    world.run("delete-bars", "AAA", "--from", "2025-11-05", "--to", "2025-11-05")
    world.run("scan")
    assert data_alerts(world) == [("2025-11-04", "open"), ("2025-11-06", "retracted")]
    world.load(CALM)
    world.run("scan")
    assert {state for _, state in data_alerts(world)} == {"retracted"}


def test_a_stray_date_is_one_alert_and_no_move(lite):
    lite.scanned(pd.concat([bars("2023-09-01", symbol="other")[:1], CALM]), gamma=9)
    assert [(row["date"], row["kind"]) for row in lite.export("alerts")] == [("2023-09-01", "data")]


def test_a_live_problem_is_sent_once_and_resolves_itself(world, receiver):
    world.set_time("2025-11-03 23:00")
    world.watch(provider="folder")
    world.load(CALM[~GAP])
    for _ in range(5):
        world.tick()
        world.advance(days=1)
    assert data_alerts(world) == [("2025-11-04", "open")]
    assert "4 trading days" in world.summaries("2025-11-04")["data"]
    world.set_time("2025-11-10 23:00")
    world.tick()
    assert (data_alerts(world), len(receiver.calls)) == ([("2025-11-04", "resolved")], 1)
    client = world.serve()
    (alert,) = items(client, "/alerts", kind="data")
    history = client.get(f"/api/v1/alerts/{alert['id']}").json()["history"]
    assert history[-1]["comment"] == "Bars are back since 2025-11-10."


def test_a_problem_that_began_in_history_is_sent_when_it_reaches_a_watched_day(world, receiver):
    world.set_time("2025-11-06 12:00")
    world.watch(provider="folder")
    world.load(thinned(CALM, GAP))
    world.tick()
    assert (data_alerts(world), receiver.calls) == ([("2025-11-04", "open")], [])
    world.set_time("2025-11-06 23:00")
    world.tick()
    assert ["3 trading days" in text for text in receiver.texts()] == [True]


@pytest.mark.parametrize("chunk_days", [125, 3])
def test_an_instrument_that_is_thin_by_nature_gets_one_alert(world, monkeypatch, chunk_days):
    monkeypatch.setattr("app.scans.planning.CHUNK_DAYS", chunk_days)
    frame = thinned(CALM, ~on(CALM, "2025-10-01") & ~on(CALM, "2025-10-15"))
    world.scanned(frame[~on(frame, "2025-11-05")])
    assert data_alerts(world) == [("2025-09-02", "open"), ("2025-11-05", "open")]
    text = world.summaries("2025-09-02")["data"]
    assert "waiting may not help" in world.signals()["2025-10-15"]["reason"]
    assert (text.startswith("Thin by nature"), "risk forecast" in text) == (True, True)
    world.load(CALM)
    world.run("scan")
    assert {state for _, state in data_alerts(world)} == {"retracted"}


def test_a_spell_of_thin_days_is_not_nature(lite):
    lite.scanned(thinned(CALM, CALM.timestamp > "2025-11-03"))
    assert "15 trading days" in lite.summaries("2025-11-03")["data"]


def test_a_closure_does_not_silently_put_the_position_back(world, receiver):
    world.set_time("2025-11-03 12:00")
    world.watch(provider="folder")
    world.load(with_slide(CALM, "2025-11-03")[CALM.timestamp < "2025-11-04"])
    world.set_time("2025-11-04 23:00")
    world.tick()
    command = "rangewatch holidays add XNYS 2025-11-04"
    assert "the signal of 2025-11-03 still holds" in world.signals()["2025-11-04"]["notes"]
    assert "the last real signal, of 2025-11-03, was position 0" in receiver.texts()[0]
    assert command in world.run("status")


def test_an_instrument_that_cannot_be_scanned_has_one_alert_until_it_can(world, fake):
    desk = fake(lambda _: "ok")
    world.configure(webhooks=[target(desk.url, kinds=["split"])])
    world.set_time("2025-11-03 23:00")
    world.watch(provider="simulated")
    world.tick()
    world.sql("""UPDATE instruments SET parameters = '{"window": -1}'""")
    for _ in range(3):
        world.advance(days=1)
        world.tick()
    (told,) = (event["data"] for event in events(desk))
    assert (told["symbol"], told["kind"], "cannot be scanned" in told["summary"]) == (
        "AAA",
        "data",
        True,
    )
    world.sql(f"UPDATE instruments SET parameters = '{json.dumps(QUICK)}'")
    world.tick()
    assert ("data", "resolved") in world.alerts_on(told["date"])
