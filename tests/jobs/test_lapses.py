"""A target that takes only losses hears when one cannot be seen, and when it can again."""

import pytest

from app.jobs.duties import Duties
from tests.jobs import test_silences
from tests.jobs.test_silences import CALM, CRASH, DAYS, EVE, evening, heard
from tests.notifications.test_webhooks import events, target
from tests.support import vendors
from tests.support.market import PRICES, bars, on, rescaled
from tests.support.servers import DROP

service = test_silences.service


@pytest.mark.parametrize("only", [{}, {"symbols": ["portfolio:Core"]}])
@pytest.mark.parametrize(
    "answer",
    [(404, ""), (400, ""), (302, ""), (503, ""), {"bars": {}, "corporate_actions": {}}, DROP],
    ids=["404", "400", "302", "503", "empty", "no reply"],
)
def test_blindness_is_told_once_and_so_is_its_end(service, answer, only):
    service.configure(webhooks=[target(service.receiver.url, kinds=["loss"], **only)])
    service.vendor.answer = lambda _: answer
    for day in DAYS[:3]:
        evening(service, day)
        assert heard(service) in ([("watch.lapsed", None)], [("alert.raised", "alpaca")])
    service.vendor.answer = vendors.alpaca(CRASH)
    evening(service, DAYS[3])
    assert ("alert.raised", "portfolio:Core") in heard(service)
    assert heard(service).count(("watch.resumed", None)) == 1


def test_files_that_used_to_come_daily_and_stop_are_told_of(lite, fake):
    receiver, frame = fake(lambda _: "ok"), bars("2025-11-03", DAYS[-1])
    lite.configure(webhooks=[target(receiver.url, kinds=["loss"])])
    lite.set_time("2025-11-03 12:00")
    lite.watch()
    lite.set_time(f"{EVE} 23:00")
    lite.load(frame[frame.timestamp < DAYS[0]])
    for day, count in zip(DAYS[:3], (0, 1, 1), strict=True):
        evening(lite, day)
        assert len(events(receiver)) == count
    assert f"No bars have been imported since {EVE}" in events(receiver)[0]["data"]["summary"]


def test_a_new_fund_is_told_of_only_once_its_first_fetch_has_failed(service):
    service.watch("NEW", "alpaca")
    service.vendor.answer = vendors.alpaca(CALM)
    service.set_time(f"{DAYS[0]} 23:00")
    duties = Duties(service.context)
    duties.fetch("alpaca", "closes")
    for duty in (duties.scan_closes, duties.brief, duties.deliver):
        duty()
    assert heard(service) == []
    service.vendor.answer = lambda _: (404, "")
    service.tick()
    assert [event["data"]["symbols"] for event in events(service.receiver)] == [["NEW"]]


def test_a_close_that_is_never_scanned_is_told_of(service):
    duties = Duties(service.context)
    for hours in (24 * 3 + 3, 3):
        service.advance(hours=hours)
        for duty in (lambda: duties.fetch("alpaca"), duties.brief, duties.deliver):
            duty()
    assert heard(service) == [("watch.lapsed", None)]


def test_a_portfolio_that_is_sold_out_for_a_day_is_not_told_of_twice(service):
    only = {"kinds": ["loss"], "symbols": ["portfolio:Core"]}
    service.configure(webhooks=[target(service.receiver.url, **only)])
    service.vendor.answer = lambda _: (404, "")
    evening(service, DAYS[0])
    service.run("portfolio", "set", "Core", "AAA=0", "--since", DAYS[0])
    evening(service, DAYS[1])
    service.run("portfolio", "undo", "Core")
    evening(service, DAYS[2])
    assert heard(service).count(("watch.lapsed", None)) == 1


def test_a_target_that_is_added_during_an_outage_is_told(service, fake):
    service.vendor.answer, second = lambda _: (503, ""), fake(lambda _: "ok")
    evening(service, DAYS[0])
    first = target(service.receiver.url, kinds=["loss"])
    service.configure(webhooks=[first, target(second.url, name="second", kinds=["loss"])])
    evening(service, DAYS[1])
    assert [event["type"] for event in events(second)] == ["watch.lapsed"]
    assert heard(service) == [("alert.raised", "alpaca")]


def test_a_close_without_bars_that_was_slept_through_is_told_of(service):
    service.vendor.answer = vendors.alpaca(CALM[~on(CALM, DAYS[0])])
    evening(service, DAYS[1])
    told = [(event["type"], event["data"]["date"]) for event in events(service.receiver)]
    assert told == [("watch.lapsed", DAYS[0]), ("watch.resumed", DAYS[1])]


@pytest.mark.parametrize("command", ["set AAA BBB --provider none", "retire AAA BBB"])
def test_giving_up_on_a_fund_does_not_count_as_seeing_it_again(service, command):
    service.vendor.answer = lambda _: (404, "")
    evening(service, DAYS[0])
    service.run(*command.split())
    evening(service, DAYS[1])
    assert heard(service) == [("watch.lapsed", None)]


def test_an_outage_alert_also_speaks_for_a_portfolio_with_a_muted_holding(service):
    service.run("set", "AAA", "--mute-until", DAYS[2])
    service.vendor.answer = lambda _: (503, "")
    evening(service, DAYS[0])
    assert heard(service) == [("alert.raised", "alpaca")]


def test_a_portfolio_whose_funds_are_retired_is_told_of_once(service):
    service.configure(webhooks=[target(service.receiver.url, kinds=["loss"])])
    service.run("retire", *test_silences.FUNDS)
    for day in DAYS[:3]:
        evening(service, day)
    assert heard(service) == [("watch.lapsed", None)]
    event = events(service.receiver)[-1]
    assert event["data"]["symbols"] == ["portfolio:Core"]
    assert "retired" in event["data"]["summary"]


def standing_still(frame, since, until):
    """Every bar of those days repeats the close before them, with volume."""
    frame = frame.copy()
    last_close = frame.close[frame.timestamp < since].iloc[-1]
    frame.loc[frame.timestamp.between(since, until), PRICES] = last_close
    return frame


@pytest.mark.parametrize("only", [{}, {"symbols": ["portfolio:Core"]}])
def test_a_feed_that_is_frozen_at_the_last_close_is_told_of(service, only):
    service.configure(webhooks=[target(service.receiver.url, kinds=["loss"], **only)])
    service.vendor.answer = vendors.alpaca(standing_still(CALM, DAYS[0], DAYS[3]))
    for day in DAYS[:3]:
        evening(service, day)
        assert heard(service) == [("watch.lapsed", None)]
    assert "as from a frozen feed" in events(service.receiver)[0]["data"]["summary"]
    evening(service, DAYS[3])
    assert heard(service).count(("watch.resumed", None)) == 1


@pytest.mark.parametrize("mishap", ["a payout", "missing bars", "no bars at first"])
def test_a_lapse_goes_on_while_its_feed_stays_frozen(service, mishap):
    frozen, actions = standing_still(CALM, DAYS[0], "2026"), []
    if mishap == "a payout":
        actions = [(DAYS[1], "distribution", 0.3)]
    elif mishap == "missing bars":
        frozen = frozen.drop(frozen.index[on(frozen, DAYS[1])][::3])
    else:
        frozen = standing_still(CALM, DAYS[1], "2026")[~on(CALM, DAYS[0])]
    service.vendor.answer = vendors.alpaca(frozen, actions=actions)
    for day in DAYS[:3]:
        evening(service, day)
    assert heard(service) == [("watch.lapsed", None)]


@pytest.mark.parametrize("fund", ["cash-like", "thin", "at its upper limit"])
def test_a_fund_that_truly_has_one_price_for_a_day_is_no_lapse(lite, fake, fund):
    receiver, frame = fake(lambda _: "ok"), CALM.copy()
    if fund == "cash-like":
        frame[PRICES] = (100 * (CALM[PRICES] / CALM.close.iloc[0]) ** 0.02).round(3)
    elif fund == "thin":  # padded between its trades, of which that day has none
        trades = (frame.index % 60 == 0) & ~on(frame, DAYS[0])
        last_trades = frame.close.where(trades).ffill()
        frame = frame.assign(**dict.fromkeys(PRICES, last_trades), volume=100 * trades)
    frame = standing_still(frame, DAYS[0], DAYS[1])
    if fund == "at its upper limit":
        frame = rescaled(frame, DAYS[0], 1.1)
    lite.configure(webhooks=[target(receiver.url, kinds=["loss"])])
    lite.set_time(f"{EVE} 23:00")
    lite.watch(provider="yahoo")
    for day in (EVE, DAYS[0]):
        lite.set_time(f"{day} 23:30")
        lite.tick(yahoo_history=vendors.yahoo(frame))
    assert lite.signals()[DAYS[0]]["reason"] == "Every bar has the same price."
    assert events(receiver) == []
