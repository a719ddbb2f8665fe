"""What must not be guessed, what is rejected by line, and the limits."""

import gzip

import pandas as pd
import pytest

from app.core.errors import InvalidInput, TooLarge
from tests.imports.test_forms import zipped
from tests.support.market import PRICES, as_csv, assert_stored, bars
from tests.support.vendors import with_rows

DAYS = bars("2025-03-04", "2025-03-05")
LOCAL = DAYS.timestamp.dt.tz_localize(None)
ONE_DAY = DAYS[:78]
WHOLE = DAYS.assign(**{name: (DAYS[name] * 100).round() for name in PRICES})
YEAR = bars("2025-02-03", "2025-03-14")


def in_zone(frame, zone):
    return frame.assign(timestamp=frame.timestamp.dt.tz_convert(zone).dt.tz_localize(None))


def extended(frame):
    nights = [
        (time, 50.0, 50.0, 100)
        for day in frame.timestamp.dt.date.unique()
        for start, count in (("04:00", 66), ("16:00", 48))
        for time in pd.date_range(f"{day} {start}", periods=count, freq="5min")
    ]
    return with_rows(frame, *nights)


AMBIGUOUS = {
    "an hour early": (in_zone(DAYS, "America/Chicago"), DAYS, "--timezone", "America/Chicago"),
    "utc": (in_zone(DAYS, "UTC"), DAYS, "--timezone", "UTC"),
    "utc, extended hours": (in_zone(extended(DAYS), "UTC"), DAYS, "--timezone", "UTC"),
    "an hour early, extended, no volume": (
        in_zone(extended(DAYS), "America/Chicago").drop(columns="volume"),
        DAYS,
        "--timezone",
        "America/Chicago",
    ),
    "no daylight saving": (in_zone(YEAR, "Etc/GMT+5"), YEAR, "--timezone", "Etc/GMT+5"),
    "no daylight saving, one day": (
        in_zone(YEAR[:-312], "Etc/GMT+5"),
        YEAR[:-312],
        "--timezone",
        "Etc/GMT+5",
    ),
    "local epochs": (
        extended(DAYS).assign(
            timestamp=lambda f: f.timestamp.dt.tz_localize(None).dt.as_unit("s").astype("int64")
        ),
        DAYS,
        "--timezone",
        "America/New_York",
    ),
    "a morning in utc": (in_zone(DAYS[:12], "UTC"), DAYS[:12], "--timezone", "UTC"),
    "day or month": (
        ONE_DAY.assign(timestamp=LOCAL.dt.strftime("%d/%m/%Y %H:%M")),
        ONE_DAY,
        "--date-order",
        "dmy",
    ),
    "comma": (
        WHOLE.assign(**{n: WHOLE[n].map("{:,.0f}".format) for n in PRICES}).drop(columns="volume"),
        WHOLE,
        "--decimal",
        "point",
    ),
    "no edges": (ONE_DAY[1:-1], ONE_DAY[1:-1], "--stamp", "start"),
    "unknown name": (DAYS.rename(columns={"high": "Peak"}), DAYS, "--column", "high=Peak"),
    "two highs": (DAYS.assign(HIGH=1e4), DAYS, "--column", "high=3"),
    "another symbol": (DAYS.assign(ticker="QQQ"), DAYS, "--column", "symbol="),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguous_file_is_refused_naming_the_flag_that_reads_it(lite, case):
    frame, expected, flag, value = AMBIGUOUS[case]
    (lite.folder / "a.csv").write_bytes(as_csv(frame))
    result = lite.cli("import", "a.csv", "--symbol", "AAA")
    assert result.code == 1
    assert flag in result.err
    assert lite.sql("SELECT * FROM instruments") == []
    lite.run("import", "a.csv", "--symbol", "AAA", flag, value)
    assert_stored(lite, expected)


UNUSABLE = {
    "empty": (b"", "No bars found"),
    "header only": (as_csv(DAYS[:0]), "No bars found"),
    "binary": (bytes(range(256)) * 9, "not text"),
    "cut gzip": (gzip.compress(as_csv(DAYS))[:-50], "cut short"),
    "cut json": (b'[{"high": 1,', "JSON is broken"),
    "cut parquet": (DAYS.to_parquet()[:-9], "Parquet"),
    "thousands points": (
        as_csv(WHOLE.assign(**WHOLE[[*PRICES, "volume"]] / 1000), sep=";", float_format="%.3f"),
        "--decimal",
    ),
    "times without a date": (as_csv(ONE_DAY.assign(timestamp=LOCAL.dt.time)), "no date"),
    "15 minutes": (as_csv(DAYS[::3]), "15-minute"),
    "hourly": (as_csv(ONE_DAY[::12]), "60-minute"),
    "some days coarse": (as_csv(pd.concat([DAYS[:78:6], DAYS[78:]])), "2025-03-04 has 30-minute"),
    "stamps mixed": (
        as_csv(
            YEAR.assign(timestamp=YEAR.timestamp + pd.to_timedelta((YEAR.index < 156) * 5, "min"))
        ),
        "mixes both",
    ),
    "headers differ": (
        as_csv(DAYS[:78])
        + as_csv(DAYS[78:][["timestamp", "close", "high", "low", "open", "volume"]]),
        "Line 80",
    ),
    "another code in the title": (b"510300 300ETF\n" + as_csv(DAYS), "holds 510300"),
    "daily": (as_csv(YEAR.groupby(YEAR.timestamp.dt.date).head(1)), "daily"),
    "off the marks": (
        as_csv(DAYS.assign(timestamp=LOCAL + pd.Timedelta(minutes=2))),
        "5-minute marks",
    ),
    "high and low swapped": (
        as_csv(DAYS.rename(columns={"high": "low", "low": "high"})),
        "high is below low",
    ),
    "close first, no header": (
        as_csv(DAYS[["timestamp", "close", "high", "low", "open"]], header=False),
        "not in the order",
    ),
    "another market": (as_csv(bars("2025-03-04", name="XSHG")), "--calendar"),
    "two symbols, unnamed": (as_csv(pd.concat([DAYS, WHOLE])), "same time and other values"),
    "members disagree": (zipped({"a.csv": as_csv(DAYS), "b.csv": as_csv(WHOLE)}), "different bars"),
    "unquoted decimal commas": (as_csv(DAYS).replace(b".", b","), "more cells than the header"),
}


@pytest.mark.parametrize("case", UNUSABLE)
def test_an_unusable_file_is_refused_with_the_cause(lite, case):
    content, cause = UNUSABLE[case]
    with pytest.raises(InvalidInput, match=cause):
        lite.load(content)
    assert lite.sql("SELECT * FROM instruments") == []


def test_bad_rows_are_rejected_by_line_and_the_rest_stored(lite):
    frame = DAYS.astype(object)
    faults = {
        3: ("high", 1.0),
        9: ("low", 0),
        20: ("close", "abc"),
        30: ("timestamp", "soon"),
        40: ("open", 0),
        50: ("high", ""),
    }
    for row, (column, value) in faults.items():
        frame.loc[row, column] = value
    report = lite.load(b"A title\n\n" + as_csv(frame)[:-14])
    assert [(rejection.line, rejection.reason) for rejection in report.rejections] == [
        (7, "high is below low"),
        (13, "low is zero or negative"),
        (24, "close is not a number: 'abc'"),
        (34, "the time cannot be read: 'soon'"),
        (44, "open is zero or negative"),
        (54, "high is missing"),
        (159, "the row has more or fewer cells than the others"),
    ]
    assert_stored(lite, DAYS.drop([*faults, 155]))


def test_one_refused_symbol_stops_the_whole_file(lite):
    frame = pd.concat([DAYS.assign(symbol="AAA"), DAYS[::6].assign(symbol="BBB")])
    with pytest.raises(InvalidInput, match="BBB: These are 30-minute bars"):
        lite.load(frame, symbol=None)
    assert lite.sql("SELECT * FROM bars") == []


def test_limits(lite, monkeypatch):
    monkeypatch.setattr("app.imports.files.limits.MOST_BYTES", 10**6)
    monkeypatch.setattr("app.imports.files.limits.MOST_ROWS", 10**4)
    nested = as_csv(DAYS)
    for _ in range(4):
        nested = gzip.compress(nested)
    too_large = {
        b"x" * 2 * 10**6: "bytes",
        gzip.compress(bytes(10**7)): "when unpacked",
        zipped({f"{k}.csv": b"x" * 10**5 for k in range(11)}): "when unpacked",
        pd.DataFrame({"high": ["x" * 1000] * 5000}).to_parquet(): "when unpacked",
        b"\n" * 10**5: "rows",
        nested: "nested archives",
        b"[" * 5000 + b"]" * 5000: "nest",
    }
    for content, what in too_large.items():
        with pytest.raises(TooLarge, match=what):
            lite.load(content)
