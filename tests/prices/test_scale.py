"""A series keeps one price scale, whatever scale its sources quote on."""

import pandas as pd
import pytest
from pytest import approx

from tests.support import vendors
from tests.support.market import PRICES, assert_stored, bars, on, rescaled

FIRST, EX, END, EVE, LAST = "2025-09-15", "2025-10-22", "2025-11-07", "2025-11-13", "2025-11-14"
TRUE = bars(FIRST, LAST)
CLOSE_BEFORE = TRUE.close[TRUE.timestamp < EX].iloc[-1]
RETURNS = TRUE.groupby(TRUE.timestamp.dt.date.astype(str)).close.last().pct_change().dropna()


def before(frame, day, factor):
    return rescaled(rescaled(frame, "2000", factor), day, 1 / factor)


def ragged(frame):
    """Every other day lacks a bar, and the days around the action lack all."""
    lacks_one = (frame.timestamp.dt.day % 2 == 0) & (frame.timestamp.dt.strftime("%R") == "12:00")
    return frame[~lacks_one & ~on(frame, "2025-10-21") & ~on(frame, EX)]


def assert_true_returns(world):
    signals = world.signals()
    found = {day: float(signals[day]["close_return"]) for day in RETURNS.index}
    assert found == approx(RETURNS.to_dict(), abs=2e-4)
    standing = [row for row in world.export("alerts") if row["state"] != "retracted"]
    assert [row["summary"] for row in standing if row["kind"] in ("split", "data")] == []
    world.run("verify")


def fetch_from_alpaca(world, fake, frame, actions):
    server = fake(vendors.alpaca(frame, actions=actions))
    world.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    world.set_time(f"{LAST} 23:00")
    world.run("set", "AAA", "--provider", "alpaca")
    said = world.cli("fetch")
    assert said.code == 0, said.err
    world.run("scan")
    return said.err


ACTIONS = {
    "split": (2, [(EX, "split", 2)]),
    "reverse split": (0.1, [(EX, "split", 0.1)]),
    "dividend": (1 / 0.996, [(EX, "distribution", 0.004 * CLOSE_BEFORE / 0.996)]),
}


@pytest.mark.parametrize("last_day", [END, "2025-10-15"], ids=["after", "before"])
@pytest.mark.parametrize("action", ACTIONS)
def test_an_adjusted_file_and_then_a_vendor(world, fake, action, last_day):
    factor, actions = ACTIONS[action]
    world.watch()
    world.load(ragged(TRUE[TRUE.timestamp.between("2025-09-22", f"{last_day} 23:00")]))
    said = fetch_from_alpaca(world, fake, before(TRUE, EX, factor), actions)
    assert "another price scale" in said
    assert_stored(world, TRUE, within=0.02)
    assert_true_returns(world)


def test_it_holds_without_word_of_the_split_and_scales_a_payout_from_before_it(lite, fake):
    day = "2025-10-08"
    paid = before(TRUE, day, 1 / 0.99)
    cash = 0.01 * 2 * paid.close[paid.timestamp < day].iloc[-1]
    lite.watch()
    lite.load(ragged(paid[paid.timestamp < END]))
    fetch_from_alpaca(lite, fake, before(paid, EX, 2), [(day, "distribution", cash)])
    assert_stored(lite, paid, within=0.02)
    assert_true_returns(lite)


def test_a_vendor_and_then_an_adjusted_file(lite, fake):
    raw = before(TRUE, EX, 2)
    lite.watch()
    fetch_from_alpaca(lite, fake, raw[raw.timestamp >= "2025-10-06"], [(EX, "split", 2)])
    assert "another price scale" in " ".join(lite.load(ragged(TRUE)).notes)
    lite.run("scan")
    assert len(lite.export("bars", "--symbol", "AAA")) > 0.99 * len(TRUE)
    assert_true_returns(lite)


@pytest.mark.parametrize("ratio", [1.25, 2, 0.2])
def test_a_vendor_that_has_adjusted_its_history_after_a_missed_close(world, ratio):
    raw = before(TRUE, LAST, ratio)
    world.set_time("2025-11-12 23:00")
    world.watch(provider="yahoo")
    world.tick(yahoo_history=vendors.yahoo(raw[raw.timestamp < EVE]))
    world.set_time(f"{LAST} 23:00")
    world.tick(yahoo_history=vendors.yahoo(TRUE, [(LAST, "split", ratio)]))
    assert_stored(world, raw, within=0.02)
    assert_true_returns(world)
    assert "another price scale" in world.serve().get("/runs").text


@pytest.mark.parametrize(("factor", "asked"), [(0.985, []), (0.8, ["split"])])
def test_a_change_of_scale_that_nobody_explains_is_no_loss(lite, factor, asked):
    lite.watch(gamma=50)
    lite.load(TRUE[TRUE.timestamp < LAST])
    lite.load(rescaled(TRUE[TRUE.timestamp >= END], "2000", factor))
    lite.run("scan")
    assert float(lite.signals()[LAST]["close_return"]) == approx(RETURNS[LAST], abs=1e-4)
    assert (list(lite.summaries(LAST)), lite.summaries(END)) == (asked, {})
    lite.load(rescaled(TRUE, "2000", factor))
    lite.run("scan")
    assert "rescaling" not in lite.run("actions", "list")
    assert_true_returns(lite)


def test_a_vendor_can_mend_a_day_that_it_gave_in_pence(lite):
    spoiled = TRUE.copy()
    spoiled.loc[on(TRUE, EVE), PRICES] *= 100
    lite.set_time(f"{EVE} 23:00")
    lite.watch(provider="yahoo")
    lite.tick(yahoo_history=vendors.yahoo(spoiled[spoiled.timestamp < LAST]))
    lite.set_time(f"{LAST} 23:00")
    lite.tick(yahoo_history=vendors.yahoo(TRUE))
    assert_stored(lite, TRUE)
    assert_true_returns(lite)


def test_a_files_own_actions_are_entered(world):
    frame = rescaled(rescaled(TRUE, EX, 0.95), END, 0.25).set_index("timestamp", drop=False)
    frame[["Dividends", "Capital Gains", "Stock Splits"]] = 0.0
    at_open = lambda day: pd.Timestamp(f"{day} 09:30", tz="America/New_York")  # noqa: E731
    frame.loc[at_open(EX), ["Dividends", "Capital Gains"]] = 0.05 * CLOSE_BEFORE, 0.02
    frame.loc[at_open(END), "Stock Splits"] = 4
    world.watch()
    assert "1 split and 1 distribution" in " ".join(world.load(frame).notes)
    world.run("scan")
    assert_true_returns(world)


@pytest.mark.parametrize("ratio", [1.05, 2])
@pytest.mark.parametrize("told_by", ["yahoo", "user"])
def test_a_late_action_takes_the_place_of_the_change_of_scale(world, ratio, told_by):
    day, missed = "2025-11-13", "2025-11-12"
    raw = before(TRUE, day, ratio)
    world.set_time("2025-11-11 23:00")
    world.watch(provider="yahoo")
    world.tick(yahoo_history=vendors.yahoo(raw[raw.timestamp < missed]))
    world.set_time(f"{day} 23:00")
    world.tick(yahoo_history=vendors.yahoo(TRUE[TRUE.timestamp < LAST]))
    assert "1:1" not in world.summaries(missed).get("split", "")
    if told_by == "user":
        world.run("actions", "split", "AAA", day, ratio)
    world.set_time(f"{LAST} 23:00")
    world.tick(yahoo_history=vendors.yahoo(TRUE, [(day, "split", ratio)] * (told_by == "yahoo")))
    assert_stored(world, raw, within=0.02)
    assert_true_returns(world)


def test_a_payout_is_not_lost_in_a_split_that_follows_it(lite, fake):
    raw = before(before(TRUE, EX, 1 / 0.97), END, 2)
    actions = [
        (EX, "distribution", 0.03 * raw.close[raw.timestamp < EX].iloc[-1]),
        (END, "split", 2),
    ]
    lite.watch()
    lite.load(TRUE[TRUE.timestamp < "2025-10-15"])
    fetch_from_alpaca(lite, fake, raw, actions)
    assert_true_returns(lite)


def test_older_history_that_overlaps_by_two_days_is_converted(lite):
    lite.watch()
    lite.load(TRUE[TRUE.timestamp >= EX])
    report = lite.load(rescaled(TRUE[TRUE.timestamp < "2025-10-24"], "2000", 1.04))
    assert ["The stored scale was kept" in note for note in report.notes] == [True]
    lite.run("scan")
    assert_true_returns(lite)


@pytest.mark.parametrize("action", ACTIONS)
def test_an_adjusted_file_in_place_of_all_of_a_vendors_bars(lite, fake, action):
    factor, actions = ACTIONS[action]
    lite.watch()
    fetch_from_alpaca(lite, fake, before(TRUE, EX, factor), actions)
    lite.load(TRUE)
    lite.run("scan")
    assert_true_returns(lite)


@pytest.mark.parametrize("then", ["yahoo", "alpaca"])
@pytest.mark.parametrize("paid_on", ["2025-10-13", EX], ids=["at the edge", "inside"])
def test_a_payout_that_is_restated_for_a_later_split_keeps_its_size(lite, fake, paid_on, then):
    adjusted = before(TRUE, paid_on, 1 / 0.99)
    raw, cash = (
        before(adjusted, EVE, 2),
        0.01 * adjusted.close[adjusted.timestamp < paid_on].iloc[-1],
    )
    split, restated, as_paid = (
        (EVE, "split", 2),
        (paid_on, "distribution", cash),
        (paid_on, "distribution", 2 * cash),
    )
    lite.set_time("2025-11-12 23:00")
    lite.watch(provider="yahoo")
    lite.tick(yahoo_history=vendors.yahoo(raw[raw.timestamp < EVE], [as_paid]))
    lite.set_time(f"{EVE} 23:00")
    lite.tick(yahoo_history=vendors.yahoo(adjusted[adjusted.timestamp < LAST], [restated, split]))
    lite.set_time(f"{LAST} 23:00")
    if then == "alpaca":
        fetch_from_alpaca(lite, fake, raw, [as_paid, split])
    lite.tick(yahoo_history=vendors.yahoo(adjusted, [restated, split]))
    assert_true_returns(lite)


def test_a_payout_under_a_former_ticker_keeps_its_size_through_a_later_split(lite):
    adjusted = before(TRUE, EX, 1 / 0.97)
    raw, cash = before(adjusted, EVE, 2), 0.06 * adjusted.close[adjusted.timestamp < EX].iloc[-1]
    lite.set_time("2025-11-12 23:00")
    lite.watch("OLD", provider="yahoo")
    lite.tick(yahoo_history=vendors.yahoo(raw[raw.timestamp < EVE], [(EX, "distribution", cash)]))
    lite.run("rename", "OLD", "AAA")
    lite.set_time(f"{LAST} 23:00")
    lite.tick(yahoo_history=vendors.yahoo(adjusted, [(EVE, "split", 2)]))
    assert_true_returns(lite)


def test_a_file_can_mend_two_days_that_are_a_fifth_too_low(lite):
    first_bad = "2025-11-12"
    lite.watch()
    lite.load(rescaled(TRUE, first_bad, 0.8)[TRUE.timestamp < LAST])
    lite.load(TRUE[TRUE.timestamp >= first_bad])
    assert_stored(lite, TRUE)


def test_a_file_can_mend_three_scattered_days(lite):
    spoiled, bad_days = TRUE.copy(), ["2025-11-03", "2025-11-06", "2025-11-11"]
    for day in bad_days:
        spoiled.loc[on(TRUE, day), PRICES] *= 0.8
    lite.watch()
    lite.load(spoiled[spoiled.timestamp < LAST])
    lite.load(TRUE[TRUE.timestamp >= bad_days[0]])
    assert_stored(lite, TRUE)
