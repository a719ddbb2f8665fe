"""Yahoo through the real yfinance, whose HTTP session sends everything to a local fake."""

from urllib.parse import unquote

import pytest

from tests.support.market import assert_stored, bars
from tests.support.vendors import in_turn
from tests.support.world import items
from tests.support.yahoo import chart, redirect_yfinance

LAST = "2025-11-21"
DAYS = bars("2025-08-01", LAST)


def error(status, description):
    return status, {"chart": {"result": None, "error": {"code": "x", "description": description}}}


@pytest.fixture
def yahoo(lite, fake, monkeypatch):
    def answer(call):
        return server.charts(call) if "/chart/" in call.path else "crumb"

    server = fake(answer)
    redirect_yfinance(monkeypatch, lite.folder, lambda _: server)
    server.asked = lambda: [
        unquote(c.path.rpartition("/")[2]) for c in server.calls if "/chart/" in c.path
    ]
    lite.set_time(f"{LAST} 23:00")
    return server


def test_the_first_backfill_gets_sixty_trading_days_in_one_request(lite, yahoo):
    yahoo.charts = chart(DAYS)
    lite.run("add", "BRK.B")
    assert_stored(lite, DAYS[-60 * 78 :], "BRK.B")
    assert yahoo.asked() == ["BRK-B"]


FAULTS = {
    "500": error(500, "Internal"),
    "503": (503, "<html>Will be right back</html>"),
    "401": (401, {"finance": {"result": None, "error": {"description": "Invalid Crumb"}}}),
    "429": (429, "Too Many Requests"),
    "in place of bars": {"finance": None},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_is_retried_counted_and_blocks_nothing_later(lite, yahoo, fault):
    yahoo.charts = in_turn(FAULTS[fault])
    lite.watch(provider="yahoo")
    result = lite.cli("fetch")
    assert (result.code, fault in result.err, "spelling" in result.err) == (1, True, False)
    assert len(yahoo.asked()) >= 3
    assert lite.sql("SELECT * FROM provider_errors") == [("yahoo", 1)]
    yahoo.charts = in_turn(FAULTS[fault], FAULTS[fault], chart(DAYS))
    lite.run("fetch")
    assert lite.export("bars")


def test_an_unknown_symbol_is_an_error_of_its_own(lite, yahoo):
    yahoo.charts = lambda call: error(404, "No data") if "TYPO" in call.path else chart(DAYS)(call)
    result = lite.cli("add", "TYPO", "AAA")
    assert "TYPO: Yahoo does not know TYPO (HTTP 404)" in result.err
    assert lite.sql("SELECT * FROM provider_errors") == [("yahoo", 1)]
    assert lite.export("bars", "--symbol", "AAA")


def test_an_empty_reply_is_no_failure(lite, yahoo):
    yahoo.charts = chart(DAYS[:0])
    assert "no bars for this symbol" in lite.cli("add", "AAA").err
    assert lite.sql("SELECT * FROM provider_errors") == []


def test_the_zone_of_the_reply_is_held_against_the_calendar(lite, yahoo):
    yahoo.charts = chart(bars("2025-11-17", LAST, "XLON"))
    assert "trading in Europe/London, but its calendar XNYS" in lite.cli("add", "ISF").err
    assert lite.sql("SELECT * FROM bars") == []
    lite.run("add", "VUKE", "--calendar", "XLON")
    assert (yahoo.asked()[-1], len(lite.export("bars", "--symbol", "VUKE"))) == ("VUKE.L", 5 * 102)


def test_splits_and_dividends_come_with_the_bars(lite, yahoo):
    split, payout = (int(DAYS.timestamp.iloc[-78 * days].timestamp()) for days in (1, 2))
    events = {
        "splits": {split: {"date": split, "numerator": 1, "denominator": 4, "splitRatio": "1:4"}},
        "dividends": {payout: {"date": payout, "amount": 0.5}},
    }
    yahoo.charts = chart(DAYS, events)
    lite.run("add", "AAA")
    stored = items(lite.serve(), "/instruments/AAA/actions")
    assert [(action["date"], action["value"]) for action in stored] == [
        (LAST, 0.25),
        ("2025-11-20", 0.5),
    ]


@pytest.mark.parametrize(
    ("priced_in", "paid_in", "amounts"),
    [("USD", "USD", [0.2]), ("GBp", "GBP", [20]), ("USD", "EUR", [])],
)
def test_a_dividend_in_another_currency_is_not_taken_at_face_value(
    lite, yahoo, priced_in, paid_in, amounts
):
    def charts(call):
        reply = chart(DAYS, {"dividends": {str(paid_at): dividend}})(call)
        reply["chart"]["result"][0]["meta"]["currency"] = priced_in
        return reply

    paid_at = int(DAYS.timestamp.iloc[-78].timestamp())
    dividend = {"date": paid_at, "amount": 0.2, "currency": paid_in}
    yahoo.charts = charts
    lite.set_time(f"{LAST} 23:00")
    lite.cli("add", "SPY")
    assert [value for (value,) in lite.sql("SELECT value FROM corporate_actions")] == amounts
    assert lite.sql("SELECT currency FROM instruments") == [(priced_in,)]
    assert ("0.2 EUR" in lite.run("status")) == (paid_in == "EUR")
