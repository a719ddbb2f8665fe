"""Many instruments on one vendor: batches, its budget, its outages, and funds that are gone."""

import json
import time

import pytest

from app.core.work import Work
from app.fetching.providers.base import ProviderReply
from app.fetching.providers.simulated import simulated_bars
from app.fetching.rounds import fetch
from app.markets.instruments import get_instruments
from tests.imports.test_refusals import extended
from tests.notifications.test_webhooks import events, target
from tests.support import vendors
from tests.support.market import assert_stored, bars
from tests.support.servers import DROP
from tests.support.world import items

FIRST, DAY = "2025-11-03", "2025-11-04"
DAYS = bars(FIRST, "2025-12-19")
CHINA = bars(FIRST, "2025-11-14", "XSHG")


def watch(world, fake, count, answer, vendor="alpaca"):
    """Backfilled through FIRST."""
    symbols = [f"S{k}" if vendor == "alpaca" else f"51{k:04}" for k in range(count)]
    frame = DAYS[:78] if vendor == "alpaca" else CHINA[:48]
    server = fake(getattr(vendors, vendor)(frame))
    world.configure(alpaca_key_id="id", alpaca_secret_key="secret", **{f"{vendor}_url": server.url})
    world.set_time(f"{FIRST} 23:00")
    world.run("add", *symbols, "--provider", vendor, "--no-fetch")
    world.run("fetch", "--since", FIRST)
    world.sql(f"UPDATE feeds SET fetch_from = '{DAY}'")
    server.answer = answer
    server.calls.clear()
    world.set_time(f"{DAY} 21:30")
    return server


@pytest.fixture
def receiver(world, fake):
    server = fake(lambda _: "ok")
    world.configure(webhooks=[{"name": "desk", "url": server.url, "format": "slack"}])
    return server


def test_a_close_of_300_funds_takes_a_few_requests_and_a_bad_symbol_spoils_none(world, fake):
    server = watch(world, fake, 300, vendors.alpaca(extended(DAYS[:156]), invalid=["S7"]))
    result = world.cli("fetch")
    assert len(server.calls) < 15
    assert (result.err.count("Error"), "S7: Alpaca answered HTTP 400" in result.err) == (1, True)
    assert world.sql(f"SELECT count(*) FROM days WHERE date = '{DAY}' AND bar_count = 78") == [
        (299,)
    ]
    assert_stored(world, DAYS[:156], "S299")


def test_a_bad_symbol_that_alpaca_does_not_name_is_found_by_halving(lite, fake):
    def answer(call):
        return (400, "") if "S5" in call.query["symbols"].split(",") else vendors.alpaca(DAYS)(call)

    watch(lite, fake, 16, answer)
    assert "S5: " in lite.cli("fetch").err
    assert lite.sql(f"SELECT count(*) FROM days WHERE date = '{DAY}'") == [(15,)]


def test_the_budget_is_shared_and_kept_between_runs(lite, fake, monkeypatch):
    watch(lite, fake, 5, vendors.sina(CHINA), "sina")
    waits = []
    monkeypatch.setattr("app.fetching.health.time.sleep", waits.append)
    lite.configure(provider_requests_per_minute={"sina": 3})
    lite.run("fetch", "510000", "510001")
    assert waits == []
    lite.run("fetch")
    assert [55 < wait <= 61 for wait in waits] == [True, True]


def test_a_long_retry_after_is_heeded_by_every_instrument_and_tick(world, fake):
    server = watch(world, fake, 12, lambda _: (429, "", {"Retry-After": 3600}), "sina")
    world.tick()
    at_first = len(server.calls)
    assert at_first <= 4  # those that were under way
    server.answer = vendors.sina(CHINA)
    for _ in range(11):
        world.advance(minutes=5)
        world.tick()
    assert "left alone until" in world.cli("fetch").err
    assert len(server.calls) == at_first
    world.advance(minutes=5)
    world.tick()
    assert world.sql(f"SELECT count(*) FROM days WHERE date = '{DAY}'") == [(12,)]


def test_a_dead_vendor_is_not_tried_for_every_fund(lite, fake):
    server = watch(lite, fake, 40, lambda _: (500, ""), "sina")
    lite.tick()
    assert len(server.calls) <= 21  # three tries each of four under way, and of three witnesses
    server.calls.clear()
    for _ in range(12):
        lite.advance(minutes=5)
        lite.tick()
    assert len(server.calls) == 9  # one fund, after rests of 5, 10 and 20 minutes


def test_an_outage_is_one_alert_about_the_vendor(world, fake, receiver):
    server = watch(world, fake, 5, lambda _: (503, ""))
    world.tick()
    assert world.export("alerts") == []  # the bars are not late yet
    world.set_time("2025-11-07 23:00")
    for _ in range(3):
        world.tick()
        world.advance(hours=1)
    client = world.serve()
    (alert,) = items(client, "/alerts")
    assert (alert["symbol"], alert["kind"], alert["vendor"]) == ("alpaca", "data", "alpaca")
    assert "HTTP 503. Signals are missing since 2025-11-04 for 5 instruments" in alert["summary"]
    assert world.sql("SELECT symbol FROM alerts_v1") == [("alpaca",)]
    assert 'provider_down{provider="alpaca"} 1' in client.get("/metrics").text
    assert [client.get(page).status_code for page in ("/", f"/alerts/{alert['id']}")] == [200, 200]
    server.answer = vendors.alpaca(DAYS)
    world.tick()
    assert [alert["state"] for alert in items(client, "/alerts")] == ["resolved"]
    assert len(receiver.calls) == 2  # the outage, and that losses can be seen again
    assert max(world.signals("S0")) == "2025-11-07"


def test_one_fund_that_keeps_failing_is_no_outage(lite, fake):
    def answer(call):
        if call.query["symbol"] == "sh510000":
            return 500, ""
        time.sleep(0.5)  # so that the failure is the first thing heard
        return vendors.sina(CHINA)(call)

    watch(lite, fake, 3, answer, "sina")
    for _ in range(4):
        lite.tick()
        lite.advance(hours=1)
    assert [(row["symbol"], row["kind"]) for row in lite.export("alerts")] == [("510000", "data")]


def test_a_delisted_fund_is_backed_off_from_and_can_be_retired(world, fake, receiver):
    server = watch(world, fake, 1, vendors.alpaca(DAYS[:78]))

    def requests_in(days):
        server.calls.clear()
        for _ in range(days * 8):
            world.tick()
            world.advance(hours=3)
        return len(vendors.bar_calls(server))

    requests_in(1)
    world.advance(days=7)
    assert requests_in(3) <= 4
    assert "run `rangewatch retire S0`" in world.run("status")
    assert "All bars are missing" in json.loads(receiver.calls[0].body)["text"]
    world.run("retire", "S0")
    before = world.sql("SELECT * FROM verdicts")
    assert (requests_in(2), len(receiver.calls)) == (0, 1)
    assert world.sql("SELECT * FROM verdicts") == before
    metrics = world.serve().get("/metrics").text
    assert 'overdue{calendar="XNYS"} 0' in metrics
    assert 'behind{calendar="XNYS"} 0' in metrics
    server.answer = vendors.alpaca(DAYS)
    world.run("retire", "S0", "--undo")
    assert requests_in(1) > 0
    assert world.signals("S0")[DAY]["reason"].startswith("Warming up")


class WrittenForTheLastRelease:
    source = "own"

    def earliest(self, calendar, now):
        return calendar.last_closed(now) - 2

    def fetch(self, request):
        if request.symbol == "BAD":
            raise RuntimeError("no such fund")
        days = range(request.first, request.last + 1)
        return ProviderReply([simulated_bars(request.symbol, request.calendar, days, 0)])


def test_a_provider_with_only_the_released_interface_works(world):
    world.watch("AAA", "yahoo")
    world.watch("BAD", "yahoo")
    with world.context.database.read() as connection:
        instruments = get_instruments(connection)
    fetch(world.context, instruments, {"yahoo": WrittenForTheLastRelease()}, work := Work())
    assert_stored(world, bars("2026-12-16", "2026-12-18"))
    assert [(error.symbol, error.message) for error in work.errors] == [
        ("BAD", "RuntimeError: no such fund")
    ]


@pytest.mark.parametrize("failing", [3, 5])
def test_funds_that_always_fail_are_no_outage_and_hide_none(lite, fake, failing):
    def answer(call):
        is_bad = int(call.query.get("symbol", "9")[-1]) < failing
        return DROP if is_bad else vendors.sina(CHINA)(call)

    def outages():
        return [row["state"] for row in lite.export("alerts") if row["vendor"]]

    server, desk = watch(lite, fake, 7, answer, "sina"), fake(lambda _: "ok")
    lite.configure(webhooks=[target(desk.url, kinds=["loss"])])
    for _ in range(8):
        lite.tick()
        lite.advance(minutes=40)
    assert outages() == []
    server.answer = lambda _: (503, "")
    lite.advance(hours=24)
    lite.tick()
    lapse, outage = (event["data"] for event in events(desk))
    assert (outages(), len(lapse["symbols"]), outage["vendor"]) == (["open"], failing, "sina")


def test_a_witness_that_fails_too_is_not_the_last_word(lite, fake):
    sound = vendors.sina(CHINA)
    watch(
        lite,
        fake,
        7,
        lambda call: DROP if call.query.get("symbol", "sh510005") != "sh510005" else sound(call),
        "sina",
    )
    lite.tick()
    assert [row for row in lite.export("alerts") if row["vendor"]] == []
    assert DAY in lite.signals("510005")


def test_an_outage_is_dated_by_the_days_that_it_holds_up(lite, fake):
    def answer(call):
        return DROP if call.query.get("symbol") == "sh510000" else vendors.sina(CHINA)(call)

    server = watch(lite, fake, 4, answer, "sina")
    lite.tick()
    server.answer = lambda _: (503, "")
    for moment in ("07:45", "09:00"):
        lite.set_time(f"2025-11-05 {moment}")
        lite.tick()
    (outage,) = [row["summary"] for row in lite.export("alerts") if row["vendor"]]
    assert "since 2025-11-05 for 4 instruments" in outage


def test_a_fallbacks_outage_ends_when_it_holds_nothing_up(lite, fake):
    server = watch(lite, fake, 3, lambda _: (503, ""), "tencent")
    lite.configure(sina_url=(sina := fake(lambda _: (503, ""))).url)
    lite.run("set", "510000", "510001", "510002", "--fallback", "sina")
    lite.tick()
    server.answer, sina.answer = vendors.tencent(CHINA), vendors.sina(CHINA)
    lite.sql("UPDATE instruments SET actions_known_through = '2025-12-01'")
    for _ in range(2):
        lite.advance(hours=1)
        lite.tick()
    assert [row["state"] for row in lite.export("alerts") if row["vendor"]] == ["resolved"] * 2


def test_a_timeout_after_our_own_downtime_is_not_taken_for_a_delisting(lite, fake):
    def answer(call):
        return DROP if call.query.get("symbol") == "sh510000" else vendors.sina(CHINA)(call)

    server = watch(lite, fake, 3, answer, "sina")
    lite.set_time("2025-11-14 12:00")
    lite.tick()
    server.answer = vendors.sina(CHINA)
    lite.advance(hours=2)
    lite.tick()
    assert lite.signals("510000")[DAY]["day_return"]


def test_a_fund_without_bars_for_a_week_is_asked_for_over_the_weekend_too(lite, fake):
    server = watch(lite, fake, 1, vendors.alpaca(DAYS[:78]))
    lite.tick()
    lite.set_time("2025-11-14 23:00")  # a Friday
    lite.tick()
    server.calls.clear()
    lite.set_time("2025-11-17 12:00")
    lite.tick()
    assert len(vendors.bar_calls(server)) == 1
