import dataclasses
import datetime as dt

import exchange_calendars
import holidays
import numpy as np
import pytest

from app.context import open_context
from app.markets.calendar import bar_minutes, clock_time
from app.markets.calendar_names import calendar_names
from app.markets.schedules import _estimated_holidays
from tests.support.market import bars, calendar, with_slide


def times(name, day):
    sessions = calendar(name)
    index = sessions.index_of(dt.date.fromisoformat(day))
    return None if index is None else [clock_time(m) for m in bar_minutes(sessions.hours(index))]


@pytest.mark.parametrize(
    ("name", "day", "count", "first", "last"),
    [
        ("XNYS", "2026-12-23", 78, "09:30", "15:55"),
        ("XNYS", "2026-12-24", 42, "09:30", "12:55"),
        ("XSHG", "2026-12-31", 48, "09:30", "14:55"),
        ("XSHG", "2027-01-04", 48, "09:30", "14:55"),
        ("XBOM", "2025-06-02", 75, "09:15", "15:25"),
    ],
)
def test_the_grid_of_a_day(name, day, count, first, last):
    grid = times(name, day)
    assert (len(grid), grid[0], grid[-1]) == (count, first, last)


def test_holidays_and_lunch_are_off_the_grid():
    assert times("XNYS", "2026-12-25") is times("XSHG", "2025-01-29") is None
    assert times("XBOM", "2025-08-15") is times("XSHG", "2027-01-02") is None
    assert times("XSHG", "2025-06-03")[23:25] == ["11:25", "13:00"]


def test_clock_changes_move_the_session_in_utc():
    sessions = calendar()
    friday = sessions.index_of(dt.date(2025, 3, 7))
    assert [sessions.close(friday + k).hour for k in (0, 1)] == [21, 20]
    assert sessions.hours(friday) == sessions.hours(friday + 1)


def test_bar_starts_match_the_library():
    library = exchange_calendars.get_calendar("XHKG", start="2024-01-01", end="2025-12-31")
    expected = library.trading_index("2024-12-02", "2025-02-28", "5min", intervals=False)
    assert list(bars("2024-12-02", "2025-02-28", "XHKG").timestamp) == list(expected)


@pytest.mark.parametrize("name", calendar_names()[::8])
def test_other_calendars_have_a_consistent_grid(name):
    sessions = calendar(name)
    for index in range(len(sessions.days) - 1200, len(sessions.days), 7):
        days, slots = sessions.locate(sessions.bar_starts(index))
        assert (days == index).all()
        np.testing.assert_array_equal(slots, range(len(bar_minutes(sessions.hours(index)))))


def test_shanghai_carries_on_past_its_calendar(world):
    if calendar("XSHG").published_until > dt.date(2026, 12, 31):
        pytest.skip("needs the exchange_calendars of constraints.txt, which ends XSHG in 2026")
    world.watch("510050", "folder", "XSHG")
    world.load(with_slide(bars("2026-11-16", "2026-12-31", "XSHG"), "2026-12-31"), "510050")
    world.load(bars("2027-01-04", name="XSHG"), "510050")
    world.set_time("2027-01-04 09:00")
    world.tick()
    signals = world.signals("510050")
    assert [signals["2026-12-31"][name] for name in ("provisional", "effective_date")] == [
        "true",
        "2027-01-04",
    ]
    assert "2027-01-01" not in signals
    assert signals["2027-01-04"]["status"] != "not_evaluated"
    assert "known only until 2026-12-31" in world.run("status")
    assert "XSHG" in world.serve().get("/healthz").json()["warnings"][0]

    world.run("holidays", "remove", "XSHG", "2027-01-01")
    world.run("scan")
    assert "may be a holiday" in world.signals("510050")["2027-01-01"]["reason"]

    world.run("holidays", "add", "XSHG", "2027-01-01")
    world.run("scan")
    signals = world.signals("510050")
    assert "2027-01-01" not in signals
    assert (signals["2026-12-31"]["position"], signals["2026-12-31"]["effective_date"]) == (
        "0",
        "2027-01-04",
    )
    assert world.alerts_on("2027-01-01") == [("data", "retracted")]
    assert "2027-01-01" in world.run("holidays", "list")

    world.run("holidays", "remove", "XSHG", "2027-01-01")
    world.run("scan")
    assert world.alerts_on("2027-01-01") == [("data", "open")]


def test_a_holiday_entered_before_the_next_close_restores_the_exit(world):
    world.set_time("2025-11-03 12:00")
    world.watch(provider="folder")
    world.load(with_slide(bars("2025-10-01", "2025-11-06"), "2025-11-06"))
    world.set_time("2025-11-08 12:00")
    world.tick()
    world.run("holidays", "add", "XNYS", "2025-11-07")
    world.run("scan")
    latest = world.export("signals")[-1]
    assert (latest["position"], latest["effective_date"], latest["stale"]) == (
        "0",
        "2025-11-10",
        "false",
    )
    world.run("verify")


def test_a_stored_copy_is_the_calendar_and_is_passed_over_once_outdated(world):
    world.scanned(bars("2025-11-14"))
    built, reader = (
        world.context.calendars.get("XNYS"),
        open_context(world.context.settings, world.context.clock),
    )
    world.callback(reader.database.close)
    reader.calendars.prefer_copies()
    copy = reader.calendars.get("XNYS")
    assert copy is not built
    for field in dataclasses.fields(built):
        assert np.array_equal(getattr(copy, field.name), getattr(built, field.name))
    reader.calendars.set_holidays("XNYS", [dt.date(2025, 11, 17)], closed=True)
    assert reader.calendars.get("XNYS").index_of(dt.date(2025, 11, 17)) is None


def test_a_year_that_is_called_complete_with_few_holidays_is_doubted(lite):
    estimated = sorted(holidays.financial_holidays("XSHG", years=2027))
    lite.run("holidays", "remove", "XSHG", *estimated[1:])
    assert "only 1 holiday" in lite.cli("holidays", "complete", "XSHG", 2027).err
    assert "Warning" not in lite.cli("holidays", "complete", "XSHG", 2026).err


def test_an_operators_whole_list_replaces_the_estimated_one(lite):
    entered = [dt.date(2027, 3, 1) + dt.timedelta(weeks=week) for week in range(15)]
    lite.run("holidays", "add", "XSHG", *entered)
    is_open = []
    for undo in ([], ["--undo"]):
        lite.run("holidays", "complete", "XSHG", 2027, *undo)
        lite.context.calendars.refresh()
        is_open.append(dt.date(2027, 10, 1) in lite.context.calendars.get("XSHG").sessions)
    assert is_open == [True, False]


@pytest.mark.parametrize(
    ("name", "day", "expected"),
    [
        ("XNYS", "2025-11-26", True),
        ("XNYS", "2025-08-29", True),
        ("XNYS", "2025-11-28", False),
        ("XSHG", "2025-09-30", True),
        ("XSAU", "2025-11-13", False),
    ],
)
def test_a_weekend_is_no_holiday(name, day, expected):
    sessions = calendar(name)
    assert sessions.precedes_holiday(sessions.index_of(dt.date.fromisoformat(day))) == expected


def test_dubais_holidays_are_not_estimated():
    last_day = dt.date(2028, 12, 31)
    estimated = [
        _estimated_holidays(name, dt.date(2026, 12, 31), last_day, (), ())
        for name in ("XDFM", "XSHG")
    ]
    assert [bool(days) for days in estimated] == [False, True]
