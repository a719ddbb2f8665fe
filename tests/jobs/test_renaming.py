"""A change of ticker loses no split or payout, and delays no fetch."""

import pytest

from app.jobs.renaming import rename
from tests.jobs import test_silences
from tests.jobs.test_silences import CALM, DAYS, FUNDS, evening, heard
from tests.support import vendors
from tests.support.market import rescaled

service = test_silences.service


@pytest.mark.parametrize("is_fetched_first", [True, False])
def test_a_rename_keeps_a_split_that_is_listed_under_the_old_ticker(service, is_fetched_first):
    serve = vendors.alpaca(rescaled(CALM, DAYS[0], 0.5), actions=[(DAYS[0], "split", 2)])

    def answer(call):
        reply = serve(call)
        for entries in reply.get("corporate_actions", {}).values():
            entries[:] = [entry for entry in entries if entry["symbol"] != "NEW"]
            # Once the old ticker has been asked about, it is forgotten.
            if is_fetched_first and "NEW" in call.query["symbols"]:
                entries[:] = [entry for entry in entries if entry["symbol"] != "AAA"]
        return reply

    service.vendor.answer = answer
    if is_fetched_first:
        evening(service, DAYS[0])
    service.set_time(f"{DAYS[1]} 12:00")
    service.run("rename", "AAA", "NEW")
    evening(service, DAYS[1])
    assert (heard(service), "2:1" in service.run("actions", "list", "NEW")) == ([], True)


@pytest.mark.parametrize("is_listed", ["before the rename", "after it", "all along"])
def test_a_rename_on_the_eve_of_a_split_keeps_it(service, is_listed):
    halved = rescaled(CALM, DAYS[1], 0.5)

    def lists_it_under_the_old_ticker(call):
        reply = vendors.alpaca(halved, actions=[(DAYS[1], "split", 2)])(call)
        for entries in reply.get("corporate_actions", {}).values():
            entries[:] = [entry for entry in entries if entry["symbol"] != "NEW"]
        return reply

    for symbol in FUNDS[1:]:  # they share its bars
        service.run("actions", "split", symbol, DAYS[1], 2)
    answers = {True: lists_it_under_the_old_ticker, False: vendors.alpaca(halved)}
    service.vendor.answer = answers[is_listed != "after it"]
    evening(service, DAYS[0])
    service.run("rename", "AAA", "NEW")
    service.vendor.answer = answers[is_listed != "before the rename"]
    evening(service, DAYS[1])
    assert (heard(service), "2:1" in service.run("actions", "list", "NEW")) == ([], True)


@pytest.mark.parametrize("refusal", ["invalid symbol: AAA", "bad request"])
def test_a_former_ticker_that_is_refused_costs_no_fund_its_actions(service, refusal):
    serve = vendors.alpaca(rescaled(CALM, DAYS[0], 0.5), actions=[(DAYS[0], "split", 2)])
    service.vendor.answer = lambda call: (
        (400, {"message": refusal}) if "AAA" in call.query["symbols"] else serve(call)
    )
    service.run("rename", "AAA", "NEW")
    evening(service, DAYS[0])
    assert (heard(service), service.run("actions", "list").count("2:1")) == ([], len(FUNDS))
    assert ("former ticker" in service.cli("status").out) == (refusal == "bad request")


def test_an_action_first_reported_on_the_day_of_a_rename_can_be_withdrawn(service):
    service.set_time(f"{DAYS[0]} 12:00")
    service.run("rename", "AAA", "NEW")
    for day, actions in ((DAYS[0], [(DAYS[0], "split", 3)]), (DAYS[1], [])):
        service.vendor.answer = vendors.alpaca(CALM, actions=actions)
        evening(service, day)
        assert ("3:1" in service.run("actions", "list", "NEW")) == bool(actions)


def test_a_dividend_under_both_tickers_counts_once_even_if_its_amounts_differ(service):
    def answer(call):
        reply = vendors.alpaca(CALM, actions=[(DAYS[1], "distribution", 0.5)])(call)
        for entry in reply.get("corporate_actions", {}).get("cash_dividends", []):
            entry["rate"] = 0.51 if entry["symbol"] == "NEW" else 0.5
        return reply

    service.vendor.answer = answer
    service.run("rename", "AAA", "NEW")
    evening(service, DAYS[1])
    assert "0.51" in service.run("actions", "list", "NEW")


def test_a_split_under_the_former_ticker_stays_once_that_ticker_is_refused(service):
    halved = rescaled(CALM, DAYS[0], 0.5)
    service.set_time(f"{DAYS[0]} 12:00")
    service.run("rename", "AAA", "NEW")
    service.vendor.answer = vendors.alpaca(halved, actions=[(DAYS[0], "split", 2)])
    evening(service, DAYS[0])
    service.vendor.answer = vendors.alpaca(halved, invalid=["AAA"])
    evening(service, DAYS[1])
    assert "2:1" in service.run("actions", "list", "NEW")


def test_a_second_rename_counts_although_an_action_is_announced(service):
    service.vendor.answer = vendors.alpaca(CALM, actions=[(DAYS[3], "distribution", 0.1)])
    evening(service, DAYS[0])
    service.run("rename", "AAA", "MID")
    evening(service, DAYS[1])
    service.run("rename", "MID", "NEW")
    assert service.sql("SELECT former_symbol FROM instruments WHERE symbol = 'NEW'") == [("MID",)]


def test_a_ticker_that_another_fund_takes_over_brings_no_later_split(service):
    serve = vendors.alpaca(CALM, actions=[(DAYS[1], "split", 2)])

    def lists_it_for_aaa_only(call):
        reply = serve(call)
        for entries in reply.get("corporate_actions", {}).values():
            entries[:] = [entry for entry in entries if entry["symbol"] == "AAA"]
        return reply

    service.vendor.answer = lists_it_for_aaa_only
    service.run("rename", "AAA", "NEW")
    service.run("rename", "CCC", "AAA")
    evening(service, DAYS[1])
    has_it = ["2:1" in service.run("actions", "list", symbol) for symbol in ("AAA", "NEW")]
    assert has_it == [True, False]


def test_a_rename_during_a_fetch_is_fetched_again_at_once(service):
    def answer(call):
        if "AAA" in call.query["symbols"] and not service.sql(
            "SELECT 1 FROM instruments WHERE symbol = 'NEW'"
        ):
            rename(service.context, "AAA", "NEW")
        return vendors.alpaca(CALM, invalid=["AAA"])(call)

    service.vendor.answer = answer
    service.set_time(f"{DAYS[0]} 23:00")
    service.tick()
    service.tick()
    assert service.signals("NEW")[DAYS[0]]["revision"] == "1"
    assert service.signals("NEW")[DAYS[0]]["close_return"]


def test_a_mistyped_rename_that_is_corrected_keeps_the_true_former_ticker(service):
    service.run("rename", "AAA", "NWE")
    service.run("rename", "NWE", "NEW")
    assert service.sql("SELECT former_symbol FROM instruments WHERE symbol = 'NEW'") == [("AAA",)]
