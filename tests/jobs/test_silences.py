"""No loss is lost to late bars or an outage, and none waits its turn."""

import pytest

from app.fetching.providers.base import Transient
from app.jobs.duties import Duties
from tests.notifications.test_webhooks import events, target
from tests.support import vendors
from tests.support.market import PRICES, bars, on, rescaled, with_slide
from tests.support.servers import DROP

FIRST, EVE = "2025-09-02", "2025-11-07"
DAYS = ["2025-11-10", "2025-11-11", "2025-11-12", "2025-11-13"]
CALM = bars(FIRST, DAYS[-1])
CRASH = rescaled(with_slide(CALM, DAYS[0], -0.13), DAYS[1], 0.87)
FUNDS = ("AAA", "BBB", "CCC", "DDD")


@pytest.fixture
def service(world, fake):
    """Four funds from Alpaca and a portfolio of two, watched since EVE."""
    world.vendor, world.receiver = fake(vendors.alpaca(CRASH)), fake(lambda _: "ok")
    world.configure(alpaca_url=world.vendor.url, alpaca_key_id="id", alpaca_secret_key="secret")
    world.configure(provider_attempts=1, webhooks=[target(world.receiver.url, kinds=["loss"])])
    world.set_time(f"{EVE} 23:00")
    for symbol in FUNDS:
        world.watch(symbol, "alpaca")
    world.tick()
    world.run("portfolio", "set", "Core", "AAA=10", "BBB=10", "--since", "2025-10-01")
    return world


def heard(world):
    return [(event["type"], event["data"].get("symbol")) for event in events(world.receiver)]


def evening(world, day):
    for moment in ("21:30", "22:30", "23:30"):
        world.set_time(f"{day} {moment}")
        world.tick()


@pytest.mark.parametrize("network_wakes", [True, False])
def test_waking_before_the_network_raises_nothing_unless_it_stays_away(service, network_wakes):
    service.configure(webhooks=[target(service.receiver.url, kinds=["loss"], send="both")])
    service.vendor.answer = lambda _: DROP
    service.set_time(f"{DAYS[1]} 12:00")
    service.tick()
    assert heard(service) == []
    if network_wakes:
        service.vendor.answer = vendors.alpaca(CALM)
    for _ in range(4):
        service.advance(minutes=5)
        service.tick()
    assert (("alert.raised", "alpaca") in heard(service)) != network_wakes
    assert events(service.receiver)[-1]["data"]["complete"] == network_wakes


@pytest.mark.parametrize("settings_change_too", [False, True])
def test_a_loss_that_another_days_late_bars_reveal_is_sent(service, settings_change_too):
    there_and_back = rescaled(rescaled(CALM, DAYS[0], 1.08), DAYS[1], 0.91)
    service.vendor.answer = vendors.alpaca(there_and_back[~on(CALM, DAYS[0])])
    for day in DAYS[:3]:
        evening(service, day)
    assert ("alert.raised", "AAA") not in heard(service)
    if settings_change_too:
        service.load(there_and_back[on(CALM, DAYS[0])], "AAA")
        service.load(there_and_back[on(CALM, DAYS[0])], "BBB")
        service.run("portfolio", "set", "Core", "--limit", 9999, "--since", FIRST, "--no-fetch")
        service.run("set", "AAA", "-p", "seed=1")
    service.vendor.answer = vendors.alpaca(there_and_back)
    service.advance(hours=5)
    service.tick()
    assert {("alert.raised", "AAA"), ("alert.raised", "portfolio:Core")} <= set(heard(service))


def test_a_crash_whose_bars_come_a_week_after_the_next_days_is_fetched_and_sent(service):
    whole = rescaled(with_slide(bars(FIRST, "2025-11-18"), DAYS[0], -0.13), DAYS[1], 0.87)
    service.vendor.answer = vendors.alpaca(whole[~on(whole, DAYS[0])])
    for day in (*DAYS, "2025-11-14", "2025-11-17"):
        evening(service, day)
    service.vendor.answer = vendors.alpaca(whole)
    evening(service, "2025-11-18")
    told = [event["data"] for event in events(service.receiver) if event["type"] == "alert.raised"]
    assert ("AAA", DAYS[0]) in {(alert["symbol"], alert["date"]) for alert in told}


def test_downtime_does_not_use_up_the_chances_of_a_missing_day(service):
    whole = bars(FIRST, "2025-12-05")
    service.vendor.answer = vendors.alpaca(whole[~on(whole, DAYS[0])])
    for day in (*DAYS, "2025-11-14"):
        evening(service, day)
    service.vendor.answer = vendors.alpaca(whole)
    evening(service, "2025-12-05")
    assert service.signals()[DAYS[0]]["close_return"]


def test_an_outage_before_sleeping_does_not_prolong_the_wait_for_the_network(service):
    service.vendor.answer = lambda _: (503, "")
    evening(service, DAYS[0])
    service.vendor.answer = lambda _: DROP
    service.set_time(f"{DAYS[2]} 12:00")
    service.tick()
    service.vendor.answer = vendors.alpaca(CALM)
    service.advance(minutes=6)
    service.tick()
    assert DAYS[1] in service.signals()


def test_a_loss_that_late_bars_disprove_is_retracted_though_settings_changed_too(service):
    steps = rescaled(CALM, DAYS[0], 0.9)
    service.vendor.answer = vendors.alpaca(steps[~on(CALM, DAYS[0])])
    for day in DAYS[:3]:
        evening(service, day)
    service.run("set", "AAA", "-p", "seed=1")
    service.vendor.answer = vendors.alpaca(steps)
    service.advance(hours=5)
    service.tick()
    assert {("alert.retracted", "AAA"), ("alert.retracted", "BBB")} <= set(heard(service))


def test_a_loss_that_corrected_bars_reveal_is_sent_though_settings_changed_too(service):
    true = rescaled(CALM, DAYS[1], 0.955)
    wild, midday = true.copy(), true.index[on(true, DAYS[0])][5:-5]
    wild.loc[midday[::2], PRICES] *= 1.012
    wild.loc[midday, ["high", "low"]] *= [1.01, 0.99]
    service.vendor.answer = vendors.alpaca(wild)
    for day in DAYS[:3]:
        evening(service, day)
    assert ("alert.raised", "AAA") not in heard(service)
    service.load(true[on(true, DAYS[0])])
    service.run("set", "AAA", "-p", "seed=1")
    service.tick()
    assert ("alert.raised", "AAA") in heard(service)


@pytest.mark.parametrize("days_later", [0, 8])
def test_a_loss_is_sent_when_a_provider_takes_over_from_files_that_stopped(service, days_later):
    service.watch("FILES")
    service.load(CALM[CALM.timestamp < DAYS[0]], "FILES")
    for day in DAYS[:3]:
        evening(service, day)
    service.advance(days=days_later)
    service.run("set", "FILES", "--provider", "alpaca")
    service.tick()
    assert heard(service).count(("alert.raised", "FILES")) == 1


def test_a_backfill_and_an_outage_together_hold_up_no_briefing(service):
    service.configure(webhooks=[target(service.receiver.url, send="briefing")])
    service.tick()
    service.run("set", *FUNDS, "-p", "seed=1")
    service.vendor.answer = lambda _: (503, "")
    service.set_time(f"{DAYS[0]} 23:00")
    duties = Duties(service.context)
    duties.fetch("alpaca", "closes")
    for duty in (duties.scan_closes, duties.brief, duties.deliver):
        duty()
    assert events(service.receiver)[-1]["data"]["date"] == DAYS[0]


def test_a_close_from_before_the_days_that_go_ahead_holds_up_no_briefing(service):
    service.configure(webhooks=[target(service.receiver.url, send="briefing")])
    service.tick()
    service.vendor.answer = vendors.alpaca(bars(FIRST, "2025-11-21"))
    service.set_time("2025-11-20 23:00")
    service.run("fetch")
    service.run("scan")  # by hand, while the service is stopped
    service.run("set", *FUNDS, "-p", "seed=1")
    service.set_time("2025-11-21 23:00")
    duties = Duties(service.context)
    duties.fetch("alpaca", "closes")
    for duty in (duties.scan_closes, duties.brief, duties.deliver):
        duty()
    assert events(service.receiver)[-1]["data"]["date"] == "2025-11-21"


def test_a_crash_whose_bars_are_a_week_late_goes_ahead_of_the_backfill(service):
    whole = rescaled(with_slide(bars(FIRST, "2025-11-18"), DAYS[0], -0.13), DAYS[1], 0.87)
    service.vendor.answer = vendors.alpaca(whole[~on(whole, DAYS[0])])
    evening(service, "2025-11-17")
    service.run("set", *FUNDS, "-p", "seed=1")
    service.vendor.answer = vendors.alpaca(whole)
    service.set_time("2025-11-18 23:00")
    duties = Duties(service.context)
    duties.fetch("alpaca", "closes")
    duties.scan_closes()
    assert "loss" in service.summaries(DAYS[0])


def test_a_close_and_its_portfolio_and_briefing_go_ahead_of_every_backfill(service):
    service.configure(webhooks=[target(service.receiver.url, kinds=["loss"], send="both")])
    service.tick()
    service.receiver.calls.clear()
    service.run("set", *FUNDS, "-p", "seed=1")  # all is judged again, as after an upgrade
    service.watch("SCANLESS")
    service.watch("FETCHLESS", "alpaca")
    service.set_time(f"{DAYS[0]} 23:00")
    service.load(CALM[CALM.timestamp < DAYS[1]], "SCANLESS")
    duties = Duties(service.context)
    duties.fetch("alpaca", "closes")
    for duty in (duties.scan_closes, duties.brief, duties.deliver):
        duty()
    *alerts, briefing = events(service.receiver)
    assert {alert["data"]["symbol"] for alert in alerts} == {*FUNDS, "portfolio:Core"}
    assert briefing["data"]["headline"].startswith("Core lost")
    assert (briefing["data"]["awaited"], duties.scan_closes()) == (["FETCHLESS"], False)
    assert len(service.signals("SCANLESS")) == 1

    ahead = service.export("portfolios")[-1]
    duties.fetch("alpaca", "history")
    assert (duties.backfill(), duties.backfill(), duties.scan()) == (True, False, False)
    assert (service.export("portfolios")[-1], service.cli("verify").code) == (ahead, 0)
    assert service.signals()[DAYS[0]]["revision"] == "1"


def test_a_follow_up_survives_the_removal_of_another_fund(lite, fake):
    receiver = fake(lambda _: "ok")
    lite.configure(webhooks=[target(receiver.url, send="briefing")])
    lite.set_time(f"{DAYS[0]} 23:00")
    for symbol, last in {"GONE": DAYS[1], "KEPT": DAYS[1], "LATE": DAYS[0]}.items():
        lite.scanned(CALM[CALM.timestamp < last], symbol)
    lite.tick()
    lite.run("remove", "GONE")
    lite.load(CALM[on(CALM, DAYS[0])], "LATE")
    lite.tick()
    assert [event["data"]["complete"] for event in events(receiver)] == [False, True]


def test_a_briefing_is_not_complete_while_a_portfolio_has_no_signal(service):
    service.set_time(f"{DAYS[0]} 23:00")
    service.tick()
    client, url = service.serve(), f"/api/v1/briefings/XNYS/{DAYS[0]}"
    assert client.get(url).json()["complete"]
    service.sql(f"DELETE FROM portfolio_signals WHERE date = '{DAYS[0]}'")
    assert not client.get(url).json()["complete"]


def test_a_portfolio_that_is_sold_out_holds_up_no_briefing_during_a_backfill(service):
    service.configure(webhooks=[target(service.receiver.url, send="briefing")])
    service.run("portfolio", "set", "Core", "AAA=0", "--since", "2025-10-10")
    service.set_time(f"{DAYS[0]} 23:00")
    # As when its limit was edited, and the backfill has yet to get to that.
    service.sql("UPDATE portfolios SET assess_from = '2025-10-20'")
    duties = Duties(service.context)
    duties.fetch("alpaca")
    for duty in (duties.scan_closes, duties.brief, duties.deliver):
        duty()
    assert [event["data"]["date"] for event in events(service.receiver)][-1:] == [DAYS[0]]


def test_a_portfolio_of_a_long_retired_fund_holds_up_no_briefing_during_a_backfill(service):
    service.configure(webhooks=[target(service.receiver.url, send="briefing")])
    service.run("retire", "AAA")
    service.vendor.answer = vendors.alpaca(CALM)
    evening(service, DAYS[1])
    service.run("portfolio", "set", "Old", "AAA=10")
    service.tick()
    service.sql("UPDATE instruments SET scanned_with = 'an older method' WHERE symbol = 'AAA'")
    service.set_time(f"{DAYS[2]} 23:00")
    duties = Duties(service.context)
    duties.fetch("alpaca")
    for duty in (duties.scan_closes, duties.brief, duties.deliver):
        duty()
    assert [event["data"]["date"] for event in events(service.receiver)][-1:] == [DAYS[2]]


@pytest.mark.parametrize("count", [1, 3])
def test_a_few_failing_funds_are_no_outage_when_the_network_comes_back(lite, count):
    history = vendors.yahoo(CALM)

    def without_network(*_, **__):
        raise OSError

    def fails_for_the_first_asked(symbol, **options):
        if len(failing) < count:
            failing.add(symbol)
        if symbol in failing:
            raise Transient("Yahoo answered HTTP 503.")
        return history(symbol, **options)

    failing = set()
    lite.configure(provider_attempts=1)
    lite.set_time(f"{EVE} 23:00")
    for symbol in FUNDS:
        lite.watch(symbol, "yahoo")
    lite.tick(yahoo_history=history)
    lite.set_time(f"{DAYS[1]} 12:00")
    lite.tick(yahoo_history=without_network)
    lite.advance(minutes=6)
    lite.tick(yahoo_history=fails_for_the_first_asked)
    assert "is not delivering" not in lite.run("export", "alerts")
    assert all(DAYS[0] in lite.signals(symbol) for symbol in {*FUNDS} - failing)


@pytest.mark.parametrize("repeats", ["the last price", "the last day"])
@pytest.mark.parametrize("factor", [0.92, 0.87])
def test_a_crash_that_a_stale_feed_hid_is_sent_once_the_true_bars_come(service, repeats, factor):
    stale, eve = CALM.copy(), CALM[on(CALM, EVE)]
    stale.loc[on(CALM, DAYS[0]), PRICES] = (
        eve.close.iloc[-1] if repeats == "the last price" else eve[PRICES].to_numpy()
    )
    service.vendor.answer = vendors.alpaca(stale)
    evening(service, DAYS[0])
    service.vendor.answer = vendors.alpaca(rescaled(CALM, DAYS[0], factor))
    evening(service, DAYS[1])
    assert {("alert.raised", "AAA"), ("alert.raised", "portfolio:Core")} <= set(heard(service))
    assert "rescaling" not in service.run("actions", "list")


def test_no_reply_on_a_day_that_the_fallback_filled_does_not_use_up_the_networks_grace(service):
    def without_network(*_, **__):
        raise OSError

    service.run("set", *FUNDS, "--fallback", "yahoo")
    service.tick(yahoo_history=vendors.yahoo(CALM[CALM.timestamp < DAYS[0]]))
    service.vendor.answer = lambda _: DROP
    service.set_time(f"{DAYS[0]} 21:30")
    service.tick(yahoo_history=vendors.yahoo(CALM))
    assert DAYS[0] in service.signals()
    service.set_time(f"{DAYS[2]} 12:00")
    service.tick(yahoo_history=without_network)
    assert heard(service) == []


def test_an_unreachable_fallback_behind_the_folder_raises_its_outage(service):
    service.run("set", *FUNDS, "--provider", "folder", "--fallback", "alpaca")
    service.tick()
    service.vendor.answer = lambda _: DROP
    evening(service, DAYS[0])
    assert ("alert.raised", "alpaca") in heard(service)
