import itertools
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.bars.merging import DayVersion, merge
from app.bars.rows import FIELDS, WHOLE_BAR
from tests.support import vendors
from tests.support.market import PRICES, as_csv, assert_stored, bars, on, rescaled, with_slide
from tests.support.world import items

DAY, NEXT = "2025-11-13", "2025-11-14"
CALM = bars("2025-10-15", NEXT)
TODAY = CALM[on(CALM, DAY)]
GRID = TODAY[list(FIELDS)].to_numpy()
spans = st.lists(st.integers(0, 78), min_size=2, max_size=2, unique=True).map(sorted)


def version(span, stated_at, factor=1.0):
    grid = np.full_like(GRID, np.nan)
    grid[slice(*span)] = GRID[slice(*span)] * factor
    return DayVersion("file", grid, np.tile([stated_at, WHOLE_BAR], (78, 1)))


def after_arrival(versions):
    stored = versions[0]
    for offered in versions[1:]:
        result = merge(stored, offered, keep_scale=False)
        stored = stored if isinstance(result, str) else result
    return stored.grid


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(spans, min_size=2, max_size=4))
def test_each_bar_is_the_latest_stated_in_every_order_of_arrival(ranges):
    versions = [version(span, time, 1 + time / 1e5) for time, span in enumerate(ranges, 1)]
    expected = np.full_like(GRID, np.nan)
    for stated in versions:
        expected[stated.present] = stated.grid[stated.present]
    for order in itertools.permutations(versions):
        np.testing.assert_array_equal(after_arrival(order), expected)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(spans, st.sampled_from([1, 0.2, 0.8, 10])), min_size=2, max_size=4))
def test_no_order_of_arrival_mixes_two_scales(offers):
    versions = [version(span, time, factor) for time, (span, factor) in enumerate(offers, 1)]
    for order in itertools.permutations(versions):
        factors = (after_arrival(order) / GRID)[:, 0]
        assert np.nanmax(factors) == pytest.approx(np.nanmin(factors))


@pytest.mark.parametrize("factor", [0.2, 0.985])
def test_an_adjusted_export_that_starts_mid_day_is_kept_out_of_that_day(world, factor):
    world.load(CALM[CALM.timestamp < NEXT])
    adjusted = rescaled(CALM, "2025", factor)
    report = world.load(adjusted[adjusted.timestamp >= f"{DAY} 12:00"])
    assert (
        report.other_scale,
        report.stored,
        f"delete-bars AAA --from {DAY}" in report.notes[0],
    ) == (48, 78, True)
    assert_stored(world, rescaled(CALM, NEXT, factor))


def test_misplaced_prices_can_still_be_corrected(lite):
    spoiled = TODAY.copy()
    spoiled.loc[spoiled.index[20:30], PRICES] *= 100
    lite.load(spoiled)
    assert lite.load(TODAY[20:30]).revised == 10
    assert_stored(lite, TODAY)


@pytest.mark.parametrize("bars_again", [78, 40])
def test_a_refetch_changes_neither_a_days_scale_nor_its_opening_volume(lite, bars_again):
    lite.set_time(f"{DAY} 23:00")
    lite.watch(provider="yahoo")
    lite.tick(yahoo_history=vendors.yahoo(CALM[CALM.timestamp < NEXT]))
    lite.set_time(f"{NEXT} 23:00")
    lite.tick(yahoo_history=vendors.yahoo(rescaled(CALM, "2025", 0.2)[-78 - bars_again :]))
    expected = rescaled(CALM, NEXT, 0.2)
    assert (list(lite.summaries(NEXT)), lite.summaries(DAY)) == (["split"], {})
    again = expected.copy()
    again.loc[again.index[-78], "volume"] = 0
    lite.set_time("2025-11-17 23:00")
    lite.tick(yahoo_history=vendors.yahoo(again))
    assert_stored(lite, expected, columns=list(FIELDS))


def minutes():
    times = pd.date_range(f"{DAY} 09:30", periods=390, freq="min", tz="America/New_York")
    return (
        bars("2025-11-03", "2025-11-07")
        .assign(timestamp=times)
        .pipe(lambda frame: frame.assign(**(frame[PRICES] / 100 + 99).round(4)))
    )


@pytest.mark.parametrize(
    "pieces", [[(0, 390), (63, 390)], [(0, 63), (63, 390)], [(0, 61), (64, 390), (61, 64)]]
)
def test_files_that_cut_a_bar_leave_it_whole_in_any_order(lite, pieces):
    lite.load(minutes(), "WHOLE")
    expected = lite.export("bars", "--symbol", "WHOLE")
    for number, order in enumerate(itertools.permutations(pieces)):
        for first, stop in [*order, order[0]]:
            lite.load(minutes()[first:stop], f"S{number}", stamp="start")
        assert lite.export("bars", "--symbol", f"S{number}") == expected


def drop(world, name, frame, modified=None):
    (world.inbox / name).write_bytes(as_csv(frame))
    if modified:
        os.utime(world.inbox / name, (modified, modified))
    world.run("fetch")


def test_appending_to_a_dropped_file_undoes_no_correction(world):
    world.set_time(f"{NEXT} 23:00")
    world.watch(provider="folder")
    wrong = with_slide(CALM, DAY)
    drop(world, "AAA.csv", wrong[wrong.timestamp < NEXT], 1000)
    world.load(TODAY)
    drop(world, "AAA.csv", wrong)
    assert_stored(world, CALM)
    changed_again = with_slide(CALM, DAY, -0.05)
    drop(world, "AAA.csv", changed_again)
    assert_stored(world, changed_again)


def test_an_older_file_copied_in_later_only_fills_gaps(world):
    world.watch(provider="folder")
    drop(world, "AAA_new.csv", TODAY, 2000)
    older = CALM.assign(high=CALM.high + 1)
    drop(world, "AAA_old.csv", older, 1000)
    assert_stored(world, older.where(~on(CALM, DAY), CALM, axis=0))


def test_deleting_days_revises_their_verdicts(world):
    world.scanned(with_slide(CALM, DAY), gamma=4)
    span = ["--from", DAY, "--to", DAY]
    assert "Would delete 78 bars" in world.cli("delete-bars", "AAA", *span, "--dry-run").err
    assert len(world.export("bars")) == len(CALM)
    world.run("delete-bars", "AAA", *span)
    world.run("scan")
    assert_stored(world, CALM[~on(CALM, DAY)])
    assert (world.signals()[DAY]["revision"], list(world.summaries(DAY))) == ("2", ["data"])
    world.run("verify")


@pytest.mark.parametrize(
    ("first", "last", "left"),
    [("2025-01-01", "2025-06-30", 23), (NEXT, "2030-01-01", 137), ("2016-01-01", NEXT, 0)],
)
def test_deleting_the_first_or_last_days_withdraws_their_verdicts(world, first, last, left):
    world.scanned(pd.concat([bars("2025-05-01")[:1], with_slide(CALM, NEXT)]), gamma=4)
    said_at, client = world.now.isoformat(), world.serve()
    said = items(client, "/signals", limit=9999)
    world.advance(hours=1)
    reply = client.delete("/api/v1/instruments/AAA/bars", params={"from": first, "to": last})
    assert reply.json()["days"] > 0
    world.tick()
    assert len(world.signals()) == left
    standing = [alert["date"] for alert in items(client, "/alerts") if alert["state"] == "open"]
    assert [day for day in standing if first <= day <= last] == []
    assert items(client, "/signals", limit=9999, as_of=said_at) == said
    world.run("verify")


def test_days_between_an_empty_start_and_the_first_bars_get_verdicts(world):
    world.set_time("2025-11-03 12:00")
    world.watch(provider="folder")
    world.set_time("2025-11-04 23:00")
    world.tick()
    world.set_time(f"{NEXT} 23:00")
    drop(world, "AAA.csv", CALM[on(CALM, NEXT)], 1000)
    world.tick()
    assert len(world.signals()) == 10


@pytest.mark.parametrize("provider", ["alpaca", "folder"])
def test_a_holiday_entered_by_mistake_is_fetched_once_it_is_removed(world, fake, provider):
    server = fake(vendors.alpaca(CALM))
    world.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    (world.inbox / "AAA.csv").write_bytes(as_csv(CALM))
    world.set_time(f"{NEXT} 23:00")
    world.run("holidays", "add", "XNYS", "2025-11-05")
    world.watch(provider=provider)
    world.tick()
    world.run("holidays", "remove", "XNYS", "2025-11-05")
    world.configure()
    world.tick()
    assert_stored(world, CALM)
    assert world.alerts_on("2025-11-05") == []


def at_one_price(factor=1.0):
    """The bars through DAY, on which every price is the last close times `factor`."""
    frame = CALM[CALM.timestamp < NEXT].copy()
    frame.loc[TODAY.index, PRICES] = round(CALM.close[CALM.timestamp < DAY].iloc[-1] * factor, 2)
    return frame


def fetch_on(world, day, frame):
    world.set_time(f"{day} 23:00")
    world.tick(yahoo_history=vendors.yahoo(frame))


@pytest.mark.parametrize("missing_bar", [30, 77])
def test_no_bar_of_a_frozen_day_survives_the_true_ones(lite, missing_bar):
    true = rescaled(CALM, DAY, 0.97).drop(TODAY.index[missing_bar])
    lite.watch(provider="yahoo")
    fetch_on(lite, DAY, at_one_price())
    fetch_on(lite, NEXT, true)
    assert_stored(lite, true)
    assert "loss" in lite.summaries(DAY)


def test_a_vendor_does_not_undo_the_import_of_a_day_at_its_price_limit(lite):
    lite.watch(provider="yahoo")
    fetch_on(lite, DAY, CALM[CALM.timestamp < NEXT])
    lite.load(at_one_price(0.9)[-78:])
    fetch_on(lite, NEXT, rescaled(CALM, NEXT, 0.9))
    assert ("loss" in lite.summaries(DAY), "loss" in lite.summaries(NEXT)) == (True, False)


@pytest.mark.parametrize(("count", "move"), [(10, 0.03), (50, 0.0002)], ids=["few", "slight"])
def test_a_lesser_correction_keeps_the_rest_of_a_day_at_one_price(lite, count, move):
    still = at_one_price()[-78:]
    corrected = still[:count].copy()
    corrected[PRICES] *= 1 + np.linspace(move / 2, move, count)[:, None]
    lite.load(still)
    lite.load(corrected)
    assert_stored(lite, pd.concat([corrected, still[count:]]), within=1e-6)


def test_an_older_file_does_not_thaw_a_day_at_its_price_limit(lite):
    lite.set_time(f"{NEXT} 23:00")
    lite.watch(provider="folder")
    drop(lite, "AAA_new.csv", at_one_price(0.9), 2000)
    drop(lite, "AAA_old.csv", TODAY[:-1], 1000)
    assert_stored(lite, at_one_price(0.9))


def fetch_after_an_outage(world, fake, from_fallback, from_provider):
    """The fallback stands in on DAY, and the provider is back on NEXT."""
    server = fake(vendors.alpaca(CALM))
    world.configure(alpaca_url=server.url, alpaca_key_id="id", alpaca_secret_key="secret")
    world.watch(provider="alpaca", fallback="yahoo")
    fetch_on(world, "2025-11-12", from_fallback)
    server.answer = lambda _: (503, "")
    fetch_on(world, DAY, from_fallback[from_fallback.timestamp < NEXT])
    server.answer = vendors.alpaca(from_provider)
    fetch_on(world, NEXT, from_fallback)


@pytest.mark.parametrize(("error", "winner"), [(-0.1, "alpaca"), (-0.0001, "yahoo")])
def test_the_provider_corrects_a_day_that_its_fallback_got_wrong(lite, fake, error, winner):
    misquoted = CALM.copy()
    misquoted.loc[TODAY.index, PRICES] *= 1 + np.linspace(0, error, 78)[:, None]
    fetch_after_an_outage(lite, fake, misquoted, CALM)
    assert lite.sql(f"SELECT source FROM days WHERE date = '{DAY}'") == [(winner,)]
    assert (("loss", "retracted") in lite.alerts_on(DAY)) == (winner == "alpaca")


@pytest.mark.parametrize("fault", ["frozen", "frozen from 10:00", "cut short"])
def test_a_providers_worse_copy_does_not_replace_its_fallbacks_crash(lite, fake, fault):
    true = rescaled(with_slide(CALM, DAY, -0.08), NEXT, 0.92)
    worse = true.copy()
    if fault == "cut short":
        true, worse = true.drop(TODAY.index[10:16]), worse.drop(TODAY.index[-6:])
        worse.loc[TODAY.index[0], PRICES] *= 1.006
    else:
        worse.loc[TODAY.index[0 if fault == "frozen" else 6 :], PRICES] = TODAY.open.iloc[0]
    fetch_after_an_outage(lite, fake, true, worse)
    assert lite.sql(f"SELECT source FROM days WHERE date = '{DAY}'") == [("yahoo",)]
    assert ("loss" in lite.summaries(DAY), "loss" in lite.summaries(NEXT)) == (True, False)
