"""Each vendor's quotes, and what polling them may cost."""

import datetime as dt

import pytest

from app.fetching.providers.base import RateLimited
from app.live.vendors.health import record_poll, why_paused
from tests.support.floor import DAY, Floor
from tests.support.market import rescaled
from tests.support.vendors import ALPACA_ACTIONS
from tests.support.yahoo import redirect_yfinance

CHINESE = ("510050", "510300")


@pytest.fixture
def yahoo(lite, fake, monkeypatch):
    """Through the real yfinance, whose HTTP session sends everything to the floor's vendor."""
    floor, crumbs = Floor(lite, fake, "yahoo"), fake(lambda _: "crumb")
    redirect_yfinance(
        monkeypatch, lite.folder, lambda path: floor.vendor if path.endswith("/quote") else crumbs
    )
    return floor


@pytest.fixture(params=["tencent", "sina"])
def china(lite, fake, request):
    return Floor(lite, fake, request.param, CHINESE)


def test_yahoo_is_asked_in_one_batch_and_for_actions_only_after_a_gap(yahoo):
    yahoo.serve_bars(yahoo.frame, [(DAY, "distribution", 0.05 * yahoo.last_close)])
    for _ in range(3):
        yahoo.trade("AAA", -0.05, gap=-0.05)
        yahoo.minute(None, -0.03)
    assert (yahoo.heard(), yahoo.quote_calls()[0]) == ([("alert.raised", "BBB")], ["AAA", "BBB"])
    assert [call["symbol"] for call in yahoo.history.calls] == ["AAA"]


def test_yahoos_first_429_ends_the_polling_for_a_while(yahoo):
    yahoo.refusal = lambda *_: (429, "")
    yahoo.minute()
    asked = len(yahoo.quote_calls())
    yahoo.minute()
    assert len(yahoo.quote_calls()) == asked
    assert "limiting our rate" in yahoo.today()["AAA"]["note"]


def test_a_chinese_fall_is_warned_of(china):
    for _ in range(2):
        china.minute(-0.04, 0)
    assert china.heard() == [("alert.raised", "510050")]
    assert china.last_summary().startswith("10:43 Shanghai: 510050 is down 4.0%")


@pytest.mark.parametrize("fault", [{"is_halted": True}, {"volume": 0}, {"volume": 700}], ids=str)
def test_a_newer_time_without_a_new_trade_warns_of_nothing(china, fault):
    for _ in range(3):
        china.minute(-0.04, 0, **fault)
    assert (china.warnings(), bool(china.today()["510050"]["loss_limit"])) == ([], True)


def test_the_auction_and_the_lunch_break_are_not_polled_and_are_no_lapse(china):
    for minutes in (-12, -11, -10, 118, 121, 122, 160, 208, 209, 210):
        china.world.set_time(china.opens + dt.timedelta(minutes=minutes))
        china.minute(*[0 if minutes in (118, 209, 210) else -0.1] * 2)
        if minutes == 160:
            assert "at lunch" in china.world.run("today")
    assert (china.heard(), len(china.quote_calls())) == ([], 3)


def test_the_exchanges_restated_close_is_used_once(china):
    china.world.run("actions", "split", "510300", DAY, "2:1")
    for _ in range(2):
        china.minute(-0.5, -0.5, gap=-0.5, last_close=china.last_close / 2)
    changes = [row["change"] for row in china.today().values()]
    assert (china.heard(), changes) == ([], pytest.approx([0, 0], abs=1e-4))


def test_the_fallback_gives_the_quotes_while_the_provider_fails(lite, fake):
    floor = Floor(lite, fake, "tencent", CHINESE, fallback="sina")
    floor.minute(0, 0)
    assert len(floor.quote_calls()) == 1
    floor.refusal = lambda vendor, _: vendor == "tencent" and (503, "")
    for _ in range(2):
        floor.minute(-0.04, 0)
    assert floor.heard() == [("alert.raised", "510050")]


@pytest.mark.parametrize("body", ["bad request", {"message": "invalid symbol: BBB"}], ids=str)
def test_one_symbol_that_spoils_a_batch_costs_the_others_nothing(lite, fake, body):
    floor = Floor(lite, fake, symbols=("AAA", "BBB", "CCC"))
    floor.refusal = lambda _, symbols: "BBB" in symbols and (400, body)
    for _ in range(2):
        floor.minute(-0.03, 0, -0.03)
    assert floor.heard() == [("alert.raised", "AAA"), ("alert.raised", "CCC")]
    assert (floor.quote_calls()[-1], floor.today()["BBB"]["status"]) == (["AAA", "CCC"], "blind")


def test_yesterdays_daily_bar_gives_alpacas_quote_no_range(floor):
    floor.minute(0, 0)
    sound = floor.today()["AAA"]["var_99_to_close"]
    old_bar = {"t": "2025-11-07T05:00:00Z", "o": 1, "h": 900, "l": 1}
    trade = {"t": "2025-11-10T15:43:00Z", "p": floor.last_close}
    floor.refusal = lambda *_: {"AAA": {"latestTrade": trade, "dailyBar": old_bar}, "BBB": None}
    floor.minute()
    assert floor.today()["AAA"]["var_99_to_close"] == pytest.approx(sound, rel=0.01)


def test_the_first_429_rests_the_quotes_and_not_the_close(floor):
    floor.refusal = lambda *_: (429, "", {"Retry-After": 30_000})
    for _ in range(4):
        floor.minute()
    floor.serve_bars(rescaled(floor.frame, DAY, 0.9))
    floor.world.set_time(f"{DAY} 21:25")
    floor.world.tick()
    assert (len(floor.quote_calls()), ("alert.raised", "AAA") in floor.heard("loss")) == (1, True)


def test_a_short_budget_serves_held_funds_first_and_says_so(floor, monkeypatch):
    monkeypatch.setattr("app.live.vendors.alpaca.AlpacaQuotes.batch_size", 1)
    floor.world.run("portfolio", "set", "Core", "BBB=10", "--no-fetch")
    floor.restart(provider_requests_per_minute={"alpaca": 4})  # half is for quotes and actions
    floor.minute(0, 0)
    assert floor.quote_calls() == [["BBB"]]
    assert "rate budget for Alpaca is short" in floor.today()["AAA"]["note"]


def test_check_provider_says_how_old_the_quote_is(floor):
    floor.trade("AAA", 0, time=floor.world.now - dt.timedelta(minutes=15, seconds=1))
    result = floor.world.cli("check-provider", "alpaca", "AAA")
    assert (result.code, "at 10:25 New York: 15 minutes old." in result.err) == (0, True)
    floor.refusal = lambda *_: (403, "")
    assert "ALPACA_QUOTE_FEED" in floor.world.cli("check-provider", "alpaca", "AAA").err


def test_a_429_before_the_first_poll_rests_the_vendor_too(lite):
    record_poll(lite.context, "alpaca", RateLimited("Alpaca is limiting our rate."), 0)
    with lite.context.database.read() as connection:
        assert "limiting our rate" in why_paused(connection, "alpaca", lite.now)


def test_a_429_on_the_request_for_splits_rests_the_quotes(floor):
    answer = floor.vendor.answer
    floor.vendor.answer = lambda call: (429, "") if call.path == ALPACA_ACTIONS else answer(call)
    floor.minute(0, 0)
    asked = len(floor.vendor.calls)
    floor.minute(0, 0)
    assert len(floor.vendor.calls) == asked
    assert "limiting our rate" in floor.today()["AAA"]["note"]
