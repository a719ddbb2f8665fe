"""Jumps, wrong actions and holes: what is said of them, and what they may not spoil."""

import json

import pytest
from pytest import approx

from tests.notifications.test_webhooks import events, target
from tests.support.market import PRICES, bars, on, rescaled, with_slide

EVE, DAY, NEXT, CRASH, LAST = "2025-11-04", "2025-11-05", "2025-11-06", "2025-11-12", "2025-11-21"
CALM = bars("2025-09-02", LAST)
LAST_CLOSE = CALM.close[CALM.timestamp < DAY].iloc[-1]


def briefing(world, day):
    return json.loads(world.run("briefing", "XNYS", day, "--json"))


def stopped(frame, day, at):
    return frame[~on(frame, day) | (frame.timestamp < f"{day} {at}")]


def wild(frame):
    """With the overnight gaps of a leveraged fund."""
    for number, day in enumerate(sorted(set(frame.timestamp.dt.date))):
        frame = rescaled(frame, str(day), 1.04 if number % 2 else 1 / 1.04)
    return frame


@pytest.mark.parametrize("factor", [3, 1 / 0.28, 1.35, 1 / 1.14539, 0.36555, 0.02])
def test_any_jump_is_asked_about_and_hides_no_later_crash(lite, factor):
    crashed = rescaled(CALM, CRASH, 0.95)
    clean = lite.scanned(crashed, "CLEAN")
    signals = lite.scanned(rescaled(crashed, DAY, factor))
    assert ("split" in lite.summaries(DAY), signals[DAY]["doubt"]) == (True, "jump")
    assert float(signals[DAY]["close_return"] or 0) < 0.05
    assert "quiet" not in briefing(lite, DAY)["headline"]
    assert "loss" in lite.summaries(CRASH)
    assert float(signals[LAST]["var_99"]) == approx(float(clean[LAST]["var_99"]), rel=0.2)


def test_a_ratio_is_offered_only_when_one_alone_fits(lite):
    lite.scanned(rescaled(wild(CALM), DAY, 8.9))
    text = lite.summaries(DAY)["split"]
    assert (f"AAA {DAY} NEW:OLD`" in text, "1:8" in text, "1-for-8" in text) == (True, False, False)


def test_a_crash_within_the_day_of_an_unexplained_rise_is_a_loss(lite):
    lite.scanned(rescaled(with_slide(CALM, DAY), DAY, 1.7))
    assert "from the open" in lite.summaries(DAY)["loss"]


def test_a_split_that_explains_only_part_of_the_jump_is_asked_about_again(lite):
    lite.scanned(rescaled(CALM, DAY, 10))
    lite.run("actions", "split", "AAA", DAY, "1:2")
    lite.run("scan")
    assert f"AAA {DAY} 1:10`" in lite.summaries(DAY)["split"]


@pytest.mark.parametrize(("factor", "sent"), [(0.5, ["raised", "retracted"]), (2, [])])
def test_a_fall_that_may_be_a_split_reaches_those_who_take_losses(world, fake, factor, sent):
    receiver = fake(lambda _: "ok")
    world.configure(webhooks=[target(receiver.url, kinds=["loss"])])
    world.set_time(f"{EVE} 22:00")
    world.scanned(rescaled(CALM, DAY, factor))
    world.set_time(f"{DAY} 22:00")
    world.tick()
    world.run("actions", "split", "AAA", DAY, 1 / factor)
    world.tick()
    told = [(event["type"], event["data"]["kind"]) for event in events(receiver)]
    assert told == [(f"alert.{what}", "split") for what in sent]


def test_a_backtest_leaves_a_jump_out_until_it_is_answered(lite):
    def tested():
        return json.loads(lite.run("backtest", "AAA", "--json", "--accounting", "holder"))

    lite.scanned(rescaled(CALM, DAY, 0.58))
    asked = tested()
    lite.run("actions", "split", "AAA", DAY, "1:1")
    lite.run("scan")
    answered = tested()
    assert asked["benchmark_return"] > -0.2 > answered["benchmark_return"]
    assert answered["risk"]["var_99"]["days"] == asked["risk"]["var_99"]["days"] + 1
    for part in (lambda report: report, lambda report: report["risk"]):
        assert "1 unexplained jump" in part(asked)["conclusion"]
        assert "unexplained" not in part(answered)["conclusion"]


@pytest.mark.parametrize(
    ("kind", "value"), [("distribution", 0.5 * LAST_CLOSE), ("split", "4:1"), ("split", "1:10")]
)
@pytest.mark.parametrize("frame", [CALM, stopped(CALM, DAY, "11:00")], ids=["whole", "thin"])
def test_an_action_that_the_prices_do_not_show_is_not_applied_and_is_told(
    world, frame, kind, value
):
    plain = world.scanned(frame)
    before = world.summaries(DAY)
    world.run("actions", kind, "AAA", DAY, value)
    world.run("scan")
    for name in ("close_return", "var_99"):
        now, then = (
            [float(row[name] or 0) for row in by_day.values()]
            for by_day in (world.signals(), plain)
        )
        assert now == approx(then)
    assert "was not applied" in world.summaries(DAY)["data"]
    assert "was not applied" in briefing(world, DAY)["summary"]
    world.run("verify")
    world.run("actions", "remove", "AAA", DAY)
    world.run("scan")
    assert world.summaries(DAY) == before


def test_a_small_payout_counts_although_the_price_opened_higher(lite):
    plain = lite.scanned(rescaled(CALM, DAY, 1.02))
    lite.run("actions", "distribution", "AAA", DAY, 0.004 * LAST_CLOSE)
    lite.run("scan")
    gain = float(lite.signals()[DAY]["close_return"]) - float(plain[DAY]["close_return"])
    assert (gain, lite.summaries(DAY)) == (approx(0.004, abs=2e-4), {})


def test_a_return_over_a_hole_has_a_limit_for_its_length(lite):
    holed = CALM[(CALM.timestamp < "2025-10-15") | (CALM.timestamp >= DAY)]
    closes = holed.groupby(holed.timestamp.dt.date.astype(str)).close.last()
    level = closes["2025-10-14"] / closes[DAY]
    for symbol, factor in (("DRIFT", 0.95), ("FALL", 0.75)):
        assert lite.scanned(rescaled(holed, DAY, factor * level), symbol)[DAY]["doubt"] == "hole"
    assert "loss" not in lite.summaries(DAY, "DRIFT")
    assert "spans more than one day" in briefing(lite, DAY)["summary"]
    assert "over those days" in lite.summaries(DAY, "FALL")["loss"]
    lite.scanned(rescaled(with_slide(holed, DAY, -0.06), DAY, level))
    assert "from the open" in lite.summaries(DAY)["loss"]


@pytest.mark.parametrize("at", ["10:00", "14:00"])
def test_the_last_bar_of_a_feed_that_stopped_is_no_close(lite, at):
    signals = lite.scanned(stopped(rescaled(CALM, f"{DAY} 14:30", 0.93), DAY, at), gamma=50)
    day, told = signals[DAY], briefing(lite, DAY)
    assert (day["close_return"], day["doubt"]) == ("", "no_close")
    assert f"stop at {at}" in day["notes"]
    assert not any(claim in told["headline"] for claim in ("quiet", "No large loss", "Nothing un"))
    assert "its close is not known" in told["summary"]
    text = lite.summaries(NEXT)["loss"]
    assert (f"since {at} on {DAY}" in text, "overnight" in text) == (True, False)


def test_a_fund_that_often_stops_early_keeps_its_close(lite):
    frame = CALM[(CALM.timestamp.dt.hour < 15) | (CALM.timestamp.dt.day % 2 == 0)]
    assert lite.scanned(frame)[DAY]["close_return"]


@pytest.mark.parametrize("factor", [0.92, 1.08, 0.8, 1.2])
def test_a_day_locked_at_its_limit_is_not_quiet(lite, factor):
    frame = rescaled(CALM, DAY, factor)
    later = on(frame, DAY) & (frame.timestamp >= f"{DAY} 09:45")
    early = frame[on(frame, DAY) & ~later]
    frame.loc[later, PRICES] = early.low.min() if factor < 1 else early.high.max()
    assert lite.scanned(frame)[DAY]["doubt"] == "locked"
    said = briefing(lite, DAY)["summary"] + lite.summaries(DAY).get("loss", "")
    assert ("quiet" in said, "locked at its limit" in said) == (False, True)


def test_a_payout_larger_than_the_fall_does_not_hide_it(lite):
    lite.scanned(rescaled(CALM, DAY, 0.965))
    lite.run("actions", "distribution", "AAA", DAY, 0.053 * LAST_CLOSE)
    lite.run("scan")
    assert sorted(lite.summaries(DAY)) == ["data", "loss"]


def test_the_briefing_asks_about_a_jump_that_is_also_a_loss(lite):
    lite.scanned(rescaled(with_slide(CALM, DAY, -0.03), DAY, 0.28))
    assert f"actions split AAA {DAY}" in briefing(lite, DAY)["summary"]
