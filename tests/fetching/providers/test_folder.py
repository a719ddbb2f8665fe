import os
from unittest.mock import Mock

import pandas as pd

from tests.support.market import as_csv, assert_stored, bars

DAYS = bars("2026-12-16", "2026-12-18")


def drop(world, name, content, age=0):
    path = world.inbox / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else as_csv(content))
    os.utime(path, (1000 - age, 1000 - age))


def test_files_go_to_their_own_symbols(lite):
    for symbol in ("AAA", "AAAB", "CCC"):
        lite.watch(symbol, "folder")
    other = bars("2026-12-18", symbol="other")
    drop(lite, "aaa_2026.csv", DAYS[:78])
    drop(lite, "AAA/any name.csv", DAYS[78:156])
    drop(lite, "AAAB.csv", other)
    drop(lite, "AAA.csv.part", other)
    drop(
        lite, "close.csv", pd.concat([DAYS[156:].assign(symbol="AAA"), other.assign(symbol="CCC")])
    )
    lite.run("fetch")
    assert_stored(lite, DAYS)
    assert_stored(lite, other, "AAAB")
    assert_stored(lite, other, "CCC")


def test_a_refused_file_is_reported_once_and_read_again_when_mended(lite):
    lite.watch("AAA", "folder")
    drop(lite, "AAA_1.csv", DAYS[:78])
    drop(lite, "AAA_2.csv", DAYS[78:].drop(columns="high"))
    lite.tick()
    lite.tick()
    (errors,) = [errors for (errors,) in lite.sql("SELECT errors FROM runs") if errors != "[]"]
    assert "AAA_2.csv was refused. No column for high" in errors
    lite.run("fetch")
    assert "AAA_2.csv was refused" in lite.run("status")
    drop(lite, "AAA_2.csv", DAYS[78:])
    lite.tick()
    assert_stored(lite, DAYS)


def test_the_newer_file_corrects_the_older(lite):
    lite.watch("AAA", "folder")
    drop(lite, "AAA_z.csv", DAYS.assign(high=DAYS.high + 1), age=10)
    drop(lite, "AAA_a.csv", DAYS)
    lite.run("fetch")
    assert_stored(lite, DAYS)


def test_a_file_that_could_not_be_opened_is_tried_again(lite, monkeypatch):
    lite.watch("AAA", "folder")
    drop(lite, "AAA.csv", DAYS)
    with monkeypatch.context() as locked:
        locked.setattr(
            "pathlib.Path.open", Mock(side_effect=PermissionError(13, "Permission denied"))
        )
        assert "Permission denied" in lite.cli("fetch").err
    lite.run("fetch")
    assert_stored(lite, DAYS)
