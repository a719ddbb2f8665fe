"""Files given together, odd days among good ones, and what the user's flags say."""

import io
import json
import subprocess
import sys
import tarfile

import pandas as pd
import pytest

from tests.imports.test_refusals import extended, in_zone
from tests.support.market import as_csv, assert_stored, bars, on

MONTH = bars("2025-06-02", "2025-06-30")
ODD = "2025-06-11"


def day_files(world, frame, layout="%Y-%m-%d %H:%M"):
    for day, rows in frame.groupby(frame.timestamp.dt.date):
        written = rows.assign(timestamp=rows.timestamp.dt.strftime(layout))
        (world.inbox / f"AAA_{day}.csv").write_bytes(as_csv(written))


def later(frame, days=None, **delta):
    moved = on(frame, days).astype(int) if days else 1
    return frame.assign(timestamp=frame.timestamp + moved * pd.Timedelta(**delta))


@pytest.mark.parametrize("way_in", ["folder", "pattern", "provider"])
def test_a_file_without_evidence_is_read_as_those_beside_it(lite, way_in):
    frame = MONTH[~on(MONTH, ODD) | (MONTH.index % 78 % 15 == 7)]  # five bars, none at an edge
    day_files(lite, later(frame, minutes=5), "%d/%m/%Y %H:%M")
    (lite.inbox / "AAA_closed.csv").write_bytes(as_csv(frame[:0]))
    if way_in == "provider":
        lite.watch(provider="folder")
        lite.run("fetch")
    else:
        given = lite.inbox if way_in == "folder" else lite.inbox / "AAA_*.csv"
        result = lite.cli("import", given, "--symbol", "AAA")
        assert (result.code, "Skipped 1 file without rows" in result.err) == (0, True)
        assert result.out.startswith("20 files: AAA on XNYS")
        assert (len(result.out.splitlines()), f"{len(frame):,} stored" in result.out) == (7, True)
    assert_stored(lite, frame)


def test_files_from_two_exports_are_each_read_their_own_way(lite):
    two = MONTH[: 78 * 2]
    day_files(lite, later(two, "2025-06-03", minutes=5))
    reports = json.loads(lite.run("import", lite.inbox, "--symbol", "AAA", "--json"))
    assert [report["read_as"][0]["stamp"] for report in reports] == ["start", "end"]
    assert_stored(lite, two)


def test_a_tar_archive_and_standard_input(lite):
    day_files(lite, MONTH)
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.add(lite.inbox, ".")
    command = [sys.executable, "-m", "app.cli", "import", "-", "--symbol", "AAA"]
    subprocess.run(command, input=packed.getvalue(), env=lite.environment, check=True)
    assert_stored(lite, MONTH)


@pytest.mark.parametrize("given", ["inbox", "nothing*.csv"])
def test_nothing_to_import_is_an_error(lite, given):
    assert lite.cli("import", given, "--symbol", "AAA").code == 1


ODD_DAYS = {
    "an hour late": (later(MONTH, ODD, hours=1), "runs about 1 h late"),
    "in extended hours": (later(extended(MONTH), ODD, hours=3), "late"),
    "other stamp": (later(MONTH, ODD, minutes=5), "stamped at the bars' end"),
    "coarse": (MONTH[~on(MONTH, ODD) | (MONTH.index % 6 == 0)], "30-minute bars"),
}


@pytest.mark.parametrize("case", ODD_DAYS)
def test_an_odd_day_is_set_aside_and_named(lite, case):
    frame, why = ODD_DAYS[case]
    (note,) = [note for note in lite.load(frame).notes if "set aside" in note]
    assert (note.startswith(ODD), why in note) == (True, True)
    assert_stored(lite, MONTH[~on(MONTH, ODD)])


def test_heavy_trading_after_hours_sets_no_day_aside(lite):
    frame = extended(MONTH)
    frame.loc[on(frame, ODD) & (frame.timestamp.dt.hour == 16), "volume"] = MONTH.volume.max()
    lite.load(frame)
    assert_stored(lite, MONTH)


def test_flags_are_believed_and_a_doubt_is_still_told(lite):
    late = later(MONTH[:156], hours=1)
    report = lite.load(
        in_zone(late, "America/New_York"), timezone="America/New_York", stamp="start"
    )
    assert "--timezone was believed" in report.notes[0]
    assert_stored(lite, late[late.timestamp.dt.hour < 16])
    report = lite.load(later(MONTH, minutes=5), "BBB", stamp="start")
    assert (report.stored, "--stamp was believed" in report.notes[0]) == (20 * 77, True)


def test_a_stray_date_is_pointed_out(lite):
    frame = pd.concat([bars("2016-06-02")[:1], MONTH])
    (note,) = lite.load(frame).notes
    assert "rangewatch delete-bars AAA --from 2016-06-02 --to 2016-06-02" in note
