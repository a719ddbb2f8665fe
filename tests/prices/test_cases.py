"""Made-up inputs of kinds that real exports have, each with its right result."""

import pytest


@pytest.fixture
def case(lite, shared):
    def load(name, calendar="XNYS"):
        report = lite.load((shared / "cases" / f"{name}.csv.gz").read_bytes(), "AAA", calendar)
        lite.run("scan")
        return report

    return load


def test_an_odd_conversion_and_then_a_crash(lite, case):
    case("cn_odd_conversion_then_crash", "XSHG")
    assert ("split" in lite.summaries("2025-10-22"), "loss" in lite.summaries("2025-10-27")) == (
        True,
        True,
    )
    assert float(lite.signals()["2025-10-31"]["var_99"]) < 0.06


def test_a_reverse_split_with_a_gap_of_its_own(lite, case):
    case("reverse_1for10_gap8")
    assert "split" in lite.summaries("2025-10-29")
    assert float(lite.signals()["2025-10-29"]["var_99"]) < 0.25


def test_a_dividend_in_cents_and_then_a_crash(lite, case):
    case("dividend_030_then_crash")
    lite.run("actions", "distribution", "AAA", "2025-10-22", 30)
    lite.run("scan")
    assert "was not applied" in lite.summaries("2025-10-22")["data"]
    assert "loss" in lite.summaries("2025-10-27")


def test_a_column_of_dividends(lite, case):
    case("yfinance_dividends_column")
    days = ["2025-09-02", "2025-10-01"]
    assert lite.sql("SELECT date, value FROM corporate_actions") == [(day, 0.35) for day in days]
    assert not any("loss" in lite.summaries(day) for day in days)


def test_a_missing_week(lite, case):
    case("week_missing")
    assert "loss" not in lite.summaries("2025-10-22")


def test_a_day_with_other_hours(lite, case):
    (note,) = [note for note in case("kr_exam_day", "XKRX").notes if "set aside" in note]
    assert "loss" not in lite.summaries("2026-11-20")
    command = note.split("`")[1]
    assert "--open 10:00 --close 16:30" in command
    lite.run(*command.split()[1:])
    lite.configure()
    case("kr_exam_day", "XKRX")
    assert "loss" in lite.summaries("2026-11-19")
