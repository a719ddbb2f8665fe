"""Gaps, splits, holes and misprints: the money is the statement's, or a doubt names the holding."""

import pytest
from pytest import approx

from tests.portfolios.test_signals import (
    AAA,
    BBB,
    DAY,
    EVE,
    LAST,
    SINCE,
    close_of,
    closes,
    hold,
    shown,
)
from tests.support import vendors
from tests.support.market import PRICES, on, rescaled, with_slide

CORE = "portfolio:Core"


def holding(world, symbol="AAA"):
    return next(line for line in shown(world)["holdings"] if line["symbol"] == symbol)


def inverse_of(frame):
    inverse = frame.copy()
    inverse[PRICES] = 1e4 / frame[["open", "low", "high", "close"]].to_numpy()
    return inverse


def slid(frame, day, size):
    """The price slides through that day, and stays there."""
    later = f"{day} 23:00"
    return rescaled(with_slide(frame, day, size), later, 1 + size)


def with_last_print(frame, day, price):
    frame, last = frame.copy(), frame.index[on(frame, day)][-1]
    frame.loc[last, "close"] = price
    frame.loc[last, ["high", "low"]] = max(frame.high[last], price), min(frame.low[last], price)
    return frame


@pytest.mark.parametrize("factor", [1.15, 1.8])
def test_a_short_loses_what_a_true_gap_up_costs(lite, factor):
    gapped = rescaled(AAA, DAY, factor)
    signal = hold(lite, "AAA=-1000", frames={"AAA": gapped})[DAY]
    assert float(signal["profit"]) == approx(-1000 * (close_of(gapped, DAY) - close_of(AAA, EVE)))
    assert (holding(lite)["shares"], holding(lite)["doubts"]) == (-1000, ["jump"])
    assert "AAA" in lite.summaries(DAY, CORE)["loss"]


@pytest.mark.parametrize(("down", "up"), [(0.88, 1.12), (2 / 3, 4 / 3)])
def test_a_fund_and_its_inverse_are_read_alike_on_one_night(lite, down, up):
    frames = {"AAA": rescaled(AAA, DAY, down), "INV": rescaled(inverse_of(AAA), DAY, up)}
    signal = hold(lite, "AAA=value:1e5", "INV=value:1e5", frames=frames, since=EVE)[DAY]
    true = sum(1e5 * (close_of(frame, DAY) / close_of(frame, EVE) - 1) for frame in frames.values())
    assert (float(signal["profit"]), abs(true) < 1000) == (approx(true), True)


@pytest.mark.parametrize(("shares", "factor"), [(100, 0.5), (-100, 2)])
def test_a_suspected_split_changes_no_shares_and_says_what_it_would_cost(lite, shares, factor):
    jumped = rescaled(AAA, DAY, factor)
    hold(lite, f"AAA={shares}", frames={"AAA": jumped})
    assert holding(lite)["shares"] == shares
    assert holding(lite)["value"] == approx(shares * close_of(AAA, LAST))
    cost = -shares * (close_of(jumped, DAY) - close_of(AAA, EVE))
    assert f"If there was no split, Core lost {cost:,.0f}" in lite.summaries(DAY, CORE)["split"]
    lite.run("actions", "split", "AAA", DAY, "1:1")
    lite.run("scan")
    assert list(lite.summaries(DAY, CORE)) == ["loss"]


def test_bars_adjusted_for_a_known_split_leave_every_figure_as_it_was(world):
    raw = rescaled(AAA, DAY, 0.25)
    hold(world, "AAA=100", frames={"AAA": raw})
    world.run("actions", "split", "AAA", DAY, "4:1")
    world.run("portfolio", "set", "Core", "--limit", 1, "--since", SINCE)
    before = closes(world)
    world.load(rescaled(AAA, "2025", 0.25))
    world.run("scan")
    after = closes(world)
    for figure in ("value", "profit", "var_99"):
        old, new = ([float(row[figure]) for row in side.values()] for side in (before, after))
        assert new == approx(old)
    assert (holding(world)["shares"], holding(world)["doubts"]) == (400, ["split"])
    assert ("limit" in world.summaries(SINCE, CORE), world.cli("verify").code) == (True, 0)


@pytest.mark.parametrize("is_known_early", [True, False])
@pytest.mark.parametrize(("shares", "has_values"), [(200, True), (100, True), (200, False)])
def test_holdings_from_the_morning_of_a_split_are_multiplied_once(
    lite, shares, has_values, is_known_early
):
    split = rescaled(AAA, DAY, 0.5)
    lite.set_time(f"{DAY} 13:00")
    hold(lite, "AAA=100", frames={"AAA": split[split.timestamp < DAY]})
    worth = 100 * close_of(AAA, EVE)
    (path := lite.folder / "positions.csv").write_text(
        f"symbol,shares,value\nAAA,{shares},{worth if has_values else ''}"
    )
    lite.run("portfolio", "set", "Core", "--from", path)
    if is_known_early:
        lite.run("actions", "split", "AAA", DAY, "2:1")
        lite.tick()
        assert float(closes(lite)[EVE]["value"]) == approx(worth)
    lite.set_time(f"{DAY} 23:00")
    lite.load(split[on(split, DAY)])
    lite.run("actions", "split", "AAA", DAY, "2:1")
    lite.run("scan")
    assert (holding(lite)["shares"], holding(lite)["doubts"]) == (200, [])
    assert float(closes(lite)[EVE]["value"]) == approx(worth)


@pytest.mark.parametrize("factor", [0.04, 0.5, 0.9])
def test_a_bad_last_print_is_named_and_its_loss_withdrawn_the_next_day(world, factor):
    bad = with_last_print(AAA, DAY, factor * close_of(AAA, DAY))
    hold(world, "AAA=1000", frames={"AAA": bad[bad.timestamp < LAST]})
    for symbol in ("AAA", CORE):
        assert "ossible bad tick" in world.summaries(DAY, symbol)["loss"]
    world.load(bad[on(bad, LAST)])
    world.run("scan")
    assert [world.summaries(day, name) for day in (DAY, LAST) for name in ("AAA", CORE)] == [{}] * 4
    clean = world.scanned(AAA, "CLEAN")[LAST]
    assert float(world.signals()[LAST]["var_99"]) == approx(float(clean["var_99"]), rel=0.02)
    assert (holding(world)["shares"], world.cli("verify").code) == (1000, 0)
    assert holding(world)["value"] == approx(1000 * close_of(AAA, LAST))


def test_a_true_crash_in_the_last_bar_keeps_its_loss(lite):
    crash = rescaled(with_last_print(AAA, DAY, 0.9 * close_of(AAA, DAY)), LAST, 0.9)
    assert hold(lite, "AAA=1000", frames={"AAA": crash})[DAY]["loss_alert"] == "true"


@pytest.mark.parametrize("bars", [slice(0, 1), slice(-12, None)])
def test_a_misprint_at_either_end_of_a_day_leaves_no_lasting_mark(lite, bars):
    bad = AAA.copy()
    bad.loc[AAA.index[on(AAA, EVE)][bars], PRICES] *= 0.04
    hold(lite, "AAA=1000", frames={"AAA": bad})
    assert holding(lite)["value"] == approx(1000 * close_of(AAA, LAST))


@pytest.mark.parametrize("move", [0.08, -0.08])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("bars_seen", [0, 10])
def test_a_flat_hedge_with_one_legs_day_lacking_raises_no_loss(lite, move, side, bars_seen):
    whole = slid(AAA, DAY, move)
    lacking = whole.drop(whole.index[on(whole, DAY)][bars_seen:])
    pairs = f"AAA={1000 * side}", f"TWIN={-1000 * side}"
    signals = hold(lite, *pairs, frames={"AAA": whole, "TWIN": lacking})
    assert {row["loss_alert"] for row in signals.values()} == {"false"}
    assert "TWIN" in signals[LAST]["summary"]
    assert float(signals[LAST]["var_99"]) < 0.5 * float(signals[LAST]["sum_of_parts"])


def test_a_hedge_that_failed_on_its_missing_day_is_told_the_day_after(lite):
    frames = {"AAA": slid(AAA, DAY, -0.1), "TWIN": AAA[~on(AAA, DAY)]}
    hold(lite, "AAA=1000", "TWIN=-1000", frames=frames)
    lost = 1000 * (close_of(AAA, LAST) - close_of(frames["AAA"], LAST))
    assert f"lost {lost:,.0f} since the close of {EVE}" in lite.summaries(LAST, CORE)["loss"]


@pytest.mark.parametrize("held_before", [0, 400])
def test_shares_bought_on_a_missing_day_are_not_charged_the_fall_before(lite, held_before):
    fallen = slid(AAA, DAY, -0.1)
    frames = {"AAA": fallen[~on(fallen, DAY)], "BBB": BBB}
    hold(lite, "BBB=1", f"AAA={held_before}", frames=frames)
    lite.run("portfolio", "set", "Core", "AAA=1000", "--since", DAY)
    close, opening = close_of(fallen, LAST), fallen.open[on(fallen, LAST)].iloc[0]
    known = held_before * (close - close_of(AAA, EVE)) + (1000 - held_before) * (close - opening)
    assert (holding(lite)["profit"], holding(lite)["doubts"]) == (approx(known), ["hole"])


@pytest.mark.parametrize(
    "frame",
    [
        with_slide(rescaled(AAA, DAY, 1.08), LAST, -0.09)[~on(AAA, DAY)],
        with_slide(rescaled(AAA, LAST, 3.3), LAST, -0.09),
        with_slide(rescaled(AAA, LAST, 0.5), LAST, -0.09),
        rescaled(AAA, LAST, 0.8)[AAA.timestamp > "2025-11-12"],
    ],
)
def test_a_portfolio_of_one_fund_has_that_funds_losses(lite, frame):
    signals, own = hold(lite, "AAA=100", frames={"AAA": frame}), lite.signals()
    assert own[LAST]["loss_alert"] == "true"
    assert [day for day in signals if signals[day]["loss_alert"] != own[day]["loss_alert"]] == []


@pytest.mark.parametrize(("shares", "factor"), [(100, 0.8), (-100, 1.2)])
def test_the_worst_days_include_a_crash_that_came_overnight(lite, shares, factor):
    gapped = rescaled(AAA, "2025-11-12", factor)
    signals = hold(lite, f"AAA={shares}", frames={"AAA": gapped})
    change = close_of(gapped, "2025-11-12") / close_of(AAA, "2025-11-11") - 1
    worst = shown(lite)["worst_days"][0]
    assert (worst["date"], worst["in_doubt"]) == ("2025-11-12", ["AAA"])
    assert worst["profit"] == approx(change * float(signals[LAST]["value"]))


@pytest.mark.parametrize(
    ("file", "pair", "shares", "value"),
    [("adjusted_split", "AAA=100", 400, 18_510), ("bad_last_print", "AAA=1000", 1000, 26_265)],
)
def test_the_shared_cases(shared, lite, file, pair, shares, value):
    lite.run("import", shared / f"cases/positions/{file}.csv.gz", "--symbol", "AAA")
    if file == "adjusted_split":
        lite.run("actions", "split", "AAA", "2026-12-16", "4:1")
    lite.run("portfolio", "set", "Core", pair, "--since", "2026-12-10", "--no-fetch")
    assert (holding(lite)["shares"], holding(lite)["value"]) == (shares, approx(value))
    assert lite.summaries("2026-12-16", CORE) == {}
    assert shown(lite)["signal"]["var_99"] < 0.06 * value


@pytest.mark.parametrize("next_provider", ["alpaca", "none", "folder"])
@pytest.mark.parametrize(("gap", "doubts"), [(0.96, ["payout"]), (1.04, [])])
def test_a_lower_open_is_in_doubt_while_its_vendor_is_awaited_though_the_day_gains(
    lite, fake, gap, doubts, next_provider
):
    rallied = vendors.alpaca(slid(rescaled(AAA, LAST, gap), LAST, 0.09))
    server = fake(rallied)
    lite.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    lite.set_time(f"{DAY} 23:00")
    lite.watch(provider="alpaca")
    lite.tick()
    lite.run("portfolio", "set", "Core", "AAA=100")
    server.answer = lambda call: (404, "") if "actions" in call.path else rallied(call)
    lite.set_time(f"{LAST} 23:00")
    lite.tick()
    assert holding(lite)["doubts"] == doubts
    server.answer = rallied
    lite.run("set", "AAA", "--provider", next_provider)
    lite.advance(hours=2)
    lite.tick()
    assert holding(lite)["doubts"] == []


def test_a_change_of_name_keeps_the_doubt_while_a_folders_fallback_is_awaited(lite, fake):
    lower = vendors.alpaca(rescaled(AAA, LAST, 0.96))
    server = fake(lambda call: (404, "") if "actions" in call.path else lower(call))
    lite.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    lite.set_time(f"{LAST} 23:00")
    lite.watch(provider="folder", fallback="alpaca")
    lite.tick()
    lite.run("portfolio", "set", "Core", "AAA=100")
    lite.run("set", "AAA", "--name", "Fund")
    lite.run("scan")
    assert holding(lite)["doubts"] == ["payout"]
