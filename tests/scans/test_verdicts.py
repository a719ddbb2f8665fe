import numpy as np
import pandas as pd
import pytest

from app.scans.curves import price_steps
from detector import IntervalCurves, detect
from tests.support.market import PRICES, bars, on, with_slide

DAYS = bars("2025-10-01", "2025-12-05")  # 2025-11-28 is a half day
RESULT = ("status", "distance", "p_value", "rarity", "downside_alert", "window_days")


def results(signals):
    return {day: [row[name] for name in RESULT] for day, row in signals.items()}


def by_hand(days, bars_a_day=78):
    rows = [DAYS[on(DAYS, day)][:bars_a_day] for day in days]
    low, high = (
        np.array([day[side] / day.open.iloc[0] for day in rows]) for side in ("low", "high")
    )
    return detect(IntervalCurves.from_bounds(low, high), n_starts=20)


@pytest.mark.parametrize(
    ("day", "length"), [("2025-11-20", 78), ("2025-11-28", 42), ("2025-12-03", 78)]
)
def test_a_verdict_is_the_detectors_on_the_window_ending_that_day(world, day, length):
    signals = world.scanned(DAYS)
    earlier = [other for other in signals if other < day and other != "2025-11-28"]
    expected = by_hand([*earlier[-19:], day], length)
    assert float(signals[day]["distance"]) == pytest.approx(expected.distances[-1])
    assert float(signals[day]["rarity"]) == expected.rarity[-1]


def test_the_signal_needs_an_abnormal_day_that_fell(world):
    signals = world.scanned(with_slide(with_slide(DAYS, "2025-11-26"), "2025-10-22", 0.12))
    fields = ("status", "downside_alert", "position", "effective_date")
    assert [signals["2025-11-26"][name] for name in fields] == [
        "abnormal",
        "true",
        "0",
        "2025-11-28",
    ]
    assert [signals["2025-10-22"][name] for name in fields] == [
        "abnormal",
        "false",
        "1",
        "2025-10-23",
    ]
    assert world.alerts_on("2025-11-26") == [("downside", "open"), ("loss", "open")]
    assert world.alerts_on("2025-10-22") == [("abnormal", "open")]


def test_a_day_that_cannot_be_judged_says_why(world):
    frame = DAYS.copy()
    frame.loc[on(frame, "2025-11-06"), PRICES] = frame.open[on(frame, "2025-11-06")].iloc[0]
    slot = frame.groupby(frame.timestamp.dt.date).cumcount()
    gaps = on(frame, "2025-11-03") | (on(frame, "2025-11-04") & slot.between(9, 24))
    signals = world.scanned(frame[~(gaps | (on(frame, "2025-11-05") & slot.between(9, 23)))])
    assert signals["2025-10-13"]["reason"] == "Warming up: 9 of 10 usable days."
    assert signals["2025-10-14"]["window_days"] == "10"
    assert "15 of 78 bars are missing and were interpolated" in signals["2025-11-05"]["notes"]
    unusable = {"2025-11-03": "All bars", "2025-11-04": "16 of 78", "2025-11-06": "same price"}
    for day, reason in unusable.items():
        assert (signals[day]["status"], signals[day]["position"]) == ("not_evaluated", "1")
        assert reason in signals[day]["reason"]
    assert [world.alerts_on(day) for day in unusable] == [
        [("data", "open")],
        [],
        [("data", "open")],
    ]


@pytest.mark.parametrize("scanned_in_one_go", [True, False])
@pytest.mark.parametrize("fault", ["thin", "flat", "missing"])
def test_an_unusable_day_stays_out_of_windows(lite, fault, scanned_in_one_go):
    spoiled, judged = "2025-11-05", "2025-11-07"
    frame, that_day = DAYS[DAYS.timestamp < "2025-11-08"].copy(), on(DAYS, spoiled)
    if fault == "flat":
        frame.loc[on(frame, spoiled), PRICES] = frame.close[on(frame, spoiled)].iloc[0]
    else:
        frame = frame.drop(DAYS.index[that_day][: 16 if fault == "thin" else 78])
    lite.scanned(frame if scanned_in_one_go else frame[frame.timestamp < judged])
    lite.load(frame)
    lite.run("scan")
    signals = lite.signals()
    expected = by_hand([day for day in signals if day != spoiled][-20:])
    assert float(signals[judged]["distance"]) == pytest.approx(expected.distances[-1])


def test_a_day_is_not_judged_before_its_close(world):
    world.set_time("2025-11-20 20:59")
    assert max(world.scanned(DAYS)) == "2025-11-19"
    world.set_time("2025-11-20 21:00")
    world.run("scan")
    assert max(world.signals()) == "2025-11-20"


def test_verdicts_ignore_import_order_chunking_and_later_bars(lite, monkeypatch):
    expected = results(lite.scanned(DAYS))
    monkeypatch.setattr("app.scans.planning.CHUNK_DAYS", 7)
    assert results(lite.scanned(DAYS[: 78 * 25], "BBB")).items() <= expected.items()
    lite.scanned(DAYS[78 * 30 :], "CCC")
    for part in (DAYS[: 78 * 12], DAYS[78 * 12 : 78 * 30]):
        lite.load(part, "CCC")
        lite.run("scan")
    assert results(lite.signals("CCC")) == expected


@pytest.mark.parametrize("factor", [4, 1.5, 0.1])
def test_a_split_changes_no_verdict_and_is_no_fall(lite, factor):
    frame = with_slide(DAYS, "2025-11-12", 0.12)
    flat = frame.index % 9 == 4
    frame.loc[flat, PRICES] = np.tile(frame.close[flat].to_numpy()[:, None], 4)
    split = frame.copy()
    split.loc[split.timestamp >= "2025-11-12", PRICES] /= factor
    plain = lite.scanned(frame, return_basis="close_to_close")
    after = lite.scanned(split, "BBB", return_basis="close_to_close")
    assert after["2025-11-12"]["suspected_split"] == "true"
    for day, row in plain.items():
        assert (after[day]["status"], after[day]["position"]) == (row["status"], row["position"])
        for name in ("distance", "overnight_gap"):
            assert float(after[day][name] or 0) == pytest.approx(float(row[name] or 0), abs=1e-6)


def test_the_tick_is_read_from_the_prices():
    grid = DAYS[PRICES][:78].assign(volume=0).to_numpy().copy()
    cheap = (grid / 100).round(3)
    cheap[5, 0] += 0.00001
    np.testing.assert_allclose(price_steps(np.stack([grid, cheap])), [0.01, 0.001])


def test_the_rate_rule_flags_by_rarity(lite):
    judged = [row for row in lite.scanned(DAYS, rule="rate", rate=0.2).values() if row["rarity"]]
    assert {row["status"] for row in judged} == {"normal", "abnormal"}
    for row in judged:
        abnormal = row["status"] == "abnormal"
        assert (
            abnormal
            == (float(row["rarity"]) <= 0.2)
            == (float(row["distance"]) > float(row["cutoff"]))
        )


def test_a_flash_raises_a_short_event_and_leaves_the_signal_alone(lite):
    frame = DAYS.copy()
    flash = frame.timestamp.between(
        *(pd.Timestamp(f"2025-11-20 {t}-05:00") for t in ("11:00", "11:05"))
    )
    frame.loc[flash, PRICES] *= 0.97
    with_scan, without = lite.scanned(frame, short_event_rate=0.01), lite.scanned(frame, "BBB")
    assert results(with_scan) == results(without)
    events = [row for row in lite.export("alerts") if row["kind"] == "short_event"]
    assert {row["symbol"] for row in events} == {"AAA"}
    assert "from 11:00 to 11:10" in next(
        row["summary"] for row in events if row["date"] == "2025-11-20"
    )


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("XSHG", "2025-09-01", "2025-10-15"),
        ("XBOM", "2025-06-02", "2025-07-10"),
        ("XTKS", "2024-10-01", "2024-11-25"),
    ],
)
def test_other_markets_are_judged_without_a_break(lite, name, first, last):
    """Tokyo added half an hour on 2024-11-05."""
    signals = lite.scanned(with_slide(bars(first, last, name), last), calendar=name)
    assert all(row["distance"] for row in list(signals.values())[9:])
    assert signals[last]["position"] == "0"
