"""Today's code against each release: its databases open whole, and its surface remains."""

import csv
import io
import json
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa

from app.core.database import Database
from tests.support.market import QUICK, as_csv, bars, on, rescaled, with_slide
from tests.support.servers import eventually
from tests.support.vendors import in_turn
from tests.support.world import items, stop

pytestmark = [pytest.mark.xdist_group("upgrade"), pytest.mark.unmigrated]

CORRECTED, MISSING, HOLIDAY, LAST = "2025-10-22", "2025-10-29", "2025-10-30", "2025-11-05"
CALM = bars("2025-08-01", LAST)
CALM = CALM[~on(CALM, MISSING) & ~on(CALM, HOLIDAY)]
ROUGH = with_slide(with_slide(with_slide(CALM, "2025-10-15"), CORRECTED), LAST, -0.3)
FIRST_SCAN, UPGRADE = "2025-10-01T12:00:00", f"{LAST}T22:30:00"


def use_the_release(world, release):
    """Gives it a past, and returns a key and its server's answers about that past."""

    def run(*arguments):
        assert world.spawn(*arguments, **release.variables).wait() == 0, world.log

    world.set_time(FIRST_SCAN)
    run("keys", "create", "desk", "--scope", "write")
    key = next(word for word in world.log.split() if word.startswith("rw_"))
    run("holidays", "add", "XNYS", HOLIDAY)
    server, client = world.spawn_server(**release.variables)
    client.headers["x-api-key"] = key

    def upload(frame, scanned_through, revision=1):
        client.post("/api/v1/instruments/AAA/bars", content=as_csv(frame)).raise_for_status()
        wanted = {"date": scanned_through, "revision": revision}.items()
        eventually(lambda: [s for s in items(client, "/signals/latest") if wanted <= s.items()])

    new = {"symbol": "AAA", "provider": "none", "parameters": QUICK | {"gamma": 4}}
    client.post("/api/v1/instruments", json=new).raise_for_status()
    upload(ROUGH[ROUGH.timestamp < "2025-10-01"], "2025-09-30")
    world.set_time(f"{LAST} 22:00")
    upload(ROUGH, LAST)
    (alert,) = items(client, "/alerts", kind="downside", to="2025-10-15")
    handled = {"state": "acknowledged", "comment": "Hedged 风险."}
    client.patch(f"/api/v1/alerts/{alert['id']}", json=handled).raise_for_status()
    world.set_time(f"{LAST} 22:10")
    upload(CALM[on(CALM, CORRECTED)], LAST, revision=2)
    eventually(lambda: [d for d in items(client, "/deliveries", state="pending") if d["attempts"]])
    world.set_time(UPGRADE)
    answers = answers_about_the_past(client)
    exports = {
        path: client.get(f"/api/v1/{path}?format=csv").text.partition("\n")[0]
        for path in ("signals", "alerts", "instruments")
    }
    stop(server)
    return key, answers, exports


def answers_about_the_past(client):
    answers = {"bars": items(client, "/instruments/AAA/bars", limit=10_000)}
    for moment in (FIRST_SCAN, f"{LAST}T22:05:00", UPGRADE):
        for path in ("/signals", "/signals/latest", "/alerts"):
            answers[path, moment] = items(client, path, as_of=moment, limit=10_000)
    return answers


def assert_holds_all_of(now, before, place=()):
    """New fields may have come, and nothing else may differ."""
    if isinstance(before, dict):
        for name, value in before.items():
            assert_holds_all_of(now[name], value, (*place, name))
    elif isinstance(before, list):
        assert len(now) == len(before), place
        for position, value in enumerate(before):
            assert_holds_all_of(now[position], value, (*place, position))
    else:
        assert now == before, place


def every_row(url):
    """Read without migrating."""
    with closing(Database(url)) as database, database.read() as connection:
        tables = sa.MetaData()
        tables.reflect(connection)
        return {
            name: [
                row._asdict()
                for row in connection.execute(table.select().order_by(*table.primary_key))
            ]
            for name, table in tables.tables.items()
            if name != "alembic_version"
        }


def test_a_used_database_opens_whole_and_sends_no_old_day(world, release, fake):
    receiver = fake(in_turn((500, "")))
    world.configure(webhooks=[{"name": "desk", "url": receiver.url, "format": "slack"}])
    key, answers, csv_headers = use_the_release(world, release)
    rows = every_row(world.url)
    assert {row["revision"] for row in rows["verdicts"]} == {1, 2}
    assert {row["state"] for row in rows["alerts"]} == {"open", "acknowledged", "retracted"}
    pending = {event["event_id"] for event in rows["webhook_events"]}
    assert pending

    world.run("list")
    assert_holds_all_of(every_row(world.url), rows)
    client = world.serve()
    assert client.get("/api/v1/alerts").status_code == 401
    client.headers["x-api-key"] = key
    assert_holds_all_of(answers_about_the_past(client), answers)
    for path, header in csv_headers.items():
        assert client.get(f"/api/v1/{path}?format=csv").text.startswith(header)

    world.advance(hours=1)
    receiver.answer = in_turn("ok")
    receiver.calls.clear()
    world.run("scan")
    world.run("verify")
    world.tick()
    assert_holds_all_of(answers_about_the_past(client), answers)
    assert "loss" in world.summaries("2025-10-15")  # found, but not sent
    sent = {call.headers["webhook-id"]: call.body.decode() for call in receiver.calls}
    assert pending <= sent.keys()
    assert [body for event, body in sent.items() if event not in pending and LAST not in body] == []
    signals = world.signals()
    assert HOLIDAY not in signals
    for old in answers["/signals", UPGRADE]:
        now = signals[old["date"]]
        assert (now["status"], int(now["position"])) == (old["status"], old["position"])
    alerts = {row["id"]: row for row in csv.DictReader(io.StringIO(world.run("export", "alerts")))}
    for old in answers["/alerts", UPGRADE]:
        assert alerts[str(old["id"])]["state"] == old["state"]
        if old["state"] == "acknowledged":
            history = client.get(f"/api/v1/alerts/{old['id']}").json()["history"]
            assert (history[1]["comment"], history[1]["actor"]) == ("Hedged 风险.", "desk")


def test_the_releases_surface_remains(world, release):
    def surface(variables):
        command = [sys.executable, Path(__file__).with_name("surface.py")]
        environment = os.environ | world.environment | variables
        return set(json.loads(subprocess.check_output(command, env=environment)))

    before, now = surface(release.variables), surface({})
    assert len(before) > 1000
    promises = {fact for fact in before if not fact.startswith("needs ")}
    assert sorted(promises - now) == []
    demands = [fact.removeprefix("needs ") for fact in now - before if fact.startswith("needs ")]
    places = {fact.removesuffix(": object") for fact in before}
    assert [demand for demand in demands if demand.partition(" > ")[0] in places] == []


@pytest.mark.parametrize("release", ["1.1"], indirect=True)
def test_what_1_1_added_opens_whole_and_goes_on_working(world, release, fake):
    def run(*arguments):
        assert world.spawn(*arguments, **release.variables).wait() == 0, world.log

    def answers(client):
        paths = ["/instruments", "/instruments/AAA/actions", "/deliveries"]
        briefing = client.get(f"/api/v1/briefings/XNYS/{eve}").json()
        return {path: items(client, path) for path in paths} | {
            "tagged": items(client, "/signals", tag="core", limit=10_000),
            "briefing": {name: briefing[name] for name in briefing.keys() - {"summary"}},
        }

    eve, split, payout, short = "2025-11-04", "2025-10-08", "2025-10-10", "2025-10-17"
    frame = rescaled(rescaled(CALM, split, 0.5), payout, 0.95)
    paid = frame.close[frame.timestamp < payout].iloc[-1] * 0.05
    chat = fake(in_turn("ok"))
    address = chat.url.replace("http", "json")
    world.configure(webhooks=[{"name": "chat", "url": address, "send": "both", "tags": ["core"]}])
    world.set_time(f"{eve} 23:00")
    (world.folder / "bars.csv").write_bytes(as_csv(frame[~on(frame, LAST)]))
    run("calendar", "early-close", "XNYS", short, "15:00")
    run("import", "bars.csv", "--symbol", "AAA")
    run("set", "AAA", "--add-tag", "core", "--name", "Fonds à 风险")
    run("actions", "split", "AAA", split, "2:1")
    run("actions", "distribution", "AAA", payout, paid)
    server, client = world.spawn_server(**release.variables)
    eventually(lambda: items(client, "/deliveries", state="delivered"))
    before = answers(client)
    stop(server)
    rows = every_row(world.url)
    used = ("corporate_actions", "hours_changes", "briefings_sent", "calendar_copies")
    assert all(rows[table] for table in used)

    world.run("list")
    assert_holds_all_of(every_row(world.url), rows)
    assert_holds_all_of(answers(world.serve()), before)
    chat.calls.clear()
    world.tick()
    world.run("verify")
    assert chat.calls == []
    signals = world.signals()
    for old in before["tagged"]:
        now = signals[old["date"]]
        assert float(now["close_return"] or 0) == pytest.approx(old["close_return"] or 0)
    assert world.summaries(split) == world.summaries(payout) == {}

    world.set_time(f"{LAST} 23:00")
    world.load(frame[on(frame, LAST)])
    world.tick()
    assert [json.loads(call.body)["title"] for call in chat.calls] == [f"XNYS close of {LAST}"]
