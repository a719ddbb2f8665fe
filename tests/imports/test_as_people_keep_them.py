"""Folders with a file for each fund, doubled time columns, and our own exports."""

import pandas as pd
import pytest

from app.imports.files.names import symbol_in_path
from tests.support.market import as_csv, assert_stored, bars
from tests.support.world import ROOT

DAYS = bars("2025-11-03", "2025-11-05")


@pytest.mark.parametrize(
    ("path", "symbol"),
    [
        ("510050.min.csv", "510050"),
        ("sh510050_5.csv", "510050"),
        ("159915.SZ.parquet", "159915"),
        ("SPY_5min.csv.gz", "SPY"),
        ("spy-2025-04.csv", "SPY"),
        ("spy.us.txt", "SPY"),
        ("2025-04-04_QQQ.csv", "QQQ"),
        ("AMEX_SPY, 5.csv", "SPY"),
        ("BRK.B.csv", "BRK.B"),
        ("0050.TW_1m.csv", "0050.TW"),
        ("etf/ISF.L.csv", "ISF.L"),
        ("SPY/2025-04-04.csv", "SPY"),
        ("spy/2025/jan.csv", "SPY"),
        ("SPY/early.csv", "SPY"),
        ("symbol=IWM/part-0.parquet", "IWM"),
        ("MY-FUND_2025.csv", "MY-FUND"),
        ("MY-FUND/TQQQ.csv", "TQQQ"),
        ("IBKR/spy_USD.csv", "SPY"),
        ("CN/SHSE.510050.csv", "510050"),
        ("SH#510050.txt", "510050"),
        ("sh000001.csv", "SH000001"),
        ("2800_HK.csv", "2800.HK"),
        ("SXR8.DE.csv", "SXR8.DE"),
        ("brk_b.csv", "BRK.B"),
        ("SPY/000000_0.csv", "SPY"),
        ("spy_XYZ.csv", None),
        *((name, None) for name in ["bars.csv", "DATA.CSV", "2025-04-04.csv", "20250404.csv"]),
        *((name, None) for name in ["202504.csv", "250404.csv", "2025.csv", "5min/a.csv", "-"]),
        *(
            (name, None)
            for name in ["export (1).csv", "SPY_QQQ.csv", "my_prices.csv", "Book1.xlsx"]
        ),
    ],
)
def test_the_symbol_in_a_path(path, symbol):
    assert symbol_in_path(path, watched={"MY-FUND"}) == symbol


def test_a_folder_of_funds_is_imported_by_their_names(lite):
    other = bars("2025-11-03", "2025-11-05", "XSHG")
    files = {"510050.min.csv": other, "SPY_5min.csv": DAYS, "bars.csv": DAYS, "2025.csv": DAYS}
    (folder := lite.folder / "funds").mkdir()
    for name, frame in files.items():
        (folder / name).write_bytes(as_csv(frame))
    result = lite.cli("import", folder)
    assert_stored(lite, other, "510050")
    assert_stored(lite, DAYS, "SPY")
    assert "SPY_5min.csv" in result.err.partition("SPY: ")[2].splitlines()[0]
    assert (result.code, result.err.count("Give --symbol"), "2 files were" in result.err) == (
        1,
        1,
        True,
    )


@pytest.mark.parametrize("as_epochs", [False, True])
def test_two_time_columns_are_ambiguous_only_if_they_differ(lite, as_epochs):
    frame = DAYS.rename(columns={"timestamp": "venue time"})
    frame["quote time"] = frame["venue time"]
    if as_epochs:
        frame["quote time"] = frame["quote time"].dt.as_unit("s").astype("int64")
    lite.load(frame)
    assert_stored(lite, DAYS)
    frame.loc[200, "quote time"] = frame.loc[201, "quote time"]
    with pytest.raises(Exception, match=r"Both 'venue time' .* line 202"):
        lite.load(frame)


@pytest.mark.parametrize("name", ["XTAI", "XKRX"])
def test_end_stamps_with_a_closing_auction_are_inferred(lite, name):
    frame = bars("2025-10-20", "2025-10-22", name)
    last = frame.groupby(frame.timestamp.dt.date).tail(1).index
    frame.loc[last, ["open", "high", "low"]] = frame.close[last].to_numpy()[:, None].repeat(3, 1)
    frame = frame.drop(last - 1) if name == "XKRX" else frame
    lite.load(frame.assign(timestamp=frame.timestamp + pd.Timedelta(minutes=5)), calendar=name)
    assert_stored(lite, frame)


def test_taiwans_minutes(lite):
    if not (path := ROOT.parent / "shared/cases/tw_closing_auction.csv").exists():
        pytest.skip("needs ../shared/cases")
    assert lite.load(path.read_bytes(), calendar="XTAI").stored == 162


def test_the_export_of_several_instruments_imports_as_the_same_bars(lite):
    symbols = {"000001.SH": "XSHG", "000001.SZ": "XSHG", "000300.SS": "XSHG", "SPY": "XNYS"}
    for symbol, name in symbols.items():
        lite.load(bars("2025-11-03", "2025-11-05", name, symbol), symbol)
    text = lite.run("export", "bars")
    assert text.startswith("timestamp,open,high,low,close,volume,symbol\n")
    two = lite.export("bars", "--symbol", "SPY", "--symbol", "000001.SZ")
    assert {row["symbol"] for row in two} == {"SPY", "000001.SZ"}
    for symbol in symbols:
        lite.run("remove", symbol)
    (path := lite.folder / "all.csv").write_text(text)
    lite.run("import", path)
    assert lite.run("export", "bars") == text


@pytest.mark.parametrize("between", ["", "\n", "2025-06-02,too,short\n"])
def test_a_large_file_is_read_as_a_small_one_is(lite, between):
    frame = bars("2025-01-02", "2025-11-05")
    lines = as_csv(frame).decode().replace(",", ", ").splitlines(keepends=True)
    lines[100] += between
    lines[-1] = lines[-1].replace(", ", ", x", 1)
    report = lite.load("".join(lines).encode())
    assert (len("".join(lines)) > 2**20, report.stored) == (True, len(frame) - 1)
    assert report.rejections[-1].line == len(lines) + bool(between)


@pytest.mark.parametrize(
    "files",
    [
        {"XYZ/spy.csv": DAYS[:78], "XYZ/tqqq.csv": DAYS[78:]},
        {"XYZ/1.csv": DAYS, "XYZ/2.csv": bars("2025-11-03", "2025-11-05", symbol="BBB")},
    ],
)
def test_files_that_may_be_different_funds_are_not_merged(lite, files):
    (lite.folder / "XYZ").mkdir()
    for name, frame in files.items():
        (lite.folder / name).write_bytes(as_csv(frame))
    assert "may be different funds" in lite.cli("import", "XYZ").err
    assert lite.sql("SELECT * FROM instruments") == []
