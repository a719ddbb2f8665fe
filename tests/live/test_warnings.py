"""A fund's warnings: when they come, when they do not, and how the close settles them."""

import datetime as dt
import json
import math
from unittest import mock

import pytest

from app.jobs.duties import Duties
from app.jobs.live import LiveDuties
from tests.notifications.test_webhooks import events
from tests.support.floor import DAY, EVE, Floor, target
from tests.support.market import on, rescaled, with_slide
from tests.support.world import World

RAISED, REVISED = ("alert.raised", "AAA"), ("alert.revised", "AAA")


def limit_of(floor):
    """From the published signal, by the words of the manual."""
    signal = floor.world.signals()[EVE]
    usual = float(signal["volatility"]) / float(signal["risk_ratio"])
    return min(float(signal["var_99"]), 1 - math.exp(-2.5 * usual))


def close(floor, frame):
    floor.serve_bars(frame)
    floor.world.set_time(f"{DAY} 23:00")
    floor.world.tick()


def test_one_warning_comes_at_the_limit_and_one_more_at_twice_the_limit(floors):
    limit, heard = limit_of(floors), []
    for share in (0.99, 0.99, 1.01, 1.01, 0.5, 1.5, 1.5, 2.01, 2.01, 3, 3):
        floors.minute(-share * limit, 0)
        heard.append(len(floors.heard()))
    assert (heard, floors.heard()) == ([0, 0, 0, 1, 1, 1, 1, 1, 2, 2, 2], [RAISED, REVISED])
    first, second = (event["data"] for event in events(floors.receiver))
    assert first["summary"].startswith("10:45 New York: AAA is down ")
    assert "past twice today's limit" in second["summary"]
    assert first["warning"]["loss_limit"] == pytest.approx(limit)
    assert floors.world.sql("SELECT symbol, level FROM warnings_v1 ORDER BY level") == [
        ("AAA", 1),
        ("AAA", 2),
    ]


def test_a_restart_or_a_second_worker_repeats_nothing_and_loses_nothing(floors):
    floors.minute(-0.03, 0)
    for _ in range(3):
        floors.restart()
        floors.minute(-0.03, 0)
        LiveDuties(floors.world.context).all_in_turn()
    assert (floors.heard(), len(floors.quote_calls())) == ([RAISED], 4)


@pytest.mark.parametrize(
    "fault",
    [
        lambda now: {"time": now - dt.timedelta(days=3)},
        lambda now: {"time": now.replace(hour=14, minute=now.minute - 20)},
        lambda now: {"time": now + dt.timedelta(hours=1)},
        lambda _: {"price": 0},
    ],
    ids=["the last session", "before the open", "the future", "no price"],
)
def test_a_quote_that_is_not_of_todays_trading_warns_of_nothing(floor, fault):
    for _ in range(3):
        floor.minute(-0.1, **fault(floor.world.now))
    assert (floor.warnings(), floor.today()["AAA"]["change"]) == ([], None)


def test_one_bad_print_warns_of_nothing_however_long_it_stays_the_last_trade(floor):
    for move in (0, -0.3, None, None, 0, -0.3, 0):
        floor.minute(move, 0)
    assert floor.heard() == []


def test_a_delayed_quote_says_its_time_and_its_age(floor):
    for _ in range(2):
        floor.minute(-0.03, time=floor.world.now - dt.timedelta(minutes=14))
    assert floor.last_summary().startswith("10:28 New York")
    assert floor.last_summary().endswith("This quote was 14 minutes old when it came.")


def test_a_muted_fund_gets_its_alert_but_sends_nothing(floor):
    floor.world.run("set", "AAA", "--mute-until", DAY)
    floor.minute(-0.03, 0)
    floor.minute(-0.03, 0)
    assert (floor.heard(), floor.world.alerts_on(DAY)) == ([], [("warning", "open")])


@pytest.mark.parametrize(("kind", "gap"), [("split", -0.5), ("distribution", -0.05)])
def test_an_action_that_is_asked_for_before_the_open_is_no_fall(floor, kind, gap):
    value = 2 if kind == "split" else 0.05 * floor.last_close
    floor.serve_bars(floor.frame, [(DAY, kind, value)])
    floor.world.set_time(floor.opens - dt.timedelta(minutes=30))
    floor.minute()
    floor.serve_bars(floor.frame)
    floor.world.set_time(floor.opens)
    for _ in range(2):
        floor.minute(gap, (1 + gap) * 0.97 - 1, gap=gap)
    assert floor.heard() == [("alert.raised", "BBB")]
    assert "BBB is down 3.0%" in floor.last_summary()
    assert floor.world.sql("SELECT * FROM corporate_actions") == []


def fail_requests_for_actions(floor):
    answer = floor.vendor.answer
    floor.vendor.answer = lambda call: (503, "") if "actions" in call.path else answer(call)


def test_a_fall_that_goes_on_after_a_gap_still_says_that_actions_are_not_known(floor):
    fail_requests_for_actions(floor)
    for _ in range(2):
        floor.minute(-0.06, gap=-0.04)
    assert "It opened 4.0% lower, and today's splits and distributions" in floor.last_summary()


def test_a_gap_says_that_actions_are_not_known_and_is_withdrawn_if_one_explains_it(floor):
    fail_requests_for_actions(floor)
    for _ in range(2):
        floor.minute(-0.05, gap=-0.05)
    assert "splits and distributions are not known yet" in floor.last_summary()
    floor.world.run("actions", "distribution", "AAA", DAY, 0.05 * floor.last_close)
    floor.minute(-0.05, gap=-0.05)
    assert floor.heard() == [RAISED, ("alert.retracted", "AAA")]
    for _ in range(2):
        floor.minute(-0.08, gap=-0.05)
    assert floor.heard()[2:] == [RAISED]


def test_a_split_that_the_open_does_not_show_hides_no_fall(floor):
    floor.serve_bars(floor.frame, [(DAY, "split", 2)])
    for _ in range(2):
        floor.minute(-0.03)
    assert floor.heard() == [RAISED]


def test_after_a_missing_day_a_fall_from_the_open_is_warned_of_though_the_fund_is_up(floor):
    floor.world.run("delete-bars", "AAA", "--from", EVE, "--to", EVE)
    floor.world.run("scan")
    for _ in range(2):
        floor.minute(0.04, gap=0.08)
    assert "AAA is down 3.7% from today's open" in floor.last_summary()


def test_the_close_settles_a_loss_and_a_recovery(floors):
    floors.restart(webhooks=[target(floors.receiver.url, send="both")])
    for _ in range(2):
        floors.minute(-0.03, -0.03)
    floors.world.set_time(f"{DAY} 22:00")
    floors.world.load(with_slide(floors.frame, DAY, -0.06)[on(floors.frame, DAY)], "AAA")
    floors.world.run("fetch", "BBB")
    floors.world.run("scan")
    Duties(floors.world.context).brief()
    Duties(floors.world.context).deliver()
    assert floors.world.summaries(DAY)["loss"].endswith("It was warned of at 10:43 New York.")
    states = {row["state"] for row in floors.world.export("alerts") if row["kind"] == "warning"}
    briefing = events(floors.receiver)[-1]["data"]["summary"]
    assert states == {"resolved"}
    assert "AAA was warned of at 10:43 New York, and ended as a large loss." in briefing
    assert "BBB was warned of at 10:43 New York, and recovered to within its limit" in briefing


def test_quotes_change_no_bar_and_no_signal(lite, fake, tmp_path):
    results = []
    with World(tmp_path / "other") as other:
        for floor, moves in ((Floor(lite, fake), [-0.1] * 3), (Floor(other, fake), [])):
            for move in moves:
                floor.minute(move, move)
            close(floor, rescaled(floor.frame, DAY, 0.99))
            results.append([floor.world.export("signals"), floor.world.export("bars")])
    assert results[0] == results[1]


def test_without_live_no_quote_is_asked_for_and_today_says_so(floor):
    floor.restart(live=False)
    floor.trade("AAA", -0.1)
    floor.world.tick()
    assert (floor.quote_calls(), floor.today()["AAA"]["status"]) == ([], "blind")
    assert "serve --live" in floor.world.run("today")


def test_a_warning_that_cannot_be_delivered_before_the_close_is_dropped(floors):
    floors.receiver.answer = lambda _: (500, "")
    for _ in range(2):
        floors.minute(-0.03, 0)
    floors.receiver.answer = lambda _: "ok"
    floors.receiver.calls.clear()
    close(floors, with_slide(floors.frame, DAY, -0.06))
    assert (floors.heard(), RAISED in floors.heard("loss")) == ([], True)
    assert ("discarded",) in floors.world.sql("SELECT state FROM webhook_deliveries")


def test_a_chat_gets_one_message_when_the_whole_market_falls(world, fake, monkeypatch):
    monkeypatch.setattr("app.notifications.delivery._SLACK_SECONDS", 0)
    floor, chat = Floor(world, fake, symbols=[f"F{k}" for k in range(12)]), fake(lambda _: "ok")
    slack = {"name": "chat", "url": chat.url, "format": "slack", "kinds": ["warning"]}
    floor.restart(webhooks=[target(floor.receiver.url), slack])
    for fallen in (8, 9, 10, 11, 12, 12):
        floor.minute(*[-0.03] * fallen, *[0] * (12 - fallen))
    assert (len(floor.heard()), len(chat.calls)) == (12, 1)
    floor.minute(*[-0.03] * 12)
    first, second = (json.loads(call.body)["text"] for call in chat.calls)
    assert "8 warnings" in first and all(f"F{k} " in first for k in range(8))
    assert "4 warnings" in second and all(f"F{k} is down" in second for k in range(8, 12))


def test_a_split_that_explains_most_of_a_fall_leaves_a_true_warning_and_the_second_level(floor):
    for _ in range(2):
        floor.minute(-0.515, gap=-0.5)
    floor.world.run("actions", "split", "AAA", DAY, "2:1")
    floor.minute(-0.515, gap=-0.5)
    assert "AAA is down 3.0%" in floor.last_summary()
    for _ in range(2):
        floor.minute(-0.55, gap=-0.5)
    assert floor.heard() == [RAISED, ("alert.retracted", "AAA"), RAISED, REVISED]


def test_a_payout_too_small_to_explain_a_fall_withdraws_nothing(floor):
    for _ in range(2):
        floor.minute(-0.035, gap=-0.035)
    floor.world.run("actions", "distribution", "AAA", DAY, 0.002 * floor.last_close)
    for move in (0, -0.035, -0.035):
        floor.minute(move, gap=-0.035)
    assert floor.heard() == [RAISED]


@pytest.mark.parametrize("field", ["open", "high", "low"])
def test_a_misprinted_open_or_range_raises_nothing_and_leaves_the_forecast_sane(floor, field):
    for _ in range(2):
        floor.minute(0, **{field: floor.last_close * (0.01 if field == "low" else 1.5)})
    assert (floor.heard(), floor.today()["AAA"]["var_99_to_close"] < 0.05) == ([], True)


def test_a_fund_that_is_unmuted_while_past_its_limit_is_warned_of(floor):
    floor.world.run("set", "AAA", "--mute-until", DAY)
    for _ in range(2):
        floor.minute(-0.03, 0)
    floor.world.run("set", "AAA", "--mute-until", EVE)
    for _ in range(2):
        floor.minute(-0.03, 0)
    assert floor.heard() == [RAISED]


def test_a_chat_that_was_down_gets_all_warnings_in_one_message_within_a_minute(lite, fake):
    floor, chat = Floor(lite, fake, symbols=["F1", "F2", "F3"]), fake(lambda _: (500, ""))
    floor.restart(webhooks=[{"name": "chat", "url": chat.url, "format": "slack"}])
    with mock.patch("app.notifications.delivery._SLACK_SECONDS", 0):
        for fallen in (1, 2, *[3] * 12):
            floor.minute(*[-0.03] * fallen, *[0] * (3 - fallen))
        chat.answer, chat.calls = lambda _: "ok", []
        floor.minute(*[-0.03] * 3)
    (message,) = chat.calls
    assert "3 warnings" in json.loads(message.body)["text"]


def test_an_open_that_was_disproved_stays_so_when_the_price_moves(floor):
    for move in (0, 0, 0.09, 0.09):
        floor.minute(move, open=1.5 * floor.last_close)
    assert floor.heard() == []


def test_two_stray_prints_at_the_old_scale_do_not_cost_a_split_its_open(floor):
    for move in (0, 0, -0.5, -0.5):
        floor.minute(move, gap=-0.5)
    assert "may be a split" in floor.last_summary()
    floor.world.run("actions", "split", "AAA", DAY, "2:1")
    floor.minute(-0.5, gap=-0.5)
    assert floor.heard() == [RAISED, ("alert.retracted", "AAA")]


def test_a_bad_print_does_not_set_the_size_of_a_fall_from_the_open(floor):
    floor.world.run("delete-bars", "AAA", "--from", EVE, "--to", EVE)
    floor.world.run("scan")
    for move in (0.04, -0.3):
        floor.minute(move, gap=0.08)
    assert f"A later quote puts the price at {0.7 * floor.last_close:g}," in floor.last_summary()
    assert "AAA is down 3.7% from today's open" in floor.last_summary()


def test_one_bad_print_does_not_bring_back_an_open_that_was_disproved(floor):
    floor.world.run("portfolio", "set", "Core", "AAA=-100", "--no-fetch")
    for move in (0, 0, 0, -0.3, -0.08, -0.08):
        floor.minute(move, open=0.7 * floor.last_close)
    assert floor.warnings() == [RAISED]


def test_a_warning_that_overstated_a_fall_is_replaced_though_its_level_stands(floor):
    for _ in range(2):
        floor.minute(-0.53, gap=-0.5)
    floor.world.run("actions", "split", "AAA", DAY, "2:1")
    floor.minute(-0.53, gap=-0.5)
    assert "AAA is down 6.0%, past twice" in floor.last_summary()
