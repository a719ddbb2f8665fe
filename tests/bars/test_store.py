import numpy as np

from app.bars.rows import FIELDS
from tests.support.market import PRICES, as_csv, assert_stored, bars

DAYS = bars("2025-03-06", "2025-03-11")


def counts(report):
    return report.stored, report.unchanged, report.revised


def test_writing_twice_changes_nothing(world):
    assert counts(world.load(DAYS)) == (312, 0, 0)
    before = world.sql("SELECT * FROM instruments")
    assert counts(world.load(DAYS)) == (0, 312, 0)
    assert world.sql("SELECT * FROM instruments") == before
    assert_stored(world, DAYS, columns=list(FIELDS))


def test_late_and_corrected_bars_are_merged(world):
    world.load(DAYS[:100])
    corrected = DAYS.copy()
    corrected.loc[5, "high"] += 1
    assert counts(world.load(corrected[5:6])) == (0, 0, 1)
    assert counts(world.load(corrected)) == (212, 100, 0)
    assert_stored(world, corrected)


def test_volume_is_optional_and_never_erased(world):
    some = DAYS.assign(volume=np.where(DAYS.index % 2, DAYS.volume, np.nan))
    world.load(some)
    assert counts(world.load(DAYS.drop(columns="volume"))) == (0, 312, 0)
    assert world.sql("SELECT count(*), count(volume) FROM bars") == [(312, 156)]
    assert_stored(world, DAYS)


def test_a_dry_run_reports_and_stores_nothing(world):
    (world.folder / "a.csv").write_bytes(as_csv(DAYS))
    out = world.run("import", "a.csv", "--symbol", "AAA", "--dry-run")
    assert "312 stored" in out
    assert "nothing was stored" in out
    assert world.sql("SELECT * FROM instruments") == world.sql("SELECT * FROM bars") == []


def test_a_day_comes_from_one_source(world):
    world.load(DAYS)
    world.sql("UPDATE days SET source = 'alpaca'")
    other = DAYS.assign(**{name: DAYS[name] + 1 for name in PRICES})
    report = world.load(other[:100])  # one whole day, and part of the next
    assert (report.revised, report.other_source) == (78, 22)
    assert [s for (s,) in world.sql("SELECT source FROM days ORDER BY date")][:2] == [
        "file",
        "alpaca",
    ]
    assert_stored(world, other.where(DAYS.index.to_series() < 78, DAYS, axis=0))


def test_removing_an_instrument_takes_only_its_own_rows(world):
    world.load(DAYS)
    world.load(DAYS, "BBB")
    world.run("scan")
    world.run("remove", "AAA")
    for table, rows in {"bars": 312, "days": 4, "verdicts": 4}.items():
        assert world.sql(f"SELECT count(*) FROM {table}") == [(rows,)]
