"""`rangewatch.analyze`, as a notebook or a script uses it."""

import io
import os
import subprocess
import sys

import pandas as pd
import pytest

import rangewatch
from tests.support.market import QUICK, as_csv, bars, with_slide
from tests.support.world import ROOT

DAY = "2025-11-14"
AAA, BBB = with_slide(bars("2025-10-01", DAY), DAY), bars("2025-10-01", DAY, symbol="BBB")


def analyze(given, calendar="XNYS", **options):
    return rangewatch.analyze(given, calendar, **QUICK, **options)


def as_yfinance(frame):
    return frame.set_index("timestamp").rename_axis("Datetime").rename(columns=str.title)


@pytest.fixture(scope="module")
def plain():
    return analyze(AAA, symbol="AAA")


def test_it_gives_the_services_own_exports(lite, plain):
    lite.set_time(pd.Timestamp.now("UTC").tz_localize(None))
    lite.scanned(AAA)
    for what, frame in {"signals": plain.signals, "alerts": plain.alerts}.items():
        exported = pd.read_csv(io.StringIO(lite.run("export", what)))
        assert list(frame) == list(exported)
        assert len(frame) > 1
        for name in set(frame) - {"created_at", "updated_at"}:
            theirs = (
                pd.to_datetime(exported[name]) if frame[name].dtype.kind == "M" else exported[name]
            )
            expected = [None if pd.isna(value) else value for value in theirs]
            ours = [None if pd.isna(value) or value == "" else value for value in frame[name]]
            assert ours == (pytest.approx(expected) if theirs.dtype == float else expected), name
    assert (
        plain.backtest().model_dump_json(indent=2) == lite.run("backtest", "AAA", "--json").strip()
    )


SIDE_BY_SIDE = pd.concat(
    {"AAA": as_yfinance(AAA), "BBB": as_yfinance(BBB[100:])}, axis=1, sort=True
)
SHAPES = {
    "history": as_yfinance(AAA).assign(Dividends=0.0, **{"Stock Splits": 0.0}),
    "download": SIDE_BY_SIDE.swaplevel(axis=1).tz_convert("UTC"),
    "by ticker": SIDE_BY_SIDE,
    "download, reset": SIDE_BY_SIDE.swaplevel(axis=1).reset_index(),
    "alpaca": pd.concat(
        {"AAA": AAA.set_index("timestamp"), "BBB": BBB.set_index("timestamp")}, names=["symbol"]
    ).assign(vwap=1.0),
    "unnamed levels": pd.concat({"AAA": as_yfinance(AAA).rename_axis(None).tz_localize(None)}),
    "index and column": AAA.set_index("timestamp", drop=False),
    "akshare": pd.DataFrame(
        {"时间": (AAA.timestamp + pd.Timedelta(minutes=5)).dt.strftime("%F %T")}
        | dict(
            zip(
                ["开盘", "收盘", "最高", "最低"],
                (AAA[name].astype(str) for name in ("open", "close", "high", "low")),
                strict=True,
            )
        )
    )[::-1],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_frames_as_libraries_return_them(plain, shape):
    before = SHAPES[shape].copy()
    signals = analyze(SHAPES[shape]).signals.query("symbol != 'BBB'")
    for name in ("var_99", "distance"):
        pd.testing.assert_series_equal(signals[name], plain.signals[name], check_index=False)
    pd.testing.assert_frame_equal(SHAPES[shape], before)


def test_a_folder_gives_each_file_its_symbol(tmp_path):
    for name, frame in {"AAA_5min.csv": AAA, "BBB.csv": BBB}.items():
        (tmp_path / name).write_bytes(as_csv(frame))
    analysis = analyze(tmp_path, None)
    assert set(analysis.signals.symbol) == {"AAA", "BBB"}
    assert analysis.backtest("bbb").symbol == analysis.plot("BBB").layout.title.text == "BBB"
    with pytest.raises(rangewatch.InvalidInput, match="symbol=, as one of AAA, BBB"):
        analysis.plot()


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        (AAA, {"calendar": None}, "calendar="),
        (AAA.assign(timestamp=AAA.timestamp.dt.tz_convert(None)), {}, "timezone="),
        (AAA.rename(columns={"high": "top"}), {}, 'columns={"high": NAME}'),
        (
            AAA[AAA.timestamp.dt.hour == 12].assign(
                timestamp=lambda x: x.timestamp.dt.tz_localize(None)
            ),
            {},
            'stamp="end"',
        ),
        (AAA, {"windwo": 5}, "windwo"),
        (AAA[:0], {}, "empty"),
        (AAA.assign(symbol=["AAA"] * 78 + [None] * (len(AAA) - 78)), {}, "no symbol"),
        ("nowhere.csv", {}, "nowhere.csv"),
    ],
)
def test_a_refusal_names_the_argument_to_give(given, options, words):
    with pytest.raises(rangewatch.InvalidInput) as refusal:
        analyze(given, **options)
    assert (words in str(refusal.value), "--" in str(refusal.value)) == (True, False), refusal.value


def test_rejected_rows_are_a_warning_and_long_work_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr("app.analysis.analyzing._QUIET_SECONDS", 0)
    with pytest.warns(UserWarning, match="Rows rejected: 1, such as 6: high is below low"):
        analyze(AAA.assign(high=AAA.high.mask(AAA.index == 5, 1)))
    assert capsys.readouterr().err.endswith("Judged 33 of 33 days\n")


def test_the_plots_are_the_dashboards(plain):
    history, day = plain.plot(), plain.plot(pd.Timestamp(DAY))
    assert history.data[2].name == "Breach" and DAY in history.data[2].x
    assert [len(trace.x) for trace in day.data if trace.type == "bar"] == [78, 78]
    assert "var(--" not in history.to_json() + day.to_json()


SCRIPT = """
import sys
{before}
import rangewatch
analysis = rangewatch.analyze("AAA.csv", window=20, min_window=10, n_starts=20)
analysis.plot(), analysis.backtest()
{after}
print(len(analysis.signals))
"""
OWN = "import app, detector; assert app.MINE and detector.MINE"


@pytest.mark.parametrize(
    ("files", "before", "after"),
    [
        ({}, "", ""),
        ({"app.py": "raise SystemExit('it was run')"}, "", ""),
        ({"app.py": "MINE = 1", "detector.py": "MINE = 1"}, OWN, OWN),
        (
            {"app/__init__.py": "", "app/scans/tasks.py": "MINE = 1", "app/scans/__init__.py": ""},
            "",
            "from app.scans.tasks import MINE",
        ),
    ],
)
@pytest.mark.slow
def test_a_script_beside_the_users_own_app_and_settings(tmp_path, files, before, after):
    files = files | {
        "script.py": SCRIPT.format(before=before, after=after),
        "AAA.csv": as_csv(AAA).decode(),
    }
    files[".env"] = "RANGEWATCH_DATABASE_URL=sqlite:///mine.db\nRANGEWATCH_GRACE_MINUTES=bad"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    there = sorted(tmp_path.rglob("*"))
    variables = {"PYTHONPATH": str(ROOT), "RANGEWATCH_WEBHOOKS": "bad", "TMPDIR": str(tmp_path)}
    result = subprocess.run(
        [sys.executable, "-B", "script.py"],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert (result.stdout, sorted(tmp_path.rglob("*"))) == ("33\n", there), result.stderr


def test_several_files_without_symbols_are_not_taken_for_one_fund(tmp_path):
    for name, frame in {"沪深300.csv": AAA, "中证500.csv": BBB}.items():
        (tmp_path / name).write_bytes(as_csv(frame))
    with pytest.raises(rangewatch.InvalidInput, match="symbol="):
        analyze(tmp_path)


def test_a_failed_download_and_too_few_days_are_told():
    frame = pd.concat(
        {"AAA": as_yfinance(AAA[:156]), "BBB": as_yfinance(AAA[:156]) * float("nan")}, axis=1
    )
    with pytest.warns(UserWarning, match="BBB has no prices"):
        analysis = analyze(frame, timezone=frame.index.tz)
    assert "Warming up: 2 of 10" in repr(analysis)
    with pytest.raises(rangewatch.InvalidInput, match="20 days"):
        analysis.backtest()
