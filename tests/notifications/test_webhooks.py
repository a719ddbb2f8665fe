import base64
import json
import time

import pytest
from standardwebhooks.webhooks import Webhook

from app.notifications.backlog import count_backlog
from tests.support.market import bars, on, with_slide
from tests.support.servers import DROP, free_port
from tests.support.vendors import in_turn
from tests.support.world import items

SECRET = "whsec_" + base64.b64encode(bytes(range(32))).decode()
CALM = bars("2025-10-01", "2025-11-14")
DAY = "2025-11-05"
ROUGH = with_slide(with_slide(CALM, "2025-10-20"), DAY, -0.3)
KINDS = ["downside", "abnormal", "data"]  # one alert a day, without the loss beside it


def target(url, name="desk", **options):
    return {"name": name, "url": url, "secret": SECRET, "kinds": KINDS, **options}


def close_passes(world, *targets, provider="folder"):
    """History is backfilled in the morning, and the day then ends in a downside alert."""
    world.configure(webhooks=list(targets))
    world.set_time(f"{DAY} 12:00")
    world.watch(provider=provider, gamma=4)
    world.load(ROUGH)
    world.tick()
    assert world.alerts_on("2025-10-20") == [("downside", "open"), ("loss", "open")]
    world.set_time(f"{DAY} 21:01")


def events(receiver):
    return [Webhook(SECRET).verify(call.body, call.headers) for call in receiver.calls]


def test_news_is_signed_and_sent_once_and_history_is_not(world, fake):
    receiver = fake(in_turn("ok"))
    close_passes(world, target(receiver.url))
    world.tick()
    world.tick()
    world.load(CALM[on(CALM, DAY)])
    world.tick()
    assert [(e["type"], e["data"]["date"], e["data"]["kind"]) for e in events(receiver)] == [
        ("alert.raised", DAY, "downside"),
        ("alert.retracted", DAY, "downside"),
    ]


def test_an_alert_found_after_downtime_is_sent_but_not_one_from_new_parameters(lite, fake):
    receiver = fake(in_turn("ok"))
    close_passes(lite, target(receiver.url))
    lite.set_time("2025-11-20 12:00")
    lite.tick()
    alerts_before = len(lite.export("alerts"))
    lite.run("set", "AAA", "-p", "rule=rate", "-p", "rate=0.5")
    lite.tick()
    assert len(lite.export("alerts")) > alerts_before + 5
    assert [e["data"]["date"] for e in events(receiver) if e["data"]["kind"] != "data"] == [DAY]


def test_history_imported_or_fetched_long_after_adding_sends_nothing(lite, fake):
    receiver = fake(in_turn("ok"))
    close_passes(lite, target(receiver.url), provider="none")
    lite.set_time("2025-12-15 12:00")
    lite.tick()
    lite.run("set", "AAA", "--provider", "folder")
    lite.load(bars("2025-12-11"))
    lite.tick()
    assert "2025-11-17 to 2025-12-10" in lite.summaries("2025-11-17")["data"]
    assert (lite.alerts_on(DAY), receiver.calls) == ([("downside", "open"), ("loss", "open")], [])


def test_a_change_of_kind_is_not_an_all_clear(lite, fake):
    receiver = fake(in_turn("ok"))
    close_passes(lite, target(receiver.url))
    lite.tick()
    lite.set_time("2025-11-14 23:00")
    lite.load(with_slide(CALM, DAY, 0.3)[on(CALM, DAY)])
    lite.tick()
    told = [(event["type"], event["data"]["kind"]) for event in events(receiver)]
    assert told[1:] == [("alert.retracted", "downside"), ("alert.raised", "abnormal")]


def test_a_retry_skips_an_alert_whose_retraction_got_through(world, fake, monkeypatch):
    monkeypatch.setattr("app.notifications.delivery.MOST_ATTEMPTS", 1)
    close_passes(world, target(fake(in_turn((500, ""), "ok")).url))
    world.tick()
    world.load(CALM[on(CALM, DAY)])
    world.tick()
    assert "Queued 0" in world.cli("webhooks", "retry").err


def test_a_replica_without_targets_leaves_events_to_others(lite, fake):
    receiver = fake(in_turn("ok"))
    close_passes(lite)
    lite.tick()
    lite.configure(webhooks=[target(receiver.url)])
    lite.tick()
    assert len(receiver.calls) == 1


def slow(_call):
    time.sleep(2)
    return "late"


@pytest.mark.parametrize("trouble", [(500, ""), DROP, slow])
def test_retries_back_off_under_one_event_id(world, fake, trouble):
    receiver = fake(in_turn(trouble, trouble, "ok"))
    world.configure(webhook_timeout_seconds=1)
    close_passes(world, target(receiver.url))
    for seconds, calls in [(0, 1), (4, 1), (1, 2), (9, 2), (1, 3), (999, 3)]:
        world.advance(seconds=seconds)
        world.tick()
        assert len(receiver.calls) == calls
    (delivery,) = items(world.serve(), "/deliveries")
    assert {call.headers["webhook-id"] for call in receiver.calls} == {delivery["event_id"]}
    assert [attempt["error"] is None for attempt in delivery["attempts"]] == [False, False, True]


def test_a_receiver_that_is_down_holds_up_no_other_and_can_be_retried(world, fake, monkeypatch):
    monkeypatch.setattr("app.notifications.delivery.MOST_ATTEMPTS", 1)
    receiver = fake(in_turn("ok"))
    down = f"http://127.0.0.1:{free_port()}/secret-path"
    close_passes(world, target(down, "down"), target(receiver.url))
    world.tick()
    log = items(world.serve(), "/deliveries")
    assert {row["target"]: row["state"] for row in log} == {"down": "failed", "desk": "delivered"}
    assert "secret-path" not in json.dumps(log)
    world.configure(webhooks=[target(receiver.url, "down")])
    world.run("webhooks", "retry")
    world.tick()
    assert len(receiver.calls) == 2


def test_a_retraction_does_not_overtake_its_alert(lite, fake):
    receiver = fake(in_turn((500, ""), "ok"))
    close_passes(lite, target(receiver.url))
    lite.tick()
    lite.load(CALM[on(CALM, DAY)])
    lite.tick()
    lite.advance(minutes=1)
    lite.tick()
    assert [event["type"][6:] for event in events(receiver)] == ["raised", "raised", "retracted"]


def test_filters_slack_and_redirects(lite, fake):
    elsewhere = fake(in_turn("ok"))
    receiver = fake(
        lambda call: (307, "", {"location": elsewhere.url}) if call.path == "/moved" else "ok"
    )
    close_passes(
        lite,
        target(f"{receiver.url}/data", "data", kinds=["data"]),
        target(f"{receiver.url}/other", "other", symbols=["BBB"]),
        target(f"{receiver.url}/moved", "moved"),
        {"name": "slack", "url": f"{receiver.url}/slack", "format": "slack", "symbols": ["aaa"]},
    )
    lite.tick()
    bodies = {call.path: json.loads(call.body) for call in receiver.calls}
    assert (bodies.keys(), elsewhere.calls) == ({"/moved", "/slack"}, [])
    assert bodies["/slack"]["text"].startswith(f"*AAA loss alert, {DAY}*\nDown ")


def test_a_muted_instrument_alerts_in_silence(world, fake):
    receiver = fake(in_turn("ok"))
    close_passes(world, target(receiver.url))
    world.run("set", "AAA", "--mute-until", DAY)
    world.tick()
    assert (world.export("alerts")[-1]["muted"], receiver.calls) == ("true", [])


def test_the_event_and_the_alert_are_one_transaction(world, monkeypatch):
    close_passes(world)
    with monkeypatch.context() as broken:
        broken.setattr("app.alerts.ledger.enqueue_alert", lambda *_: 1 / 0)
        assert world.cli("scan").code == 1
    assert (world.alerts_on(DAY), DAY in world.signals()) == ([], False)
    world.run("scan")
    assert world.sql("SELECT type FROM webhook_events") == [("alert.raised",)] * 2


def test_a_test_send(lite, fake):
    receiver = fake(in_turn((500, ""), "ok"))
    lite.configure(webhooks=[target(receiver.url)])
    assert "HTTP 500" in lite.cli("webhooks", "test", "desk").err
    lite.run("webhooks", "test", "desk")
    assert [event["type"] for event in events(receiver)] == ["test", "test"]


def test_it_gives_up_after_the_last_attempt_and_no_sooner(lite, fake, monkeypatch):
    monkeypatch.setattr("app.notifications.delivery.MOST_ATTEMPTS", 3)
    receiver = fake(in_turn((500, "")))
    close_passes(lite, target(receiver.url))
    for state in ("pending", "pending", "failed", "failed"):
        lite.tick()
        lite.advance(minutes=1)
        assert lite.sql("SELECT state FROM webhook_deliveries") == [(state,)]
    assert len(receiver.calls) == 3


def test_one_refused_alert_holds_up_no_other_and_the_log_is_newest_first(lite, fake):
    receiver = fake(in_turn((500, ""), "ok"))
    close_passes(lite, target(receiver.url, kinds=["downside", "loss"]))
    lite.tick()
    client = lite.serve()
    assert [row["state"] for row in items(client, "/deliveries", symbol="aaa")] == [
        "delivered",
        "pending",
    ]
    assert items(client, "/deliveries", symbol="BBB") == []


def test_events_not_yet_routed_are_a_backlog_only_with_targets(lite):
    close_passes(lite)
    lite.run("scan")
    with lite.context.database.read() as connection:
        counts = [count_backlog(connection, has_targets=has)["pending"] for has in (False, True)]
    assert counts == [0, 2]
