"""The overview's first screen never looks calm about something that it does not know."""

import html
import re

import pytest

from app.portfolios.entering.editing import set_portfolio
from app.portfolios.entering.positions import from_pairs
from tests.support.floor import Floor
from tests.support.market import bars, rescaled

FIRST, DAY = "2025-09-22", "2025-11-14"


def cards(world, query=""):
    """The text of the three cards, by their ids."""
    page = world.serve().get(f"/{query}").text
    sections = re.findall(r'id="(happened|at-risk|to-do)">(.*?)</section>', page, re.DOTALL)
    return {
        name: " ".join(html.unescape(re.sub("<.*?>", " ", text)).split()) for name, text in sections
    }


def hold(world, name, *holdings, limit):
    world.run("portfolio", "set", name, *holdings, "--limit", limit, "--since", "2025-11-13")


@pytest.fixture
def calm(lite):
    lite.set_time(f"{DAY} 21:05")
    lite.scanned(bars(FIRST, DAY), gamma=8)
    return lite


def test_a_risk_that_leaves_out_a_holding_is_not_called_within_its_limit(calm):
    calm.scanned(bars("2025-11-13", DAY, symbol="NEW"), "NEW")
    hold(calm, "Core", "AAA=10", "NEW=10000", limit=5000)
    calm.run("alerts", "acknowledge", "--all")
    shown = cards(calm)
    assert "Core not known" in shown["at-risk"] and "Within" not in shown["at-risk"]
    assert "Check the risk of Core" in shown["to-do"]


def test_every_breach_of_a_risk_limit_is_counted_even_once_it_is_stale(calm):
    hold(calm, "Ample", "AAA=9000", limit=1e9)
    for number in range(4):
        hold(calm, f"P{number}", "AAA=1000", limit=100)
    assert "Ample" not in cards(calm)["at-risk"]
    calm.set_time("2025-11-17 21:10")
    shown = cards(calm)
    assert "Cut the risk of P0, P1, P2 and 1 more" in shown["to-do"]
    assert f"At the close of {DAY} it was over its risk limit of 100" in shown["at-risk"]


def test_a_suspected_split_names_the_possible_loss_until_it_is_answered(lite):
    lite.set_time(f"{DAY} 21:05")
    lite.scanned(rescaled(bars(FIRST, DAY), DAY, 0.5), gamma=8)
    lite.run("alerts", "acknowledge", "--all")
    assert "If it was no split, this is a loss of 50." in cards(lite)["to-do"]
    lite.run("actions", "split", "AAA", DAY, "2:1")
    lite.run("scan")
    assert "split" not in cards(lite)["to-do"]


def test_a_fall_in_progress_leads_with_its_size(lite, fake):
    floor = Floor(lite, fake)
    for _ in range(2):
        floor.minute(-0.07, 0)
    assert re.match("What happened During trading.*AAA is down 7.0%", cards(lite)["happened"])


def test_a_tag_filter_says_what_it_hides(calm):
    calm.run("set", "AAA", "--add-tag", "us")
    assert "leaves out portfolios" in cards(calm, "?tag=us")["to-do"]


def test_a_portfolio_whose_signals_have_stopped_is_to_be_checked(calm):
    hold(calm, "Core", "AAA=10", limit=1e9)
    calm.run("retire", "AAA")
    calm.set_time("2025-11-17 21:10")
    assert "Core" not in cards(calm)["to-do"]
    calm.set_time("2025-11-18 12:00")
    assert "Check the risk of Core" in cards(calm)["to-do"]
    calm.run("portfolio", "set", "Core", "AAA=0")
    assert "Core" not in cards(calm)["to-do"]


def test_failing_quotes_and_unsent_messages_are_to_be_checked(lite, fake):
    floor = Floor(lite, fake)
    floor.minute(0, 0)
    assert "Check" not in cards(lite)["to-do"]
    floor.refusal, floor.receiver.answer = (lambda *_: (403, "")), lambda _: (500, "")
    lite.advance(minutes=10)
    floor.minute()
    assert "Check the quotes of AAA, BBB" in cards(lite)["to-do"]
    assert "Check the messages to" in cards(lite)["to-do"]


def test_a_portfolio_that_has_bought_again_is_not_known_until_it_is_assessed(calm):
    hold(calm, "Core", "AAA=10", limit=1000)
    calm.run("portfolio", "set", "Core", "AAA=0")
    set_portfolio(calm.context, "Core", from_pairs(["AAA=100000"]))
    assert "Core not known" in cards(calm)["at-risk"]
