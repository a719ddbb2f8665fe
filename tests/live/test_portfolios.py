"""A portfolio's warnings, in money."""

import datetime as dt

import pytest

from tests.support.floor import DAY, EVE, FIRST
from tests.support.market import with_slide

CORE = ("alert.raised", "portfolio:Core")


def hold(floor, *pairs):
    floor.world.run("portfolio", "set", "Core", *pairs, "--since", FIRST, "--no-fetch")


def test_a_portfolio_is_warned_of_in_money_and_settled_by_the_close(floors):
    hold(floors, "AAA=300", "BBB=100")
    for _ in range(2):
        floors.minute(-0.04, -0.02)
    row, fund = floors.today()["portfolio:Core"], floors.today()["AAA"]
    assert row["profit"] == pytest.approx(-floors.last_close * (300 * 0.04 + 100 * 0.02), abs=0.05)
    assert row["loss_limit"] == pytest.approx(400 * floors.last_close * fund["loss_limit"])
    assert "AAA is 86% of that" in floors.world.summaries(DAY, "portfolio:Core")["warning"]
    floors.serve_bars(with_slide(floors.frame, DAY, -0.06))
    floors.world.set_time(f"{DAY} 23:00")
    floors.world.tick()
    assert "It was warned of at 10:43" in floors.world.summaries(DAY, "portfolio:Core")["loss"]
    assert "Core was warned of at 10:43 New York, and ended as" in floors.world.run("briefing")
    assert floors.heard().count(CORE) == 1


def test_a_portfolio_of_one_fund_has_that_funds_figures(floor):
    hold(floor, "AAA=value:1000")
    floor.minute(-0.01)
    row, fund = floor.today()["portfolio:Core"], floor.today()["AAA"]
    assert row["share_of_limit"] == pytest.approx(fund["share_of_limit"])
    now_worth = row["profit"] / fund["change"] + row["profit"]
    assert row["var_99_to_close"] == pytest.approx(now_worth * fund["var_99_to_close"])


def test_a_short_is_warned_of_in_a_rally(floor):
    hold(floor, "AAA=-100")
    for _ in range(2):
        floor.minute(0.04, 0)
    assert floor.heard() == [CORE]


def test_a_payout_is_no_loss_to_the_cent(floor):
    hold(floor, "AAA=100")
    floor.serve_bars(floor.frame, [(DAY, "distribution", 0.05 * floor.last_close)])
    floor.minute(-0.06, gap=-0.05)
    profit = floor.today()["portfolio:Core"]["profit"]
    assert profit == pytest.approx(-100 * 0.01 * floor.last_close, abs=0.01)


def test_one_holdings_bad_print_is_not_confirmed_by_the_others_quotes(floor):
    hold(floor, "AAA=100", "BBB=100")
    for move in (0, -0.3, None, None, 0):
        floor.minute(move, 0)
    assert floor.heard() == []


@pytest.mark.parametrize(
    "minutes",
    [
        [(0, 0), (-0.05, None), (-0.05, None), (-0.05, None)],
        [(-0.05, None), (-0.05, None), (-0.05, None)],
        [(-0.05, -0.05), (-0.05, -0.05), (None, 0), (None, 0), (None, 0)],
    ],
    ids=["the short is stale", "the short has no quote", "the long is stale"],
)
def test_a_hedge_with_one_stale_leg_is_not_warned_of_and_does_not_look_calm(floor, minutes):
    hold(floor, "AAA=100", "BBB=-100")
    for moves in minutes:
        floor.minute(*moves)
    row = floor.today()["portfolio:Core"]
    assert (CORE in floor.heard(), row["status"]) == (False, "blind")
    assert "out of step" in row["note"]


def test_a_hedge_that_truly_breaks_is_warned_of(floor):
    hold(floor, "AAA=100", "BBB=-100")
    for _ in range(2):
        floor.minute(-0.01, 0)
    assert floor.heard() == [CORE]


def test_a_stale_holding_that_is_no_hedge_hides_no_loss(floor):
    hold(floor, "AAA=100", "BBB=100")
    for moves in ((0, 0), (-0.08, None), (-0.08, None)):
        floor.minute(*moves)
    assert CORE in floor.heard()


def test_a_hedge_whose_leg_lacks_yesterdays_close_is_blind_and_is_told_of(floor):
    hold(floor, "AAA=100", "BBB=-100")
    floor.world.run("delete-bars", "BBB", "--from", EVE, "--to", EVE)
    floor.world.run("scan")
    for _ in range(2):
        floor.minute(-0.01, -0.01)
    assert floor.heard() == [("watch.lapsed", ["portfolio:Core"])]


def test_a_portfolio_that_is_sold_out_leaves_today(floor):
    hold(floor, "AAA=100")
    floor.minute(0, 0)
    floor.world.run("portfolio", "set", "Core", "AAA=0")
    floor.minute(0, 0)
    assert sorted(floor.today()) == ["AAA", "BBB"]
    assert sorted(floor.world.sql("SELECT symbol FROM today_v1")) == [("AAA",), ("BBB",)]


def without_actions(floor):
    answer = floor.vendor.answer
    floor.vendor.answer = lambda call: (503, "") if "actions" in call.path else answer(call)


def test_a_short_that_gaps_up_hugely_is_warned_of_with_the_doubt(floor):
    hold(floor, "AAA=-100")
    for _ in range(2):
        floor.minute(0.6, gap=0.6)
    assert (floor.warnings(), "may be a split" in floor.last_summary()) == ([CORE], True)


def test_an_unknown_split_in_a_short_hides_no_loss_since_the_open(floor):
    hold(floor, "AAA=1000", "BBB=-200")
    without_actions(floor)
    for _ in range(2):
        floor.trade("BBB", -0.53, gap=-0.5, time=floor.world.now + dt.timedelta(minutes=1))
        floor.minute(-0.06)
    row = floor.today()["portfolio:Core"]
    assert row["profit"] == pytest.approx(-0.06 * 800 * floor.last_close, abs=0.5)
    assert (CORE in floor.heard(), "BBB may have had a split" in row["note"]) == (True, True)


def test_a_small_payout_that_explains_a_hedges_loss_withdraws_its_warning(floor):
    hold(floor, "AAA=100", "BBB=-100")
    for _ in range(2):
        floor.trade("AAA", -0.006, gap=-0.006, time=floor.world.now + dt.timedelta(minutes=1))
        floor.minute(None, 0)
    floor.world.run("actions", "distribution", "AAA", DAY, 0.006 * floor.last_close)
    for _ in range(3):
        floor.trade("AAA", -0.012, gap=-0.006, time=floor.world.now + dt.timedelta(minutes=1))
        floor.minute(None, 0)
    assert floor.heard() == [CORE, ("alert.retracted", "portfolio:Core"), CORE]


def test_a_fast_feed_that_gives_one_leg_twice_first_raises_nothing(floor):
    hold(floor, "AAA=100", "BBB=-100")
    floor.minute(0, 0)
    client = floor.world.serve()
    for symbol in ("AAA", "AAA", "BBB"):
        floor.world.advance(seconds=15)
        quote = {"symbol": symbol, "time": str(floor.world.now), "price": 0.99 * floor.last_close}
        assert client.post("/api/v1/quotes", json=[quote]).json()["accepted"] == 1
    assert floor.world.sql("SELECT * FROM warnings_v1") == []


def test_a_warning_that_no_close_settles_is_resolved_on_the_next_day(floor):
    hold(floor, "AAA=100")
    for _ in range(2):
        floor.minute(-0.03, 0)
    floor.world.run("retire", "AAA")
    floor.world.advance(days=1)
    floor.minute()
    assert floor.world.sql("SELECT DISTINCT state FROM warnings_v1") == [("resolved",)]


def test_a_small_holdings_unknown_split_hides_no_gap_of_the_rest(floor):
    hold(floor, "AAA=1000", "BBB=10")
    for _ in range(2):
        floor.trade("BBB", 9, gap=9, time=floor.world.now + dt.timedelta(minutes=1))
        floor.minute(-0.06, gap=-0.06)
    assert CORE in floor.heard()


def test_a_bad_print_that_confirms_a_loss_does_not_set_its_amount(floor):
    hold(floor, "AAA=100")
    for move in (-0.03, -0.9):
        floor.minute(move, 0)
    assert "10:42 New York: AAA is down 3.0%" in floor.world.summaries(DAY)["warning"]
    true_loss = f"Core is down {100 * 0.03 * floor.last_close:,.0f},"
    warning = floor.world.summaries(DAY, "portfolio:Core")["warning"]
    assert true_loss in warning and f"loss at {100 * 0.9 * floor.last_close:,.0f}," in warning


def test_a_hedge_that_is_two_seconds_behind_holds_up_no_warning(floor):
    hold(floor, "AAA=100", "BBB=-70")
    price, now = 0.94 * floor.last_close, floor.world.now
    body = [
        {"symbol": symbol, "time": str(now - dt.timedelta(seconds=age)), "price": price + age / 100}
        for age, symbol in enumerate(["AAA", "AAA", "BBB", "BBB"])
    ]
    floor.world.serve().post("/api/v1/quotes", json=body)
    assert "warning" in floor.world.summaries(DAY, "portfolio:Core")


def test_a_hedge_with_an_unknown_split_is_assumed_to_have_gapped_with_its_twin(floor):
    hold(floor, "AAA=100", "BBB=-70")
    floor.world.advance(minutes=1)
    floor.trade("BBB", -0.545, gap=-0.53, time=floor.world.now + dt.timedelta(minutes=1))
    floor.minute(-0.09, gap=-0.06)
    profit = floor.today()["portfolio:Core"]["profit"]
    assert profit == pytest.approx(-30 * 0.09 * floor.last_close, rel=0.06)
