"""Languages, layouts and containers from beyond the American and Chinese terminals."""

import io
import json
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from app.core.errors import TooLarge
from tests.imports.test_forms import zipped
from tests.support.market import PRICES, as_csv, assert_stored, bars

DAYS = bars("2025-03-17", "2025-03-18")
LOCAL = DAYS.timestamp.dt.tz_localize(None)
SPLIT = pd.concat([LOCAL.dt.date, LOCAL.dt.time, DAYS.drop(columns="timestamp")], axis=1)
FULL_WIDTH = {code: code + 0xFEE0 for code in map(ord, "0123456789.:-")}


def named(names, encoding):
    return SPLIT.set_axis(names.split(), axis=1).to_csv(index=False).encode(encoding)


def timed(layout):
    return as_csv(DAYS.assign(timestamp=DAYS.timestamp.dt.strftime(layout)))


def feather():
    sink = io.BytesIO()
    DAYS.to_feather(sink)
    return sink.getvalue()


def xls():
    import xlwt

    book, sink = xlwt.Workbook(), io.BytesIO()
    sheet, as_time = book.add_sheet("bars"), xlwt.easyxf(num_format_str="YYYY-MM-DD HH:MM")
    for row, cells in enumerate([DAYS.columns, *DAYS.assign(timestamp=LOCAL).to_numpy()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[as_time] * (row > 0 and column == 0))
    book.save(sink)
    return sink.getvalue()


def lean():
    milliseconds = (LOCAL - LOCAL.dt.normalize()) // pd.Timedelta(milliseconds=1)
    frame = DAYS.assign(timestamp=milliseconds, **(DAYS[PRICES] * 1e4).round().astype(int))
    days = frame.groupby(LOCAL.dt.strftime("%Y%m%d"))
    return zipped({f"{day}_trade.csv": as_csv(rows, header=False) for day, rows in days})


def eastmoney():
    ends = (LOCAL + pd.Timedelta(minutes=5)).dt.strftime("%Y-%m-%d %H:%M")
    rows = DAYS.assign(timestamp=ends)[["timestamp", "open", "close", "high", "low", "volume"]]
    lines = rows.to_csv(index=False, header=False).splitlines()
    return f"cb({json.dumps({'data': {'code': 'AAA', 'klines': lines}})});".encode()


FORMS = {
    "japanese": lambda: named("日付 時刻 始値 高値 安値 終値 出来高", "cp932"),
    "korean": lambda: named("일자 시간 시가 고가 저가 종가 거래량", "cp949"),
    "russian": lambda: named("Дата Время Открытие Максимум Минимум Закрытие Объём", "cp1251"),
    "portuguese": lambda: named("Data Hora Abertura Maxima Mínima Fechamento Volume", "cp1252"),
    "ctime": lambda: timed("%a %b %d %H:%M:%S %Y"),
    "ctime with a zone": lambda: timed("%a %b %d %H:%M:%S %Z %Y"),
    "time before date": lambda: timed("%H:%M %d.%m.%Y"),
    "am before date": lambda: timed("%I:%M %p, %b %d %Y"),
    "japanese dates": lambda: timed("%Y年%m月%d日 %H時%M分"),
    "korean dates": lambda: (
        timed("%Y. %m. %d. %p %I:%M")
        .replace(b"AM", "오전".encode())
        .replace(b"PM", "오후".encode())
    ),
    "full width": lambda: as_csv(DAYS).decode().translate(FULL_WIDTH).encode(),
    "one stray quote": lambda: as_csv(DAYS).replace(b"10:00:00-04:00,", b'10:00:00-04:00,"', 1),
    "two stray quotes": lambda: as_csv(DAYS).replace(b"10:00:00-04:00,", b'10:00:00-04:00,"'),
    "stray quote in a title": lambda: b'"My bars\n' + as_csv(DAYS),
    "billionths": lambda: as_csv(DAYS.assign(**(DAYS[PRICES] * 1e9).round().astype("int64"))),
    "zstd": lambda: pa.compress(as_csv(DAYS), "zstd", asbytes=True),
    "feather": feather,
    "xls": xls,
    "lean": lean,
    "eastmoney": eastmoney,
}


@pytest.mark.parametrize("form", FORMS)
def test_it_is_read(lite, form):
    assert lite.load(FORMS[form]()).rejected == 0
    assert_stored(lite, DAYS, columns=[*PRICES, "volume"], within=1e-9)


def test_a_date_that_is_only_in_the_files_name(lite):
    (lite.folder / "AAA_2025-03-17.csv").write_bytes(
        as_csv(DAYS.assign(timestamp=LOCAL.dt.time)[:78])
    )
    lite.run("import", "AAA_2025-03-17.csv", "--symbol", "AAA")
    assert_stored(lite, DAYS[:78])


def test_an_ignored_column_is_named_when_opens_are_made_up(lite):
    notes = lite.load(DAYS.rename(columns={"open": "Avaus"})).notes
    assert any("'Avaus' went unused" in note for note in notes)


def test_metatrader_5_round_the_clock(lite):
    times = pd.date_range("2025-03-02 23:00", "2025-03-07 22:55", freq="5min")
    prices = bars("2025-01-02", "2025-02-28")[PRICES][: len(times)].to_numpy()
    frame = pd.DataFrame(prices, columns=["<OPEN>", "<HIGH>", "<LOW>", "<CLOSE>"])
    frame.insert(0, "<DATE>", times.strftime("%Y.%m.%d"))
    frame.insert(1, "<TIME>", times.time)
    frame[["<TICKVOL>", "<VOL>", "<SPREAD>"]] = 7, 0, 2
    report = lite.load(as_csv(frame, sep="\t"), calendar="24/5")
    assert (report.stored, report.outside_hours, report.notes) == (len(times) - 12, 12, [])
    assert lite.sql("SELECT DISTINCT volume FROM bars") == [(7,)]


def test_a_workbook_with_one_far_cell_is_refused(lite):
    sink = io.BytesIO()
    DAYS.assign(timestamp=LOCAL).to_excel(sink, index=False)
    with zipfile.ZipFile(sink) as book:
        parts = {
            name: book.read(name).replace(b'"F157"', b'"XFD999999"') for name in book.namelist()
        }
    with pytest.raises(TooLarge, match="cells in a worksheet"):
        lite.load(zipped(parts))
