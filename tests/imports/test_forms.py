"""The same bars, written in many ways."""

import bz2
import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.support.market import PRICES, as_csv, assert_stored, bars
from tests.support.vendors import FIVE_MINUTES, with_rows

# Across a clock change, with prices in the thousands.
DAYS = bars("2025-03-06", "2025-03-13")
DAYS[PRICES] = (DAYS[PRICES] + 1000).round(2)
LOCAL = DAYS.timestamp.dt.tz_localize(None)
SECONDS = DAYS.timestamp.dt.as_unit("s").astype("int64")
NUMBERS = DAYS.drop(columns="timestamp")
SHANGHAI = bars("2025-03-06", "2025-03-07", "XSHG")


def timed(values):
    return as_csv(DAYS.assign(timestamp=values))


def written(layout):
    return timed(DAYS.timestamp.dt.strftime(layout))


def split(date, time):
    return NUMBERS.assign(Date=LOCAL.dt.strftime(date), Time=LOCAL.dt.strftime(time))[
        ["Date", "Time", *NUMBERS]
    ]


def named(*names, encoding="utf-8"):
    return DAYS.set_axis(names, axis=1).to_csv(index=False).encode(encoding)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(frame):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream) as writer:
        pd.DataFrame({"About": ["An export"]}).to_excel(writer, sheet_name="About")
        frame.to_excel(writer, sheet_name="Bars", startrow=2, startcol=1, index=False)
    return stream.getvalue()


def formatted(marks, **options):
    swap = str.maketrans(",.", marks)
    return as_csv(NUMBERS.map(lambda x: f"{x:,.2f}".translate(swap)).assign(time=LOCAL), **options)


def side_by_side():
    both = {"ZZZ": NUMBERS + 7, "AAA": NUMBERS}
    return pd.concat(both, axis=1, names=["Ticker", "Price"]).set_axis(DAYS.timestamp)


FORMS = {
    "tabs": lambda: as_csv(DAYS, sep="\t"),
    "bars": lambda: as_csv(DAYS, sep="|"),
    "spaces": lambda: as_csv(DAYS).replace(b",", b"  "),
    "all quoted": lambda: as_csv(DAYS, quoting=1),
    "old mac lines": lambda: as_csv(DAYS, lineterminator="\r"),
    "trailing separators": lambda: as_csv(DAYS, lineterminator=",\r\n"),
    "title and footer": lambda: b"AAA, 5 min, 2025-03-06\n\n" + as_csv(DAYS) + b"\nSource: us\n",
    "header repeated": lambda: as_csv(DAYS[:99]) + as_csv(DAYS[99:]),
    "no header": lambda: as_csv(DAYS, header=False),
    "no header, split times": lambda: as_csv(split("%Y%m%d", "%H%M"), header=False),
    "newest first": lambda: as_csv(DAYS[::-1]),
    "columns reversed": lambda: as_csv(DAYS.iloc[:, ::-1]),
    "row numbers": lambda: DAYS.to_csv().encode(),
    "unnamed time": lambda: named("", *NUMBERS),
    "decorated names": lambda: named(
        "Bar Time", "OpenPrice", "High (USD)", "3. low", "AAA.Close", "VOL"
    ),
    "adjusted close too": lambda: as_csv(DAYS.assign(**{"Adj Close": 1.0})),
    "utf-16": lambda: named(*DAYS, encoding="utf-16"),
    "utf-16 unmarked": lambda: named(*DAYS, encoding="utf-16-be"),
    "gbk": lambda: named("时间", "开盘价", "最高价", "最低价", "收盘价", "成交量", encoding="gbk"),
    "cp1252": lambda: named(
        "Datum", "Eröffnung", "Hoch", "Tief", "Schluss", "Volumen", encoding="cp1252"
    ),
    "thousands commas": lambda: formatted(",."),
    "decimal commas": lambda: formatted(".,", sep=";"),
    "thousands spaces": lambda: formatted("\u00a0,", sep="\t"),
    "epoch s": lambda: timed(SECONDS),
    "epoch ms": lambda: timed(SECONDS * 10**3),
    "epoch us": lambda: timed(SECONDS * 10**6),
    "epoch ns": lambda: timed(SECONDS * 10**9),
    "spreadsheet dates": lambda: timed(
        ((LOCAL - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)).round(7)
    ),
    "am and pm": lambda: written("%m/%d/%Y %I:%M:%S %p"),
    "day first": lambda: written("%d.%m.%Y %H:%M"),
    "month names": lambda: written("%a, %d %b %Y %H:%M %z"),
    "zone names": lambda: written("%Y%m%d %H:%M:%S America/New_York"),
    "compact": lambda: written("%Y%m%d%H%M"),
    "chinese dates": lambda: written("%Y年%m月%d日 %H:%M"),
    "utc in the name": lambda: timed(DAYS.timestamp.dt.tz_convert(None)).replace(
        b"timestamp", b"Gmt time"
    ),
    "offset in the name": lambda: timed(
        DAYS.timestamp.dt.tz_convert(None) + pd.Timedelta(hours=8)
    ).replace(b"timestamp", b"Time (UTC+8)"),
    "hyphen before the time": lambda: written("%Y%m%d-%H:%M:%S"),
    "time on a spreadsheet's day zero": lambda: as_csv(split("%Y-%m-%d", "1899-12-30 %H:%M:%S")),
    "spaces, am and pm": lambda: as_csv(split("%m/%d/%Y", "%I:%M %p"), header=False).replace(
        b",", b" "
    ),
    "row names": lambda: DAYS.to_csv(index_label=False).encode(),
    "price beside close": lambda: as_csv(
        DAYS.rename(columns={"close": "close_price"}).assign(price=DAYS.low)
    ),
    "vendor's symbol": lambda: as_csv(DAYS.assign(symbol="AMEX:AAA")),
    "zip by symbol": lambda: zipped(
        {"AAA.csv": as_csv(DAYS), "AAAB.csv": as_csv(DAYS.assign(high=9999))}
    ),
    "zip by day": lambda: zipped(
        {
            f"{k}.csv": as_csv(split("%m/%d/%Y", "%H:%M")[k : k + 78])
            for k in range(0, len(DAYS), 78)
        }
    ),
    "json, times above": lambda: json.dumps(
        {
            "result": [
                {"timestamp": SECONDS.tolist(), "indicators": {"quote": [NUMBERS.to_dict("list")]}}
            ]
        }
    ).encode(),
    "split times": lambda: as_csv(split("%Y-%m-%d", "%I:%M %p")),
    "end stamps": lambda: timed(LOCAL + FIVE_MINUTES),
    "last seconds": lambda: timed(LOCAL + pd.Timedelta(seconds=299)),
    "gzip": lambda: gzip.compress(as_csv(DAYS)),
    "bzip2": lambda: bz2.compress(as_csv(DAYS)),
    "zip of parts": lambda: zipped(
        {"a.csv": as_csv(DAYS[:156]), "b.gz": gzip.compress(as_csv(DAYS[78:])), "x.txt": "Hi"}
    ),
    "parquet": lambda: DAYS.set_index("timestamp").to_parquet(),
    "xlsx": lambda: workbook(DAYS.assign(timestamp=LOCAL)),
    "xlsx, split times": lambda: workbook(NUMBERS.assign(date=LOCAL.dt.date, time=LOCAL.dt.time)),
    "json lines": lambda: DAYS.to_json(orient="records", lines=True, date_format="iso").encode(),
    "json, wrapped": lambda: json.dumps(
        {"data": {"AAA": NUMBERS.assign(t=SECONDS).to_dict("records")}}
    ).encode(),
    "json, arrays": lambda: json.dumps(DAYS.assign(timestamp=SECONDS).to_dict("list")).encode(),
    "several symbols": lambda: as_csv(
        pd.concat([DAYS.assign(ticker="ZZZ", high=9999), DAYS.assign(ticker="aaa")])
    ),
    "side by side": lambda: side_by_side().to_csv().encode(),
    "side by side, prices first": lambda: side_by_side().swaplevel(axis=1).to_csv().encode(),
} | {
    f"json, {orient}": lambda orient=orient: (
        NUMBERS.set_axis(DAYS.timestamp).to_json(orient=orient, date_format="iso").encode()
    )
    for orient in ("split", "index", "columns", "table")
}


@pytest.mark.parametrize("form", FORMS)
def test_form(lite, form):
    assert lite.load(FORMS[form]()).rejected == 0
    assert_stored(lite, DAYS)


def test_a_file_of_several_symbols_adds_them_all(lite):
    both = pd.concat(
        [DAYS.assign(code="AAA.US").astype(str), SHANGHAI.assign(code="sh.510050").astype(str)]
    )
    (lite.folder / "both.csv").write_bytes(as_csv(both))
    assert "510050 on XSHG" in lite.run("import", "both.csv")
    assert_stored(lite, DAYS)
    assert_stored(lite, SHANGHAI, "510050")


@pytest.mark.parametrize("shift", [0, 1], ids=["start", "end"])
def test_minutes_are_aggregated_and_extended_hours_dropped(lite, shift):
    day = DAYS[:78]
    path = [day.open, day.high, day.low, day.low, day.close]
    minutes = [
        day.assign(
            timestamp=day.timestamp + pd.Timedelta(minutes=k),
            volume=day.volume / 5,
            **dict.fromkeys(PRICES, price),
        )
        for k, price in enumerate(path)
    ]
    outside = [
        *pd.date_range("2025-03-06 08:00", periods=90, freq="min"),
        *pd.date_range("2025-03-06 16:00", periods=60, freq="min"),
    ]
    frame = with_rows(pd.concat(minutes), *((time, 5.0, 5.0, 1) for time in outside))
    frame["timestamp"] += pd.Timedelta(minutes=shift)
    assert lite.load(frame).outside_hours == 150
    assert_stored(lite, day, columns=[*PRICES, "volume"])


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_an_auction_print_is_folded_into_its_neighbour(lite, stamp):
    day, price = SHANGHAI[:48], 999.0
    frame = day.assign(timestamp=day.timestamp + FIVE_MINUTES * int(stamp == "end"))
    row, time, side = (47, "15:00", "close") if stamp == "start" else (0, "09:30", "open")
    report = lite.load(with_rows(frame, (f"2025-03-06 {time}", price, price, 100)), calendar="XSHG")
    assert (report.folded, report.read_as[0].stamp) == (1, stamp)
    expected = day.copy()
    expected.loc[row, ["high", side]] = price
    assert_stored(lite, expected)


def test_a_morning_that_ends_with_the_end_of_lunch(lite):
    ends = as_csv(SHANGHAI.assign(timestamp=SHANGHAI.timestamp + FIVE_MINUTES))
    lite.load(ends.replace(b"11:30:00", b"13:00:00"), calendar="XSHG")
    assert_stored(lite, SHANGHAI)


@pytest.mark.parametrize("header", [True, False])
def test_a_bad_first_row_costs_only_itself(lite, header):
    frame = DAYS[:78].astype(object)
    frame.loc[0, "open"] = "oops"
    assert lite.load(as_csv(frame, header=header)).rejected == 1
    assert_stored(lite, DAYS[1:78])


def test_a_thin_fund_is_not_taken_for_another_zone_or_interval(lite):
    thin = DAYS[np.random.default_rng(0).random(len(DAYS)) < 0.3]
    lite.load(thin.assign(timestamp=LOCAL))
    assert_stored(lite, thin)


@pytest.mark.parametrize("name", ["timestamp", "date", "time"])
@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_whole_time_needs_none_of_the_columns_of_its_parts(lite, name, as_epochs):
    frame = bars("2025-06-02", "2025-06-03")
    times = frame.timestamp.dt.tz_convert("UTC")
    parts = {part: getattr(times.dt, part) for part in ("year", "month", "day", "hour", "minute")}
    whole = times.map(lambda moment: int(moment.timestamp())) if as_epochs else times
    lite.load(frame.drop(columns="timestamp").assign(**parts, **{name: whole}))
    assert_stored(lite, frame)
