"""A day's detail and explanation, held against figures worked out from its bars."""

import datetime as dt

import numpy as np
import pytest

from app.scans.explanation import describe_event
from app.scans.verdict import Explanation, ShortEvent
from tests.support.market import bars, on, with_slide

DAY = "2025-11-14"
CALM = bars("2025-10-01", DAY)


def detail(world, frame, day=DAY, **parameters):
    world.scanned(frame, **parameters)
    world.client = world.serve()
    return world.client.get(f"/api/v1/instruments/AAA/days/{day}").json()


def over_open(frame, day):
    rows = frame[on(frame, str(day))]
    return (
        rows[["open", "high", "low", "close"]].set_index(rows.timestamp.dt.strftime("%H:%M"))
        / rows.open.iloc[0]
    )


def test_every_figure_can_be_worked_out_from_the_bars(lite):
    frame = CALM.copy()
    burst = frame.index[on(frame, DAY)][30:36]  # 12:00 to 12:30
    frame.loc[burst, "high"] *= 1.02
    frame.loc[burst, "low"] *= 0.97
    found = detail(lite, frame, short_event_rate=0.05)
    told = Explanation(**found["explanation"])
    reference = told.reference_days(dt.date.fromisoformat(DAY))
    window = sorted(set(frame.timestamp.dt.date))[-20:-1]
    assert 10 <= len(reference) == found["normal_band"]["reference_days"]
    assert set(reference) <= set(window) >= set(told.similar_days)

    today, usual = over_open(frame, DAY), [over_open(frame, day) for day in reference]
    assert (told.stretch.start, told.stretch.end) == ("12:00", "12:30")
    for stretch in (told.stretch, told.sharpest_event):
        assert "12:00" <= stretch.start < stretch.end <= "12:30"
        inside = (today.index >= stretch.start) & (today.index < stretch.end)
        widths = [(day.high - day.low)[inside].sum() for day in (today, *usual)]
        moves = today[inside] / today.open[stretch.start] - 1
        assert stretch.price_change == pytest.approx(moves.close.iloc[-1], abs=1e-6)
        assert stretch.furthest_move == pytest.approx(moves.low.min(), abs=1e-6)
        assert stretch.range_ratio == pytest.approx(widths[0] / np.mean(widths[1:]), rel=1e-3)
    assert (told.sharpest_event.component, told.sharpest_event.rarity) == ("range", 0.05)
    assert told.range_share == pytest.approx(1 - told.price_share)
    assert "from 12:00 to 12:30, when the price fell as much as" in told.sentence

    assert found["curve"]["low"] == pytest.approx(list(today.low), abs=1e-6)
    ranges = np.array([day.high - day.low for day in usual])
    for name, share in {"lower": 0.05, "median": 0.5, "upper": 0.95}.items():
        expected = np.quantile(ranges, share, axis=0, method="nearest")
        assert found["normal_band"]["range"][name] == pytest.approx(expected, abs=1e-6)


def test_a_slide_is_put_down_to_the_price_and_a_rally_is_said_to_rise(lite):
    found = detail(lite, with_slide(CALM, DAY, 0.3))
    assert "when the price rose" in found["explanation"]["sentence"]
    assert found["explanation"]["price_share"] > 0.5


def test_missing_bars_and_days_are_shown_as_such(lite):
    today = CALM.index[on(CALM, DAY)]
    found = detail(lite, CALM[~on(CALM, "2025-11-12")].drop([*today[:2], today[-1]]))
    assert [k for k, low in enumerate(found["curve"]["low"]) if low is None] == [0, 1, 77]
    assert found["verdict"]["notes"] == [
        "3 of 78 bars are missing and were interpolated.",
        "The day's return is measured from 09:40 to 15:55.",
    ]
    assert found["verdict"]["day_return"] == pytest.approx(
        CALM.close[today[-2]] / CALM.open[today[2]] - 1
    )
    days = "/api/v1/instruments/AAA/days"
    missing = lite.client.get(f"{days}/2025-11-12").json()
    assert (found["source"], missing["source"], missing["curve"]) == ("file", None, None)
    assert "does not trade" in lite.client.get(f"{days}/2025-11-09").text
    assert "has no bars" in lite.client.get(f"{days}/2025-09-09").text


@pytest.mark.parametrize(
    ("component", "start", "ratio", "words"),
    [
        ("range", "13:50", 6, "A long spell of turbulence from 13:50 to 16:00"),
        ("range", "15:30", 6, "A burst of turbulence"),
        ("range", "15:30", 0.2, "A lull"),
        ("price", "15:30", 2, "A sudden move"),
        ("price", "13:50", 2, "A sustained move"),
    ],
)
def test_an_event_is_called_what_it_was(component, start, ratio, words):
    place = {"start": start, "end": "16:00", "price_change": -0.03, "range_ratio": ratio}
    assert describe_event(ShortEvent(**place, component=component, rarity=0.01)).startswith(words)
