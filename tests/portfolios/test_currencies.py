"""Pence are not added to pounds, nor dollars to either."""

import pytest
from pytest import approx

from tests.portfolios.test_signals import LAST, SINCE, close_of, closes, shown
from tests.support.market import bars

FRAMES = {name: bars("2025-10-01", LAST, "XLON", name) for name in ("PENCE.L", "POUND.L")}
PENCE, POUND = (close_of(frame, LAST) for frame in FRAMES.values())


@pytest.fixture
def london(lite):
    for symbol, frame in FRAMES.items():
        lite.watch(symbol, calendar="XLON")
        lite.load(frame, symbol)
    return lite


def doubts(world):
    return {line["symbol"]: line["doubts"] for line in shown(world)["holdings"] if line["doubts"]}


def test_pence_are_converted_once_they_are_known_and_doubted_until_then(london):
    london.run("set", "POUND.L", "--currency", "gbp")
    result = london.cli("portfolio", "set", "Core", "PENCE.L=1000", "POUND.L=10", "--since", SINCE)
    assert ("PENCE.L is not known" in result.err, doubts(london)) == (
        True,
        {"PENCE.L": ["unknown_unit"]},
    )
    london.run("set", "PENCE.L", "--currency", "GBX")
    london.tick()
    signal = shown(london)["signal"]
    assert (signal["value"], signal["currency"]) == (approx(10 * PENCE + 10 * POUND), "GBP")
    assert (doubts(london), london.cli("verify").code) == ({}, 0)


def test_a_files_pounds_do_not_pass_for_the_unit_of_prices_in_pence(london):
    rows = [f"PENCE.L,GBP,1000,{10 * PENCE}", f"POUND.L,GBP,10,{10 * POUND}"]
    (london.folder / "held.csv").write_text("\n".join(["Symbol,Currency,Qty,Value", *rows]))
    london.run("portfolio", "set", "Core", "--from", "held.csv")
    assert (shown(london)["signal"]["value"], doubts(london)) == (approx(10 * (PENCE + POUND)), {})


def test_a_mix_is_refused_and_one_that_is_learned_later_is_left_out(london):
    london.run("set", "PENCE.L", "--currency", "GBp")
    london.run("portfolio", "set", "Core", "PENCE.L=1000", "POUND.L=10")
    london.serve().patch("/api/v1/instruments/POUND.L", json={"currency": "USD"}).raise_for_status()
    london.tick()
    assert shown(london)["signal"]["value"] == approx(10 * PENCE)
    assert doubts(london) == {"POUND.L": ["other_currency"]}
    assert "another currency" in london.summaries(LAST, "portfolio:Core")["data"]
    for command in (["set", "Other"], ["what-if"]):
        refusal = london.cli("portfolio", *command, "PENCE.L=1", "POUND.L=1")
        assert (refusal.code, "POUND.L in USD" in refusal.err) == (1, True)


def test_a_portfolio_that_1_2_kept_in_pence_stays_in_pence(london):
    london.run("portfolio", "set", "Core", "PENCE.L=1000", "--since", SINCE)
    london.sql("UPDATE portfolios SET unit = 'as quoted'")  # as the migration does
    london.run("set", "PENCE.L", "--currency", "GBp")
    london.run("set", "POUND.L", "--currency", "GBP")
    london.tick()
    assert float(closes(london)[LAST]["value"]) == approx(1000 * PENCE)
    london.run("portfolio", "set", "Core", "PENCE.L=1000", "POUND.L=10")
    signal = shown(london)["signal"]
    assert (signal["value"], signal["currency"]) == (approx(1000 * (PENCE + POUND)), "GBp")


def test_a_vendor_overrules_a_file_and_a_user_overrules_both(lite):
    def history(_symbol, **_):
        frame = FRAMES["PENCE.L"].set_index("timestamp").rename(columns=str.capitalize)
        frame.attrs["currency"] = "GBp"
        return frame

    lite.set_time(f"{LAST} 23:00")
    (lite.folder / "list.csv").write_text("Symbol,Currency\nFILE.L,GBP")
    lite.run("add", "--from", "list.csv", "--no-fetch")
    lite.run("add", "USER.L", "--currency", "GBP", "--no-fetch")
    query = "SELECT currency FROM instruments ORDER BY symbol"
    assert lite.sql(query) == [("GBP",), ("GBP",)]
    lite.tick(yahoo_history=history)
    assert lite.sql(query) == [("GBp",), ("GBP",)]


def test_values_in_a_currency_at_a_hundred_to_one_are_not_taken_for_hundredths(london):
    london.run("set", "POUND.L", "--currency", "INR")
    (london.folder / "held.csv").write_text(f"Symbol,Qty,Value\nPOUND.L,100,{POUND}")
    london.run("portfolio", "set", "Core", "--from", "held.csv")
    assert shown(london)["signal"]["value"] == approx(100 * POUND)
    assert doubts(london) == {"POUND.L": ["mismatch"]}


def test_a_value_beside_pence_from_1_2_keeps_its_unit_and_is_in_doubt(london):
    london.run("portfolio", "set", "Core", "PENCE.L=1000", "POUND.L=value:5000")
    london.sql("UPDATE portfolios SET unit = 'as quoted'")
    london.run("set", "PENCE.L", "--currency", "GBp")
    london.tick()
    assert shown(london)["signal"]["value"] == approx(1000 * PENCE + 5000)
    assert doubts(london) == {"POUND.L": ["unknown_unit"]}


@pytest.mark.parametrize("meanwhile", ["PENCE.L=1000", "PENCE.L=0", "PENCE.L=value:600"])
def test_a_portfolio_cannot_change_its_currency(london, meanwhile):
    london.run("set", "PENCE.L", "--currency", "GBp")
    london.run("set", "POUND.L", "--currency", "USD")
    london.run("portfolio", "set", "Core", "PENCE.L=1000", "--since", "2025-11-10")
    london.run("portfolio", "set", "Core", meanwhile, "--since", "2025-11-12")
    assert "Core is in GBP" in london.cli("portfolio", "set", "Core", "POUND.L=1").err
