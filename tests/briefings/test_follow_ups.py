"""A briefing waits for our own work, and what it could not tell is told later."""

import pytest

from app.jobs.duties import Duties
from tests.notifications.test_webhooks import events, target
from tests.support import vendors
from tests.support.market import bars, on, with_slide

EVE, DAY = "2025-11-04", "2025-11-05"
CALM = bars("2025-10-01", "2025-11-21")
ROUGH = with_slide(CALM, DAY, -0.07)


@pytest.fixture
def desk(world, fake):
    """It takes only briefings, and has had that of the eve."""
    receiver = fake(lambda _: "ok")
    receiver.vendor = fake(vendors.alpaca(ROUGH))
    world.configure(
        webhooks=[target(receiver.url, send="briefing")],
        alpaca_url=receiver.vendor.url,
        alpaca_key_id="id",
        alpaca_secret_key="key",
    )
    world.set_time(f"{EVE} 20:00")
    world.watch(provider="alpaca", gamma=50)
    tick_at(world, f"{EVE} 22:00")
    receiver.calls.clear()
    return receiver


def tick_at(world, moment):
    world.set_time(moment)
    world.tick()


def told(receiver, day=DAY):
    briefings = [event["data"] for event in events(receiver) if event["type"] == "briefing"]
    return [
        (briefing["complete"], briefing["follow_up"], "large loss (AAA)" in briefing["headline"])
        for briefing in briefings
        if briefing["date"] == day
    ]


@pytest.mark.parametrize("back_on", ["2025-11-11", "2025-11-21"])
def test_an_error_before_a_shutdown_is_not_taken_for_having_asked(world, desk, back_on):
    desk.vendor.answer = lambda _: (503, "")
    tick_at(world, f"{DAY} 21:25")
    desk.vendor.answer = vendors.alpaca(ROUGH)
    world.set_time(f"{back_on} 12:00")
    assert not Duties(world.context).brief()
    world.tick()
    assert told(desk) == [(True, False, True)]
    assert len(desk.calls) <= 6


@pytest.mark.parametrize("kept", [0, 6])
def test_late_bars_bring_one_follow_up(world, desk, kept):
    desk.vendor.answer = vendors.alpaca(ROUGH.drop(ROUGH.index[on(ROUGH, DAY)][kept:]))
    tick_at(world, f"{DAY} 22:21")
    desk.vendor.answer = vendors.alpaca(ROUGH)
    for moment in (f"{DAY} 23:30", "2025-11-06 22:00"):
        tick_at(world, moment)
    assert told(desk) == [(False, False, False), (True, True, True)]
    assert events(desk)[1]["data"]["title"].endswith("(follow-up)")


def test_a_loss_that_was_told_is_taken_back(world, desk):
    tick_at(world, f"{DAY} 22:00")
    world.load(CALM[on(CALM, DAY)])
    world.tick()
    assert told(desk) == [(True, False, True), (True, True, False)]


def test_a_refused_briefing_holds_up_no_later_one(world, desk):
    desk.answer = lambda call: (400, "") if f"close of {DAY}".encode() in call.body else "ok"
    for day in (DAY, "2025-11-06"):
        tick_at(world, f"{day} 22:00")
    assert len(told(desk, "2025-11-06")) == 1


def test_a_fund_that_stays_without_bars_holds_up_no_follow_up(world, desk):
    world.watch("DEAD", provider="folder")
    world.load(CALM[CALM.timestamp < EVE], "DEAD")
    desk.vendor.answer = lambda _: (503, "")
    tick_at(world, f"{DAY} 22:21")
    desk.vendor.answer = vendors.alpaca(CALM)
    tick_at(world, f"{DAY} 23:30")
    assert told(desk) == [(False, False, False), (False, True, False)]


def test_a_failed_briefing_is_not_retried_after_its_follow_up(world, desk):
    desk.vendor.answer, desk.answer = lambda _: (503, ""), lambda _: (410, "")
    tick_at(world, f"{DAY} 22:21")
    desk.vendor.answer, desk.answer = vendors.alpaca(ROUGH), lambda _: "ok"
    world.run("webhooks", "test", "desk")
    desk.calls.clear()
    tick_at(world, f"{DAY} 23:30")
    world.run("webhooks", "retry")
    world.tick()
    assert told(desk) == [(True, True, True)]


def test_a_close_passed_over_after_downtime_is_briefed_once_it_has_a_loss(world, desk):
    world.configure(webhooks=[target(desk.url, send="both", kinds=["loss"])])
    desk.vendor.answer = vendors.alpaca(CALM)
    tick_at(world, "2025-11-21 12:00")
    assert told(desk) == []
    world.load(ROUGH[on(ROUGH, DAY)])
    world.tick()
    assert told(desk) == [(True, False, True)]
