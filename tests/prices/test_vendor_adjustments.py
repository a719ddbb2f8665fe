"""A vendor's adjustment for a split ends on the right day, whatever else goes wrong meanwhile."""

import pytest
from pytest import approx

from tests.prices.test_scale import (
    CLOSE_BEFORE,
    EVE,
    LAST,
    RETURNS,
    TRUE,
    assert_true_returns,
    before,
    fetch_from_alpaca,
)
from tests.support import vendors
from tests.support.market import PRICES, assert_stored, on, rescaled, with_slide

LATE, AFTER_IT = "2025-11-11", "2025-11-12"


def evening(world, day, frame, actions=()):
    world.set_time(f"{day} 23:00")
    world.tick(yahoo_history=vendors.yahoo(frame[frame.timestamp < f"{day} 23:00"], actions))


@pytest.mark.parametrize("ratio", [1.25, 2, 0.25])
@pytest.mark.parametrize("adjusts_at_once", [True, False])
@pytest.mark.parametrize("is_misreported", [False, True])
@pytest.mark.parametrize("split_on", [LATE, AFTER_IT], ids=["on the late day", "after it"])
def test_a_late_day_next_to_a_split_that_the_vendor_adjusts_for(
    lite, split_on, is_misreported, adjusts_at_once, ratio
):
    raw, first_report = (
        before(TRUE, split_on, ratio),
        [(split_on, "split", 3 if is_misreported else ratio)],
    )
    lite.watch(provider="yahoo")
    evening(lite, "2025-11-10", raw)
    with_hole = (TRUE if adjusts_at_once else raw)[~on(TRUE, LATE)]
    evening(lite, AFTER_IT, with_hole, first_report * (split_on != LATE))
    evening(lite, EVE, TRUE, first_report)
    assert_stored(lite, raw[raw.timestamp < LAST], within=0.02)
    evening(lite, LAST, TRUE, [(split_on, "split", ratio)])
    assert_true_returns(lite)
    assert "rescaling" not in lite.run("actions", "list")


def test_a_misreported_split_after_missed_closes_keeps_its_day(lite):
    raw = before(TRUE, EVE, 2)
    lite.watch(provider="yahoo")
    evening(lite, "2025-11-10", raw)
    evening(lite, EVE, TRUE, [(EVE, "split", 3)])
    assert lite.summaries(LATE) == {}
    evening(lite, LAST, TRUE, [(EVE, "split", 2)])
    assert_stored(lite, raw, within=0.02)
    assert_true_returns(lite)


@pytest.mark.parametrize("ratio", [2, 1.05])
def test_a_split_that_is_first_dated_a_day_early_leaves_no_trace(lite, ratio):
    raw = before(TRUE, AFTER_IT, ratio)
    lite.watch(provider="yahoo")
    evening(lite, LATE, raw)
    evening(lite, AFTER_IT, TRUE)
    evening(lite, EVE, TRUE, [(LATE, "split", ratio)])
    evening(lite, LAST, TRUE, [(AFTER_IT, "split", ratio)])
    assert_stored(lite, raw, within=0.02)
    assert_true_returns(lite)


@pytest.mark.parametrize("is_put_right_by", ["vendor", "vendor, a day later", "user"])
@pytest.mark.parametrize(("true_day", "false_day"), [(LATE, AFTER_IT), (AFTER_IT, LATE)])
def test_a_made_up_split_beside_a_true_one_leaves_no_trace(
    lite, true_day, false_day, is_put_right_by
):
    raw, truth = before(TRUE, true_day, 2), [(true_day, "split", 2)]
    lite.watch(provider="yahoo")
    evening(lite, "2025-11-10", raw)
    evening(lite, AFTER_IT, TRUE, [(false_day, "split", 3)])
    if is_put_right_by == "user":
        lite.run("actions", "split", "AAA", true_day, 2)
        lite.run("actions", "remove", "AAA", false_day)
    evening(lite, EVE, TRUE, truth if is_put_right_by == "vendor" else [])
    assert float(lite.signals()[false_day]["close_return"]) == approx(RETURNS[false_day], abs=2e-4)
    evening(lite, LAST, TRUE, truth)
    assert_stored(lite, raw, within=0.02)
    assert_true_returns(lite)


@pytest.mark.parametrize("ratio", [1.25, 1.05])
def test_a_crash_on_a_late_day_is_not_taken_for_its_split(lite, ratio):
    crashed = rescaled(TRUE, LATE, 0.85)
    lite.watch(provider="yahoo")
    evening(lite, "2025-11-10", before(crashed, LATE, ratio))
    evening(lite, AFTER_IT, crashed[~on(TRUE, LATE)])
    evening(lite, EVE, crashed)
    evening(lite, LAST, crashed, [(LATE, "split", ratio)])
    assert float(lite.signals()[LATE]["close_return"]) == approx(
        0.85 * (1 + RETURNS[LATE]) - 1, abs=2e-4
    )


@pytest.mark.parametrize("is_reported_at_once", [True, False])
def test_a_vendor_can_correct_a_day_while_it_adjusts_for_a_split(lite, is_reported_at_once):
    raw, split = before(TRUE, EVE, 2), [(EVE, "split", 2)]
    lite.watch(provider="yahoo")
    evening(lite, AFTER_IT, with_slide(raw, AFTER_IT, -0.1))
    assert "loss" in lite.summaries(AFTER_IT)
    evening(lite, EVE, TRUE, split * is_reported_at_once)
    evening(lite, LAST, TRUE, split)
    assert_stored(lite, raw, within=0.02)
    assert_true_returns(lite)


def test_a_crash_shows_once_its_false_split_and_the_adjustment_are_taken_back(lite):
    crashed = rescaled(TRUE, EVE, 0.85)
    lite.watch(provider="yahoo")
    evening(lite, AFTER_IT, crashed)
    evening(lite, EVE, before(crashed, EVE, 0.8), [(EVE, "split", 1.25)])
    evening(lite, LAST, crashed)
    assert ("loss" in lite.summaries(EVE), "rescaling" in lite.run("actions", "list")) == (
        True,
        False,
    )


def test_adjusted_prices_that_are_rounded_to_cents_correct_nothing(lite):
    cheap = rescaled(TRUE, "2000", 0.7 / CLOSE_BEFORE)
    raw = before(cheap, LAST, 4)
    lite.watch(provider="yahoo")
    evening(lite, EVE, raw)
    evening(lite, LAST, cheap.round(dict.fromkeys(PRICES, 2)), [(LAST, "split", 4)])
    closes = {
        row["timestamp"][:10]: float(row["close"]) for row in lite.export("bars", "--symbol", "AAA")
    }
    true = raw.groupby(raw.timestamp.dt.date.astype(str)).close.last()
    assert [closes[day] for day in true.index[:-1]] == approx(list(true[:-1]), abs=1e-4)


@pytest.mark.parametrize("first", ["2025-10-13", "2025-10-14"])
@pytest.mark.parametrize("is_reported", [True, False])
def test_a_gap_up_on_the_first_day_that_is_fetched_again_is_no_wrong_scale(
    lite, is_reported, first
):
    split = [(EVE, "split", 1.25)] * is_reported
    gapped = rescaled(TRUE, first, 1.2)
    raw = before(gapped, EVE, 1.25)
    lite.watch(provider="yahoo")
    evening(lite, AFTER_IT, raw)
    evening(lite, EVE, gapped, split)
    evening(lite, LAST, gapped, split)
    assert_stored(lite, raw, within=0.02)


@pytest.mark.parametrize("split_on", ["2025-11-03", LAST])
def test_a_day_in_pence_is_mended_although_a_split_is_near(lite, fake, split_on):
    raw, split = before(TRUE, split_on, 2), [(split_on, "split", 2)]
    spoiled = raw[raw.timestamp < LAST].copy()
    spoiled.loc[on(spoiled, EVE), PRICES] *= 100
    server = fake(vendors.alpaca(spoiled, actions=split))
    lite.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    lite.set_time(f"{EVE} 23:00")
    lite.watch(provider="alpaca")
    lite.tick()
    server.answer = vendors.alpaca(raw, actions=split)
    lite.set_time(f"{LAST} 23:00")
    lite.tick()
    assert_stored(lite, raw, within=0.02)


def test_an_earlier_split_of_the_same_size_does_not_explain_a_rescaling(lite):
    raw, first = before(before(TRUE, LAST, 2), LATE, 2), [(LATE, "split", 2)]
    lite.watch(provider="yahoo")
    evening(lite, "2025-11-10", raw)
    evening(lite, EVE, before(TRUE, LAST, 2), first)
    evening(lite, LAST, TRUE, first)
    lite.run("actions", "split", "AAA", LATE, 2)
    assert_stored(lite, raw, within=0.02)
    assert "rescaling" in lite.run("actions", "list")


@pytest.mark.parametrize("history_from", ["vendor", "file"])
def test_a_fall_shows_once_a_small_false_split_is_undone_in_two_steps(lite, history_from):
    cents = dict.fromkeys(PRICES, 2)
    fallen = rescaled(TRUE, AFTER_IT, 0.95).round(cents)
    adjusted = before(fallen, AFTER_IT, 1 / 1.05).round(cents)
    lite.watch(provider="yahoo")
    if history_from == "file":
        lite.load(fallen[fallen.timestamp < AFTER_IT])
    evening(lite, LATE, fallen)
    evening(lite, AFTER_IT, adjusted, [(AFTER_IT, "split", 1.05)])
    evening(lite, EVE, adjusted)
    evening(lite, LAST, fallen)
    assert "loss" in lite.summaries(AFTER_IT)


def test_a_vendor_that_never_adjusts_undoes_no_rescaling(lite, fake):
    raw = before(TRUE, EVE, 2)
    lite.watch(provider="yahoo")
    evening(lite, AFTER_IT, raw)
    evening(lite, EVE, TRUE.drop(TRUE.index[on(TRUE, EVE)][30]))
    fetch_from_alpaca(lite, fake, raw, [])
    assert float(lite.signals()[EVE]["close_return"]) == approx(RETURNS[EVE], abs=2e-4)


def test_a_hole_that_was_filled_on_the_wrong_scale_is_in_doubt_until_it_is_imported(lite):
    hole, ex_date = "2025-10-13", "2025-10-14"  # the hole is the first day of the later reply
    raw, split = before(TRUE, ex_date, 2), [(ex_date, "split", 2)]
    lite.watch(provider="yahoo")
    evening(lite, "2025-10-10", raw)
    evening(lite, AFTER_IT, TRUE[~on(TRUE, hole)], split)
    evening(lite, EVE, TRUE, split)
    evening(lite, LAST, TRUE, split)
    assert lite.signals()[hole]["doubt"] == "jump"
    lite.load(raw[on(raw, hole)])
    lite.run("scan")
    assert_true_returns(lite)


@pytest.mark.parametrize("ratio", [0.5, 4])
def test_a_split_that_cancels_an_earlier_one_leaves_the_days_between_as_traded(lite, ratio):
    splits = [(LATE, "split", ratio), (LAST, "split", 1 / ratio)]
    raw = before(before(TRUE, LAST, 1 / ratio), LATE, ratio)
    lite.watch(provider="yahoo")
    evening(lite, "2025-11-10", raw)
    evening(lite, EVE, before(TRUE, LAST, 1 / ratio), splits[:1])
    evening(lite, LAST, TRUE, splits)
    assert_stored(lite, raw, within=0.02)
    assert_true_returns(lite)


def test_a_fall_shows_once_the_provider_refutes_its_fallbacks_adjustment(lite, fake):
    fallen = rescaled(TRUE, AFTER_IT, 0.95)
    server = fake(vendors.alpaca(fallen))
    lite.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    lite.watch(provider="alpaca", fallback="yahoo")
    evening(lite, LATE, fallen)
    server.answer = lambda _: (503, "")
    evening(lite, AFTER_IT, before(fallen, AFTER_IT, 0.95))
    assert "rescaling" in lite.run("actions", "list")
    server.answer = vendors.alpaca(fallen)
    evening(lite, EVE, fallen)
    lite.run("fetch", "--since", "2025-11-10")
    lite.run("scan")
    assert "loss" in lite.summaries(AFTER_IT)


def test_a_frozen_day_before_a_split_that_is_reported_late_leaves_no_trace(lite):
    raw = before(TRUE, EVE, 2)
    frozen, all_but_one = raw.copy(), TRUE.drop(TRUE.index[on(TRUE, AFTER_IT)][30])
    frozen.loc[on(raw, AFTER_IT), PRICES] = raw.close[raw.timestamp < AFTER_IT].iloc[-1]
    lite.watch(provider="yahoo")
    evening(lite, AFTER_IT, frozen)
    evening(lite, EVE, all_but_one)
    evening(lite, LAST, all_but_one, [(EVE, "split", 2)])
    assert_true_returns(lite)
