"""An operator corrects a calendar, with the commands that the reports give."""

import datetime as dt
import re

import pandas as pd
import pytest

from tests.support.market import as_csv, assert_stored, bars, calendar, on

MONTH = bars("2025-06-02", "2025-07-11")  # 2025-07-03 is a half day
CLOCK = MONTH.timestamp.dt.strftime("%H:%M")
EARLIER = MONTH[CLOCK < "10:00"].assign(timestamp=MONTH.timestamp - pd.Timedelta(minutes=30))
HOURS = {
    "--open 09:30 --close 15:00 --lunch none": MONTH[CLOCK < "15:00"],
    "--open 09:30 --close 16:00 --lunch 11:00-12:30": MONTH[~CLOCK.between("11:00", "12:25")],
    "--open 09:00 --close 16:00 --lunch none": pd.concat([MONTH, EARLIER]).sort_values("timestamp"),
}


def follow(world, text):
    (command,) = re.findall(r"`rangewatch (calendar .*?)`", text)
    world.run(*command.split())
    world.configure()
    return command


@pytest.mark.parametrize("flags", HOURS)
def test_the_report_and_status_give_the_command_that_mends_the_hours(world, flags):
    frame = HOURS[flags]
    (world.folder / "a.csv").write_bytes(
        as_csv(frame.assign(timestamp=frame.timestamp.dt.tz_localize(None)))
    )
    world.watch()
    report = world.run("import", "a.csv", "--symbol", "AAA")
    assert flags in world.run("status")
    assert follow(world, report) == f"calendar hours XNYS --from 2025-06-02 --to 2025-07-11 {flags}"
    assert "calendar" not in world.run("import", "a.csv", "--symbol", "AAA") + world.run("status")
    world.run("scan")
    assert_stored(world, frame)
    last = world.signals()["2025-07-11"]
    assert (last["window_days"], last["notes"]) == ("20", "")
    world.run("verify")
    assert flags.split()[3] in world.run("calendar", "list")
    world.run("calendar", "remove", 1)
    world.run("scan")
    world.run("verify")


def test_status_sees_it_in_a_vendors_bars_unless_another_instrument_keeps_the_hours(lite):
    lite.load(MONTH[CLOCK < "15:00"])
    lite.sql("UPDATE instruments SET hours_doubts = NULL")
    assert "--close 15:00" in lite.run("status")
    lite.load(MONTH, "BBB")
    assert "calendar" not in lite.run("status")


def test_a_session_on_a_closed_day_is_named_and_can_be_added(world):
    saturday = MONTH[on(MONTH, "2025-06-06")].assign(
        timestamp=MONTH.timestamp + pd.Timedelta(days=1)
    )
    frame = pd.concat([MONTH, saturday]).sort_values("timestamp")
    assert follow(world, " ".join(world.load(frame).notes)) == "calendar session XNYS 2025-06-07"
    world.load(frame)
    world.run("scan")
    assert_stored(world, frame)
    assert world.signals()["2025-06-06"]["effective_date"] == "2025-06-07"


def test_an_early_close_makes_a_short_day_whole(world):
    signals = world.scanned(MONTH[~on(MONTH, "2025-07-10") | (CLOCK < "11:30")])
    assert signals["2025-07-10"]["status"] == "not_evaluated"
    world.run("calendar", "early-close", "XNYS", "2025-07-10", "11:30")
    world.run("scan")
    assert "judged on 09:30 to 11:30" in world.signals()["2025-07-10"]["notes"]
    assert ("data", "retracted") in world.alerts_on("2025-07-10")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("hours XNYS --from 2025-06-02", "Give --open"),
        ("hours XNYS --from 2025-06-02 --open 9:32", "5-minute mark"),
        ("hours XNYS --from 2025-06-02 --open 17:00", "would open at 17:00 and close at 16:00"),
        ("hours XNYS --from 2025-06-02 --lunch 18:00-19:00", "not between the open and the close"),
        ("hours XNYS --from 2025-06-02 --lunch 13:00-12:00", "ends before it starts"),
        ("hours XNYS --from 2025-06-02 --to 2025-01-01 --open 09:00", "is after the last"),
        ("session XNYS 2927-01-01", "outside the XNYS calendar"),
        ("early-close XNYS 2025-06-07 12:00", "no trading day"),
        ("early-close XNYS 2025-06-06 17:00", "later than XNYS closes"),
        ("remove 7", "no change 7"),
    ],
)
def test_a_bad_correction_is_refused(lite, command, cause):
    result = lite.cli("calendar", *command.split())
    assert (result.code, cause in result.err) == (1, True)
    assert lite.sql("SELECT * FROM hours_changes") == []


def test_a_holiday_list_that_thins_out_ends_there():
    assert calendar("XIDX").published_until < calendar("XNYS").published_until
    assert calendar("XNYS").published_until >= dt.date(2028, 12, 31)
