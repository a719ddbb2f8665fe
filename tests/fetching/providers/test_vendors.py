"""Each vendor's client against a local fake: the happy path and the traps."""

import inspect
import logging
import threading
import time

import pandas as pd
import pytest

from app.bars.rows import FIELDS
from tests.support import vendors
from tests.support.market import assert_stored, bars
from tests.support.servers import DROP, eventually
from tests.support.vendors import in_turn, with_rows

NEW_YORK = bars("2026-12-22", "2026-12-24")  # ends on a half day
SHANGHAI = bars("2026-12-17", "2026-12-24", "XSHG")
KEY, SECRET = "key-id-1234", "very-secret-5678"
HTTP_VENDORS = {
    "alpaca": ("AAA", "XNYS", NEW_YORK),
    "tencent": ("510050", "XSHG", SHANGHAI),
    "sina": ("510050", "XSHG", SHANGHAI),
}
HTML = "<html>Please wait</html>"


def silence(_call):
    time.sleep(1)
    return DROP


@pytest.fixture
def watch(lite, fake):
    def watch(vendor, answer):
        server = fake(answer)
        lite.set_time("2026-12-24 23:00")
        lite.configure(**{f"{vendor}_url": server.url}, alpaca_key_id=KEY, alpaca_secret_key=SECRET)
        lite.watch(HTTP_VENDORS[vendor][0], vendor, HTTP_VENDORS[vendor][1])
        return server

    return watch


@pytest.mark.parametrize("vendor", HTTP_VENDORS)
@pytest.mark.parametrize(
    "trouble", [(429, "slow down"), (502, HTML), HTML, DROP, silence, {"x": 1}]
)
def test_a_passing_fault_is_retried(lite, watch, vendor, trouble):
    symbol, _, frame = HTTP_VENDORS[vendor]
    lite.configure(provider_timeout_seconds=0.5 if trouble is silence else 20)
    watch(vendor, in_turn(trouble, getattr(vendors, vendor)(frame)))
    lite.run("fetch")
    assert_stored(lite, frame, symbol, list(FIELDS))
    assert lite.sql("SELECT DISTINCT source FROM days") == [(vendor,)]


@pytest.mark.parametrize("vendor", HTTP_VENDORS)
@pytest.mark.parametrize(
    ("trouble", "cause"), [((429, ""), "429"), (HTML, "HTML"), (DROP, "connection")]
)
def test_a_lasting_fault_is_reported_after_three_attempts(lite, watch, vendor, trouble, cause):
    server = watch(vendor, in_turn(trouble))
    result = lite.cli("fetch")
    assert (result.code, len(server.calls)) == (1, 3)
    assert cause in result.err
    assert cause in lite.run("status")


def test_waits_double_and_respect_the_vendor(lite, watch, monkeypatch):
    waits = []
    monkeypatch.setattr("tenacity.nap.time.sleep", waits.append)
    lite.configure(provider_backoff_seconds=2, provider_attempts=5)
    later = (429, "", {"Retry-After": 30})
    server = watch("alpaca", in_turn(DROP, DROP, later, (429, "", {"Retry-After": 3600})))
    assert lite.cli("fetch").code == 1
    assert (waits, len(server.calls)) == ([2, 4, 30], 4)


def test_alpaca_follows_short_pages_on_the_sip_feed(lite, watch):
    empty_first = {"bars": {}, "next_page_token": "0"}
    server = watch("alpaca", in_turn(empty_first, vendors.alpaca(NEW_YORK, page_size=70)))
    lite.run("fetch")
    assert_stored(lite, NEW_YORK)
    call = vendors.bar_calls(server)[-1]
    assert (call.path, call.query["feed"], call.query["timeframe"]) == (
        "/v2/stocks/bars",
        "sip",
        "5Min",
    )
    assert call.query["end"] == "2026-12-24T18:00:00+00:00"
    assert (call.headers["apca-api-key-id"], call.headers["apca-api-secret-key"]) == (KEY, SECRET)


@pytest.mark.parametrize("second", [(500, ""), {"bars": {}, "next_page_token": "100"}])
def test_a_failing_or_repeating_second_page_stores_nothing(lite, watch, second):
    watch("alpaca", in_turn(vendors.alpaca(NEW_YORK, page_size=100), second))
    assert lite.cli("fetch").code == 1
    assert lite.sql("SELECT * FROM bars") == []


def test_too_recent_data_is_deferred_and_not_a_bad_key(lite, watch):
    recent = (403, {"message": "subscription does not permit querying recent SIP data"})
    watch("alpaca", in_turn(recent, vendors.alpaca(NEW_YORK)))
    result = lite.cli("fetch")
    assert (result.code, "deferred" in result.err) == (0, True)
    lite.advance(hours=1)
    lite.tick()
    assert_stored(lite, NEW_YORK)


def test_keys_reach_no_log_error_or_route(lite, watch, caplog):
    caplog.set_level(logging.DEBUG)
    watch("alpaca", lambda call: (403, {"message": f"bad key {call.headers}"}))
    result = lite.cli("fetch")
    assert "refused the key" in result.err
    client = lite.serve()
    pages = [client.get(path).text for path in ("/api/v1/scans", "/", "/runs", "/metrics")]
    everything = "".join([*result[1:], caplog.text, repr(lite.context.settings), *pages])
    assert KEY not in everything
    assert SECRET not in everything


@pytest.mark.parametrize("vendor", HTTP_VENDORS)
def test_extra_and_doubled_bars_change_nothing(lite, watch, vendor):
    symbol, _, frame = HTTP_VENDORS[vendor]
    frame = frame[frame.timestamp.dt.day >= 23]
    if vendor == "alpaca":
        extras = [("2026-12-23 16:00", 1, 2, 9), ("2026-12-24 13:00", 1, 1, 9)]
    else:
        extras = [
            (f"2026-12-23 {time}", 1, 1, 0)
            for time in ("11:30", "12:00", "12:55", "15:00", "15:25")
        ]
    watch(vendor, getattr(vendors, vendor)(with_rows(pd.concat([frame, frame]), *extras)))
    lite.run("fetch")
    assert_stored(lite, frame, symbol)


def test_yahoo_artefacts_are_dropped(lite):
    lite.set_time("2026-12-24 23:00")
    lite.watch("510050", "yahoo", "XSHG")
    artefacts = [
        (f"2026-12-24 {time}", 1, 1, 0) for time in ("11:30", "12:00", "14:59:57", "15:00")
    ]
    null_row = ("2026-12-23 12:00", None, None, 0)
    history = vendors.yahoo(with_rows(pd.concat([SHANGHAI, SHANGHAI]), null_row, *artefacts))
    lite.tick(yahoo_history=history)
    assert_stored(lite, SHANGHAI, "510050")
    (call,) = history.calls
    assert (call["symbol"], call["interval"], "end" in call) == ("510050.SS", "5m", False)


def test_the_real_yfinance_call_fits_the_library(lite, monkeypatch):
    import yfinance
    from yfinance.scrapers.history import PriceHistory

    def history(ticker, **options):
        inspect.signature(PriceHistory.history).bind(ticker, **options)
        assert yfinance.config.debug.hide_exceptions is False
        return vendors.yahoo(NEW_YORK)(ticker.ticker, **options)

    monkeypatch.setattr(yfinance.Ticker, "history", history)
    lite.set_time("2026-12-24 23:00")
    lite.run("add", "AAA")
    assert_stored(lite, NEW_YORK)


def test_yahoo_is_retried_when_limited(lite):
    from yfinance.exceptions import YFRateLimitError

    lite.set_time("2026-12-24 23:00")
    lite.watch("AAA", "yahoo")
    faults = [YFRateLimitError(), ConnectionError("crumb=abc")]

    def history(symbol, **options):
        if faults:
            raise faults.pop()
        return vendors.yahoo(NEW_YORK)(symbol, **options)

    lite.tick(yahoo_history=history)
    assert_stored(lite, NEW_YORK)


def test_add_picks_tencent_and_backfills_from_sina(lite, fake):
    frame = bars("2026-09-01", "2026-12-18", "XSHG")
    tencent, sina = fake(vendors.tencent(frame)), fake(vendors.sina(frame))
    lite.configure(tencent_url=tencent.url, sina_url=sina.url)
    result = lite.cli("add", "510050")
    assert "calendar XSHG (picked from the symbol), provider tencent, fallback sina" in result.err
    assert_stored(lite, frame.tail(41 * 48), "510050")
    assert tencent.calls[0].headers["referer"] == "https://gu.qq.com/"
    sources = lite.sql("SELECT source, count(*) FROM days GROUP BY source ORDER BY source")
    assert sources == [("sina", 35), ("tencent", 6)]
    lite.run("scan")
    assert lite.signals("510050")["2026-12-18"]["window_days"] == "41"
    assert (
        "XNYS (picked from the symbol), provider yahoo" in lite.cli("add", "SPY", "--no-fetch").err
    )


@pytest.mark.parametrize("trouble", [(456, ""), "=(null);"])
def test_a_backfill_that_the_fallback_fails_is_tried_again(lite, fake, trouble):
    frame = bars("2026-09-01", "2026-12-18", "XSHG")
    sina = fake(in_turn(trouble, vendors.sina(frame)))
    lite.configure(tencent_url=fake(vendors.tencent(frame)).url, sina_url=sina.url)
    lite.run("add", "510050")
    lite.advance(hours=4)
    lite.tick()
    assert_stored(lite, frame.tail(41 * 48), "510050")


def test_a_hanging_instrument_holds_up_no_other(lite, watch):
    other_is_stored = threading.Event()

    def answer(call):
        if call.query["symbol"] == "sh510050":
            eventually(lambda: lite.sql("SELECT * FROM days"))
            other_is_stored.set()
            return "=(null);"
        return vendors.sina(SHANGHAI)(call)

    watch("sina", answer)
    lite.watch("510300", "sina", "XSHG")
    assert "510050: The provider has no bars" in lite.cli("fetch").err
    assert other_is_stored.is_set()
    assert_stored(lite, SHANGHAI, "510300")


def test_check_provider_reports_and_stores_nothing(lite, watch):
    watch("sina", vendors.sina(SHANGHAI))
    assert "2026-12-24,48,48" in lite.run("check-provider", "sina", "510300")
    assert lite.sql("SELECT * FROM bars") == []
