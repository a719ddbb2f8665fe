"""`replay`, held to a literal copy of the rule and the forecast."""

import csv
import datetime as dt
import io
import json
import math

import numpy as np
import pytest

from tests.support.floor import DAY, EVE, FIRST
from tests.support.market import PRICES, bars, on, rescaled, with_slide
from tests.support.plain_risk import PlainRisk

LAST = "2025-11-12"
CRASH = rescaled(with_slide(bars(FIRST, LAST), DAY, -0.07), "2025-11-11", 0.93)


def replayed(world, *arguments):
    return list(csv.DictReader(io.StringIO(world.run("replay", *arguments))))


def literal_rows(frame, day):
    """Each bar's change, loss limit and value at risk to the close, from docs/warnings.md."""
    dates = frame.timestamp.dt.date
    days = {
        d: np.c_[np.zeros(len(own)), own[[*PRICES, "volume"]]] for d, own in frame.groupby(dates)
    }
    plain, earlier = PlainRisk({"A": days}, {"A": []}), [d for d in days if d < day]
    shares = []
    for past in earlier[-60:]:
        path = np.append(days[past][0, 1], days[past][5::6, 4])
        squares = np.append(plain.forecast("A", past)[2], np.diff(np.log(path))) ** 2
        shares.append(squares / squares.sum())
    shares, variance = np.mean(shares, axis=0), plain.forecast("A", earlier[-1])[0] ** 2
    last_close, today = days[earlier[-1]][-1, 4], days[day]
    for ended in range(1, len(today) + 1):
        elapsed = shares[0] + sum(shares[1 + bar // 6] / 6 for bar in range(ended))
        day_range = today[:ended, 2].max() / today[:ended, 3].min()
        seen = min(math.log(today[0, 1] / last_close) ** 2, 25 * variance)
        seen += math.log(day_range) ** 2 / (4 * math.log(2))
        left = max(1 - elapsed, 0) * (variance + seen) / (1 + elapsed)
        limit = plain.loss_threshold({"A": 1}, earlier[-1])
        yield today[ended - 1, 4] / last_close - 1, limit, 1 - math.exp(-2.9 * math.sqrt(left))


def test_each_row_is_the_literal_one_and_each_level_is_marked_once(world):
    world.scanned(CRASH)
    rows = replayed(world, "AAA", "--from", DAY, "--to", DAY)
    expected = np.array(list(literal_rows(CRASH, dt.date.fromisoformat(DAY))))
    found = [
        [float(row[name]) for name in ("change", "loss_limit", "var_99_to_close")] for row in rows
    ]
    np.testing.assert_allclose(found, expected, rtol=0.002, atol=1e-7)
    marks = {}
    for level in (1, 2):
        is_past = -expected[:, 0] > level * expected[:, 1]
        marks[1 + int(np.argmax(is_past[1:] & is_past[:-1]))] = str(level)
    assert {k: row["warning"] for k, row in enumerate(rows) if row["warning"] != "0"} == marks
    assert rows[0]["timestamp"] == world.export("bars", "--from", DAY)[0]["timestamp"]


def test_no_row_depends_on_a_later_bar(lite):
    lite.scanned(CRASH)
    lite.scanned(CRASH[CRASH.timestamp < f"{DAY} 12:00"], "CUT")
    whole, cut = ([{**row, "symbol": ""} for row in replayed(lite, s)] for s in ("AAA", "CUT"))
    assert cut == whole[: len(cut)] and cut[-1]["timestamp"].startswith(DAY)


def test_a_split_and_a_payout_are_taken_out(lite):
    lite.scanned(CRASH)
    cash = 0.04 * CRASH.close[on(CRASH, EVE)].iloc[-1]
    lite.scanned(rescaled(CRASH, DAY, 0.96 / 2), "ACTS")
    lite.run("actions", "split", "ACTS", DAY, "2:1")
    lite.run("actions", "distribution", "ACTS", DAY, cash)
    lite.run("scan")
    plain, net = ([float(row["change"]) for row in replayed(lite, s)] for s in ("AAA", "ACTS"))
    assert net == pytest.approx(plain, abs=1e-9)


def test_the_live_watch_says_what_the_replay_does(floor):
    frame, seen = with_slide(floor.frame, DAY, -0.07), []
    today = frame[on(frame, DAY)]
    for ended in range(1, 78, 4):
        own = today.iloc[:ended]
        floor.world.set_time(floor.opens + dt.timedelta(minutes=5 * ended - 1))
        day = {"open": own.open.iloc[0], "high": own.high.max(), "low": own.low.min()}
        floor.minute(0, price=own.close.iloc[-1], **day)
        seen += [floor.today()["AAA"][name] for name in ("change", "var_99_to_close")]
    floor.serve_bars(frame)
    floor.world.set_time(f"{DAY} 23:00")
    floor.world.tick()
    rows = replayed(floor.world, "AAA", "--from", DAY)[:77:4]
    expected = [float(row[name]) for row in rows for name in ("change", "var_99_to_close")]
    assert seen == pytest.approx(expected, rel=1e-3)


def test_the_backtest_sums_up_the_replay(lite):
    lite.scanned(CRASH)
    summary = json.loads(lite.run("backtest", "AAA", "--json", "--from", DAY))["warnings"]
    counts = [summary[name] for name in ("days", "days_warned", "losses", "losses_warned")]
    assert (counts, summary["forecasts"]) == ([3, 1, 1, 1], 3 * 77)
    assert "An hour or more early" in lite.run("backtest", "AAA")


def test_a_fund_without_a_forecast_has_no_rows_and_is_named(lite):
    lite.scanned(bars(DAY, LAST))
    result = lite.cli("replay")
    assert (result.out.count("\n"), "AAA has no such day with a forecast" in result.err) == (
        1,
        True,
    )
