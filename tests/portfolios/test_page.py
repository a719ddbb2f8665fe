"""Making and editing a portfolio in headless Chromium."""

import pytest

from tests.portfolios.test_signals import AAA, BBB, SINCE, shown
from tests.web.test_browser import MARKUP, browser, visit  # noqa: F401 (fixtures)

pytestmark = pytest.mark.xdist_group("browser")


def test_the_effect_is_shown_before_holdings_are_saved(lite, visit):  # noqa: F811
    lite.scanned(AAA)
    lite.scanned(BBB, "BBB")
    page = visit(lite.serve())
    page.get_by_role("link", name="Portfolios").click()
    page.get_by_label("Name").fill("R&D fund")
    page.get_by_label("Symbol").fill("aaa")
    page.get_by_label("Amount").fill("100")
    page.get_by_label("Applies from").fill(SINCE)
    save, preview = (page.get_by_role("button", name=name) for name in ("Save", "Show the effect"))
    assert save.is_disabled()
    preview.click()
    page.get_by_text("On 1 day in 100 it loses over").wait_for()
    assert lite.export("portfolios") == []
    save.click()
    page.locator("#profits .main-svg").first.wait_for()
    assert page.locator("h1").inner_text() == "R&D fund"

    sheet = f'symbol,quantity,type\nAAA,50,ETF\nBBB,-20,ETF\n"{MARKUP}",1,Option\n'.encode()
    page.get_by_label("broker's export").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": sheet}
    )
    page.get_by_label("Limit on the value at risk").fill("1")
    preview.click()
    page.get_by_text("That is over the limit of 1.").wait_for()
    assert page.locator("#effect th").all_inner_texts()[1:3] == ["Now", "With these holdings"]
    assert "<img" in page.locator("#effect").inner_text()
    save.click()
    page.locator("#shares").get_by_role("link", name="BBB").wait_for()
    page.get_by_text("Scale every holding down").wait_for()

    page.get_by_role("button", name="Remove this holding").last.click()
    assert save.is_disabled()
    preview.click()
    with page.expect_navigation():
        save.click()
    assert len(shown(lite, "R&D fund")["holdings"]) == 1

    with page.expect_navigation():
        page.get_by_role("button", name="Undo the last change").click()
    assert len(shown(lite, "R&D fund")["holdings"]) == 2
    page.get_by_label("Ticker to trade").fill("BBB")
    page.get_by_label("Shares (negative to sell)").fill("20")
    page.get_by_role("button", name="Try the trade").click()
    page.locator("#trade-effect").get_by_text("With this trade").first.wait_for()
