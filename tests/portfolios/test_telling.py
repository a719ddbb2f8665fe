"""A portfolio's alerts and its place in the briefing."""

import re

import pytest

from app.jobs.duties import Duties
from tests.notifications.test_webhooks import events, target
from tests.portfolios.test_signals import AAA, BBB, CRASH, DAY, EVE, LAST, closes, hold
from tests.support.market import on, with_slide

KINDS = ["loss", "limit"]


@pytest.fixture
def desk(world, fake):
    receiver = fake(lambda _: "ok")
    world.configure(webhooks=[target(receiver.url, send="both", kinds=KINDS)])
    world.set_time(f"{EVE} 23:00")
    frames = {"AAA": AAA[AAA.timestamp < DAY], "BBB": BBB[BBB.timestamp < DAY]}
    hold(world, "AAA=value:60000", "BBB=value:40000", frames=frames)
    world.tick()
    receiver.calls.clear()
    return receiver


def close_passes(world, day, **frames):
    world.set_time(f"{day} 21:10")
    for symbol, frame in frames.items():
        world.load(frame[on(frame, day)], symbol)
    world.tick()


def told(receiver, kind):
    own = [event["data"] for event in events(receiver) if event["data"].get("portfolio")]
    return [alert["summary"] for alert in own if alert["kind"] == kind]


def briefings(receiver):
    return [event["data"] for event in events(receiver) if event["type"] == "briefing"]


def test_a_loss_is_sent_and_leads_the_briefing(world, desk):
    close_passes(world, DAY, AAA=CRASH, BBB=BBB)
    ((loss,), (briefing,)) = told(desk, "loss"), briefings(desk)
    assert f"Core lost {-float(closes(world)[DAY]['profit']):,.0f} (" in loss
    assert "AAA lost most" in loss
    lead = r"Core lost [\d,]+ \(\d.\d%\)\. On 1 day in 100 it loses over [\d,]+; "
    lead += r"AAA is \d+% of that risk\."
    assert re.match(lead, briefing["headline"])
    assert re.match(lead, briefing["summary"])
    assert ("portfolio:Core",) in world.sql(f"SELECT symbol FROM alerts_v1 WHERE date = '{DAY}'")
    client = world.serve()
    for page in (
        "/",
        "/alerts",
        "/alerts?symbol=portfolio:Core",
        "/portfolios",
        "/portfolios/Core",
    ):
        assert 'href="/portfolios/Core"' in client.get(page).text


def test_the_limit_is_told_once_with_a_cut_that_is_enough(world, desk):
    limit = round(1.5 * float(closes(world)[EVE]["var_99"]))
    world.run("portfolio", "set", "Core", "--limit", limit)
    for day in (DAY, LAST):
        close_passes(world, day, AAA=with_slide(CRASH, LAST), BBB=BBB)
    (text,), signals = told(desk, "limit"), closes(world)
    kept = 1 - int(re.search(r"down by (\d+)%", text)[1]) / 100
    assert kept <= limit / float(signals[DAY]["var_99"]) < kept + 0.01
    assert float(signals[LAST]["var_99"]) > limit


def test_it_waits_for_a_late_holding_and_then_names_it(world, desk):
    close_passes(world, DAY, AAA=AAA)
    assert (DAY in closes(world), briefings(desk)) == (False, [])
    world.advance(hours=3)
    world.tick()
    assert "stale price: BBB" in briefings(desk)[0]["headline"]
    world.load(BBB[on(BBB, DAY)], "BBB")
    assert not Duties(world.context).brief()
    world.tick()
    assert "stale" not in briefings(desk)[1]["headline"]


def test_a_history_sends_no_old_loss(world, desk):
    world.load(with_slide(BBB, "2025-11-12")[on(BBB, "2025-11-12")], "BBB")
    world.run("portfolio", "set", "Old", "BBB=10", "--since", "2025-11-03")
    world.tick()
    rows = world.export("alerts", "--symbol", "portfolio:Old")
    assert ({row["historical"] for row in rows}, told(desk, "loss")) == ({"true"}, [])


@pytest.mark.parametrize(("symbols", "hears"), [(["AAA"], False), (["portfolio:core"], True)])
def test_a_target_with_a_filter_hears_only_of_portfolios_that_it_names(world, desk, symbols, hears):
    world.configure(webhooks=[target(desk.url, send="both", kinds=KINDS, symbols=symbols)])
    close_passes(world, DAY, AAA=CRASH, BBB=BBB)
    (briefing,) = briefings(desk)
    assert (bool(told(desk, "loss")), "Core" in briefing["summary"]) == (hears, hears)
    assert bool(briefing["findings"]) != hears


def test_one_portfolios_fault_is_told_and_stops_no_other(world, desk):
    world.run("portfolio", "set", "Other", "AAA=1")
    world.sql("UPDATE verdicts SET profile = substr(profile, 1, 9) WHERE instrument_id = 2")
    close_passes(world, DAY, AAA=AAA, BBB=BBB)
    texts = {portfolio["name"]: portfolio["text"] for portfolio in briefings(desk)[0]["portfolios"]}
    assert ("has no signal" in texts["Core"], "1 day in 100" in texts["Other"]) == (True, True)


def test_a_limit_that_was_passed_long_ago_is_told_once(world, desk):
    world.run("portfolio", "set", "Old", "BBB=10", "--since", "2025-11-03", "--limit", 1)
    world.tick()
    assert len(told(desk, "limit")) == 1
    close_passes(world, DAY, AAA=AAA, BBB=BBB)
    world.run("set", "BBB", "--gamma", 3)
    world.tick()
    assert len(told(desk, "limit")) == 1


def event_types(receiver, kind):
    own = [event for event in events(receiver) if event["data"].get("portfolio")]
    return [event["type"] for event in own if event["data"]["kind"] == kind]


def test_a_raised_limit_that_is_passed_again_is_told_again(world, desk):
    world.run("portfolio", "set", "Core", "--limit", 1)
    world.tick()
    world.run("portfolio", "set", "Core", "--limit", 2)
    close_passes(world, DAY, AAA=AAA, BBB=BBB)
    assert event_types(desk, "limit") == ["alert.raised", "alert.revised"]
    world.run("portfolio", "set", "Core", "--limit", 3)
    world.tick()
    assert event_types(desk, "limit")[2:] == ["alert.raised"]
    assert "over its risk limit of 3.00" in told(desk, "limit")[-1]
    for command in (["show", "Core"], ["list"]):
        assert "over its risk limit" in world.run("portfolio", *command)


@pytest.mark.parametrize("days_later", [0, 5])
def test_a_loss_that_grows_materially_is_sent_again(world, desk, days_later):
    close_passes(world, DAY, AAA=CRASH, BBB=BBB)
    world.run("alerts", "resolve", "--all")
    world.advance(days=days_later)
    for value in (62_000, 66_000, 75_000, 70_000):
        world.run("portfolio", "set", "Core", f"AAA=value:{value}", "BBB=value:4e4", "--since", EVE)
        world.tick()
        assert len(told(desk, "loss")) == (1 if value < 70_000 else 2)
    assert event_types(desk, "loss") == ["alert.raised", "alert.revised"]
    assert world.sql("SELECT state FROM alerts WHERE portfolio_id > 0") == [("open",)]


@pytest.mark.parametrize(("value", "is_told"), [(12_000, True), (10_000, False)])
def test_a_tenth_of_the_value_outside_the_risk_is_told_once(world, desk, value, is_told):
    world.scanned(BBB[BBB.timestamp.between("2025-11-14", DAY)], "NEW")
    world.run("portfolio", "set", "Core", "AAA=value:1e5", f"NEW=value:{value}")
    close_passes(world, DAY, AAA=AAA, BBB=BBB, NEW=BBB)
    assert len(told(desk, "data")) == is_told
    assert ("but that leaves out 11% of its value" in briefings(desk)[-1]["headline"]) == is_told


def test_a_portfolio_whose_only_fund_is_halted_for_long_is_told(lite):
    lite.set_time("2025-10-31 23:00")
    lite.watch(provider="folder")
    AAA[AAA.timestamp < "2025-11-01"].to_csv(lite.inbox / "AAA.csv", index=False)
    lite.tick()
    lite.run("portfolio", "set", "Core", "AAA=100")
    lite.set_time(f"{LAST} 23:00")
    lite.tick()
    (alert,) = lite.export("alerts", "--symbol", "portfolio:Core")
    assert "leaves out 100% of its value" in alert["summary"]
