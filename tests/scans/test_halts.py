import numpy as np
import pytest
from pytest import approx

from detector import IntervalCurves, detect
from tests.support.market import PRICES, bars, on, rescaled

DAY, LAST = "2025-11-13", "2025-11-14"
CALM = bars("2025-10-09", LAST, "XSHG")
SLOT = CALM.groupby(CALM.timestamp.dt.date).cumcount()


def padded(frame, rows, volume=0):
    """The rows repeat the last price before them."""
    frame = frame.copy()
    frame.loc[rows, PRICES] = np.tile(frame.close.mask(rows).ffill().bfill()[rows], (4, 1)).T
    frame.loc[rows, "volume"] = volume
    return frame


def by_hand(days, first, stop):
    rows = [CALM[on(CALM, day)][first:stop] for day in days]
    low, high = (np.array([d[side] / d.open.iloc[0] for d in rows]) for side in ("low", "high"))
    return detect(IntervalCurves.from_bounds(low, high), n_starts=20).distances[-1]


@pytest.mark.parametrize("filled", ["absent", 0, np.nan])
@pytest.mark.parametrize(
    ("first", "stop", "hours"),
    [(12, 48, "10:30 to 15:00"), (0, 30, "09:30 to 13:30"), (24, 48, "13:00 to 15:00")],
)
def test_a_short_day_is_judged_on_its_hours_and_kept_out_of_full_days(
    lite, filled, first, stop, hours
):
    halted = on(CALM, DAY) & ~SLOT.between(first, stop - 1)
    frame = CALM[~halted] if filled == "absent" else padded(CALM, halted, filled)
    signals = lite.scanned(frame, calendar="XSHG")
    dates = list(signals)
    assert f"It traded only from {hours}" in signals[DAY]["notes"]
    assert float(signals[DAY]["distance"]) == approx(by_hand(dates[-21:-1], first, stop))
    assert float(signals[LAST]["distance"]) == approx(by_hand([*dates[-21:-2], LAST], 0, 48))
    assert "data" not in lite.summaries(DAY)
    lite.run("verify")


def test_less_than_half_a_day_is_not_judged(lite):
    signal = lite.scanned(padded(CALM, on(CALM, DAY) & (SLOT >= 23)), calendar="XSHG")[DAY]
    assert signal["reason"].startswith("25 of 48 bars are missing or only padding")
    assert signal["reason"].endswith("It traded only from 09:30 to 11:25.")


def test_a_short_halt_in_mid_day_is_interpolated(lite):
    signal = lite.scanned(padded(CALM, on(CALM, DAY) & SLOT.between(10, 17)), calendar="XSHG")[DAY]
    assert "8 of 48 bars are missing or only padding and were interpolated" in signal["notes"]


def test_a_padded_day_waits_for_its_bars(lite):
    lite.set_time(f"{LAST} 07:30")
    assert LAST not in lite.scanned(padded(CALM, on(CALM, LAST) & (SLOT >= 36)), calendar="XSHG")
    lite.advance(hours=1)
    lite.run("scan")
    assert "09:30 to 14:00" in lite.signals()[LAST]["notes"]


def test_a_price_locked_with_real_volume_is_trading(lite):
    signal = lite.scanned(padded(CALM, on(CALM, DAY) & (SLOT >= 20), 500), calendar="XSHG")[DAY]
    assert (signal["status"], signal["notes"]) == ("abnormal", "")


def test_padding_where_the_instrument_never_trades_is_no_halt(lite):
    signals = lite.scanned(padded(CALM, SLOT.between(12, 35)), calendar="XSHG")
    assert (signals[LAST]["window_days"], signals[LAST]["notes"]) == ("20", "")


@pytest.mark.parametrize("full_days", [0, 1, 8])
def test_a_fund_that_mostly_opens_late_is_still_judged(lite, full_days):
    halted = (SLOT < 12) & (CALM.index < len(CALM) - 48 * full_days)
    assert lite.scanned(CALM[~halted], calendar="XSHG")[LAST]["window_days"] == "20"


def test_a_split_behind_a_padded_open_is_no_crash(lite):
    frame = padded(rescaled(CALM, DAY, 0.5), on(CALM, DAY) & (SLOT < 12))
    lite.scanned(frame, calendar="XSHG", gamma=4)
    assert list(lite.summaries(DAY)) == ["split"]


@pytest.mark.parametrize(("also_wide", "only"), [(1, True), (1.02, False)])
def test_an_alert_says_when_it_is_only_because_of_a_bad_tick(lite, also_wide, only):
    frame = CALM.copy()
    frame.loc[on(CALM, DAY), "high"] *= also_wide
    frame.loc[on(CALM, DAY) & (SLOT == 20), "low"] *= 0.6
    lite.scanned(frame, calendar="XSHG")
    (text,) = lite.summaries(DAY).values()
    assert ("Possible bad tick" in text, "only because of that bad tick" in text) == (True, only)
