"""Vendors' exports, through the command line, the upload route and the folder."""

import json
import os
import shutil

import pandas as pd
import pytest

from app.bars.rows import FIELDS
from tests.support.market import assert_stored
from tests.support.world import World


def by_command(world, path, flags):
    result = world.cli(
        "import", path, *(part for name in flags for part in (f"--{name}", flags[name]))
    )
    return result.err if result.code else None


def by_upload(world, path, flags):
    url = f"/api/v1/instruments/{flags['symbol']}/bars"
    response = world.serve().post(url, params=flags, content=path.read_bytes())
    return None if response.is_success else response.json()["detail"]


def by_folder(world, path, flags):
    world.watch(flags["symbol"], "folder", flags["calendar"])
    os.utime(shutil.copyfile(path, world.inbox / f"{flags['symbol']}_{path.name}"), (0, 0))
    (world.inbox / "options.json").write_text(json.dumps({"timezone": flags.get("timezone")}))
    result = world.cli("fetch")
    return result.err.replace(path.name, "") if result.code else None


@pytest.mark.parametrize("way_in", [by_command, by_upload, by_folder])
def test_every_case(shared, tmp_path, subtests, way_in):
    formats = shared / "formats"
    for number, case in enumerate(json.loads((formats / "cases.json").read_text())):
        flags = {
            name[2:]: value
            for name, value in zip(case["args"][::2], case["args"][1::2], strict=True)
        }
        with subtests.test(case["file"]), World(tmp_path / str(number)) as world:
            refusal = way_in(world, formats / case["file"], flags)
            if refusal is None:
                assert case["expect"] != "refusal"
                expected = pd.read_csv(formats / case["expect"])
                # Some vendors round to four decimals.
                assert_stored(world, expected, flags["symbol"], within=5e-5)
            else:
                word = case.get("naming") or case.get("or_refusal_naming")
                assert word, refusal
                assert word in refusal.replace(case["file"], "")
                assert world.sql("SELECT * FROM bars") == []


def test_every_hard_case(shared, tmp_path, subtests):
    hard = shared / "formats/hard"
    for number, case in enumerate(json.loads((hard / "cases.json").read_text())):
        with subtests.test(case["file"]), World(tmp_path / str(number)) as world:
            result = world.cli("import", hard / case["file"], *case["args"])
            assert result.code == 0, result.err
            assert case.get("report_naming", "") in result.out.replace(case["file"], "")
            expected = pd.read_csv(hard / case["expect"])
            odd = expected.timestamp.str.startswith(case.get("ignore_day", "none"))
            assert_stored(world, expected[~odd], "ZZZ", within=1e-9)


def test_a_padded_halt_is_an_ordinary_day(shared, lite):
    lite.load((shared / "formats/hard/padded_halt.csv").read_bytes(), calendar="XSHG")
    lite.run("scan")
    last = lite.export("signals")[-1]
    assert (last["status"], "traded only from 10:30 to 15:00" in last["notes"]) == ("normal", True)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_real_day_files_of_a_thin_feed_are_read_alike(shared, lite, stamp):
    frame = pd.read_csv(shared / "data/SPXL_5min.csv.gz")
    frame = frame[frame.timestamp.between("2021", "2021-07")]
    times = pd.to_datetime(frame.timestamp, utc=True).dt.tz_convert("America/New_York")
    written = (times + pd.Timedelta(minutes=5 * (stamp == "end"))).dt.strftime("%d/%m/%Y %H:%M")
    for day, rows in frame.assign(timestamp=written).groupby(times.dt.date):
        rows.to_csv(lite.inbox / f"{day}.csv", index=False)
    assert len(lite.run("import", lite.inbox, "--symbol", "AAA").splitlines()) < 12
    assert_stored(lite, frame)


def test_minute_bars_give_the_five_minute_file(shared, lite):
    lite.run("import", shared / "data/SPY_1min.csv.gz", "--symbol", "SPY")
    expected = pd.read_csv(shared / "data/SPY_5min.csv.gz")
    assert_stored(lite, expected, "SPY", list(FIELDS), within=1e-9)
