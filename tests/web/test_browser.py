"""The dashboard in headless Chromium."""

import os
import shutil

import pytest

from tests.support.floor import Floor
from tests.support.market import as_csv, bars, with_slide
from tests.support.scenes import DAY, market_falls
from tests.support.servers import eventually
from tests.support.world import items

pytestmark = pytest.mark.xdist_group("browser")
MARKUP = "<img src=x onerror=alert(1)></script>"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = [os.environ.get("TEST_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH (or set TEST_CHROMIUM)")
    with playwright.sync_playwright() as driver:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield driver.chromium.launch(executable_path=program, args=[offline, "--disable-quic"])


@pytest.fixture
def visit(browser):
    """Opens a page on a server. Any console error fails the test, a blocked request included."""
    errors, pages = [], []

    def visit(client, **options):
        page = browser.new_page(base_url=str(client.base_url), **options)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.errors = errors
        pages.append(page)
        page.goto("/")
        return page

    yield visit
    for page in pages:
        page.close()
    assert errors == []


def upload(page, content):
    page.goto("/data")
    form = page.locator("#upload")
    form.get_by_label("Symbol").fill("aaa")
    form.get_by_label("File").set_input_files(
        {"name": "a.csv", "mimeType": "text/csv", "buffer": content}
    )
    form.get_by_role("button", name="Import").click()


@pytest.mark.parametrize("with_keys", [False, True])
def test_from_upload_to_acknowledged_alert(lite, visit, with_keys):
    lite.set_time("2025-11-14 23:00")
    key = with_keys and lite.run("keys", "create", "desk", "--scope", "write").strip()
    client = lite.serve(with_scheduler=True)
    page = visit(client)
    if key:
        client.headers["authorization"] = f"Bearer {key}"
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
    page.get_by_text("Nothing is watched yet").wait_for()
    frame = with_slide(bars("2025-09-02", "2025-11-14"), "2025-11-14").astype(object)
    frame.loc[3, "low"] = MARKUP
    upload(page, as_csv(frame))
    page.get_by_text(f"Line 5: low is not a number: '{MARKUP}'").wait_for()
    eventually(lambda: items(client, "/alerts", kind="downside", **{"from": "2025-11-14"}))

    page.goto("/")
    assert "1 large loss (AAA)" in page.locator(".briefing .headline").inner_text()
    assert "Out for Mon 17" in page.locator(".latest").inner_text()
    page.get_by_title("See 2025-11-14").click()
    page.wait_for_url("**/days/2025-11-14")
    assert page.locator("#path .bars .point").count() == 78
    page.goto("/alerts")
    page.get_by_label("Kind").select_option("downside")
    page.get_by_role("button", name="Filter").click()
    page.wait_for_url("**kind=downside**")
    page.get_by_role("link", name="Comments").first.click()
    page.wait_for_url("**/alerts/*")
    page.get_by_label("Comment").fill(MARKUP)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.locator("blockquote").inner_text() == MARKUP
    (alert,) = items(client, "/alerts", state="acknowledged")
    assert (alert["date"], alert["kind"]) == ("2025-11-14", "downside")
    assert ("by desk" in page.locator(".history").inner_text()) == with_keys


@pytest.mark.parametrize(("width", "scheme"), [(1280, "light"), (375, "dark")])
def test_every_page_fits_and_draws(lite, fill, visit, width, scheme):
    fill(lite).watch("EMPTY")
    page = visit(lite.serve(), viewport={"width": width, "height": 800}, color_scheme=scheme)
    charts = {
        "/instruments/AAA": 4,
        "/instruments/AAA/days/2025-11-14": 2,
        "/instruments/AAA/days/2025-10-02": 2,
    }
    plain = [
        "/",
        "/alerts",
        "/alerts/1",
        "/alerts?view=all",
        "/briefings/XNYS/latest",
        "/market",
        "/data",
        "/runs",
        "/deliveries",
        "/instruments/EMPTY",
    ]
    for path in [*charts, *plain]:
        assert page.goto(path).status == 200
        assert page.locator(".js-plotly-plot").count() == charts.get(path, 0)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path
    assert page.locator("html").get_attribute("data-theme") == scheme
    page.get_by_label("Switch between light and dark").click()
    assert page.locator("html").get_attribute("data-theme") != scheme
    page.goto("/docs")
    page.get_by_text("/api/v1/signals/latest").first.wait_for()


def test_lunch_leaves_no_hole(lite, visit):
    lite.load(bars("2025-11-14", name="XSHG"), calendar="XSHG")
    page = visit(lite.serve())
    page.goto("/instruments/AAA/days/2025-11-14")
    lefts = [bar.bounding_box()["x"] for bar in page.locator("#ranges .bars .point").all()]
    assert len(lefts) == 48
    assert lefts[24] - lefts[23] == pytest.approx(lefts[23] - lefts[22], abs=1)


def test_adding_an_instrument_and_being_refused(lite, visit):
    page = visit(lite.serve())
    upload(page, as_csv(bars("2025-11-14")[::6]))
    assert "30-minute bars" in page.get_by_role("alert").inner_text()
    assert "422" in page.errors.pop()
    form = page.locator("form[data-then]")
    form.get_by_role("textbox").fill("510050")
    form.get_by_label("Provider").select_option("folder")
    form.get_by_role("button").click()
    page.get_by_text("No bars yet. Wait for folder").wait_for()
    assert "XSHG" in page.inner_text("main")


def test_markup_in_a_symbol_stays_text_and_staleness_shows(lite, fill, visit):
    fill(lite).sql(f"UPDATE instruments SET symbol = '{MARKUP}' WHERE symbol = 'BBB'")
    lite.advance(days=5)
    page = visit(lite.serve())
    assert "None in force" in page.inner_text("main")
    for path in ("/", "/alerts", "/market"):
        page.goto(path)
        assert MARKUP in page.inner_text("main")
        assert page.locator("main img").count() == 0


def test_from_the_briefing_to_an_empty_inbox(lite, visit):
    market_falls(lite)
    client = lite.serve()
    page = visit(client)
    assert "A market-wide fall" in page.locator(".headline").inner_text()
    page.get_by_role("link", name="Full briefing of XNYS").click()
    assert "shared with 3 of 5 others" in page.locator(".shared").inner_text()
    page.get_by_role("link", name="Go to the inbox").click()
    entries, bulk = page.locator(".alerts li"), page.locator("#bulk")
    bulk.wait_for()
    assert entries.count() == 5

    page.get_by_label(f"Select F1 {DAY}").check()
    assert bulk.locator(".scope").inner_text() == "1 selected"
    bulk.get_by_label("Comment").fill("Hedged.")
    bulk.get_by_role("button", name="Resolve").click()
    page.get_by_text("All 4 entries").wait_for()
    page.get_by_label(f"Acknowledge F2 {DAY}").click()
    page.get_by_text("All 3 entries").wait_for()
    bulk.get_by_role("button", name="Acknowledge").click()
    page.get_by_text("The inbox is empty").wait_for()

    assert {alert["symbol"] for alert in items(client, "/alerts", state="resolved")} == {"F1"}
    assert {alert["historical"] for alert in items(client, "/alerts", state="open")} == {True}
    page.goto("/")
    assert "No alert is waiting" in page.locator("#inbox").inner_text()


def test_the_first_screen_says_what_happened_what_is_at_risk_and_what_to_do(lite, visit):
    market_falls(lite)
    lite.run("portfolio", "set", "Core", "F1=100", "--limit", 1, "--since", "2025-11-03")
    client = lite.serve()
    signal = client.get("/api/v1/portfolios/Core").json()["signal"]
    page = visit(client, viewport={"width": 1280, "height": 800})
    happened, at_risk, to_do = (page.locator(card) for card in ("#happened", "#at-risk", "#to-do"))
    assert f"Core lost {-signal['profit']:,.0f}" in happened.inner_text()
    assert f"Core {signal['var_99']:,.0f}" in at_risk.inner_text()
    assert to_do.get_by_role("link").first.inner_text() == "Cut the risk of Core"
    assert page.locator(".latest tbody tr").count() == 6
    assert page.locator(".latest tbody tr").last.bounding_box()["y"] < 800

    lite.advance(days=5)
    page.reload()
    assert "No forecast is in force on XNYS" in at_risk.inner_text()
    assert "Core not known" in at_risk.inner_text()
    assert "Check CALM, F1, F2 and 3 more" in to_do.inner_text()


def test_the_overview_sorts_and_filters_by_tag(lite, visit):
    market_falls(lite)
    lite.run("set", "F2", "--add-tag", "banks")
    page = visit(lite.serve())
    symbols = page.locator(".latest tbody .symbol")
    for first in (["F4"], ["CALM", "FLASH"]):  # the worst first, then the other way round
        with page.expect_navigation():
            page.get_by_role("link", name="Move").click()
        assert symbols.first.inner_text() in first
    with page.expect_navigation():
        page.get_by_role("link", name="banks").click()
    assert symbols.all_inner_texts() == ["F2"]
    assert page.locator(".latest .badge.normal").count() == 0


def test_an_instrument_is_set_up_without_a_terminal(lite, fill, visit):
    client = fill(lite).serve()
    page = visit(client)

    def press(name):
        with page.expect_navigation():
            page.get_by_role("button", name=name).click()

    page.goto("/instruments/AAA")
    settings, actions = page.locator("#settings"), page.locator("#actions")
    settings.get_by_label("Name").fill(MARKUP)
    settings.get_by_label("Tags").fill("Equity, us")
    settings.locator("[name=provider]").select_option("folder")
    settings.get_by_text("Parameters").click()
    settings.get_by_label("gamma").fill("3.5")
    press("Save")
    actions.get_by_label("First day").fill("2025-11-14")
    actions.get_by_label("Value").fill("2")
    press("Enter")
    assert [action["value"] for action in items(client, "/instruments/AAA/actions")] == [2]
    press("Remove the split")
    press("Retire")
    stored = client.get("/api/v1/instruments/AAA").json()
    assert (stored["name"], stored["tags"]) == (MARKUP, ["equity", "us"])
    assert (stored["provider"], stored["parameters"]["gamma"], stored["retired"]) == (
        "folder",
        3.5,
        True,
    )
    assert items(client, "/instruments/AAA/actions") == []
    assert MARKUP in page.inner_text("h1")


def test_a_watchlist_is_typed_or_uploaded(lite, visit):
    client = lite.serve()
    page = visit(client)
    page.goto("/data")
    form = page.locator("#watchlist")
    form.get_by_label("Symbols").fill("SPY, qqq ABC.ZZ")
    form.get_by_label("Tags for all").fill("us")
    form.get_by_text("Add all").click()
    page.get_by_text("Added 2, already watched 0, refused 1").wait_for()
    sheet = {
        "name": "list.csv",
        "mimeType": "text/csv",
        "buffer": b"Symbol,Name\nSPY,x\n510050,y\n",
    }
    form.get_by_label("Or a list").set_input_files(sheet)
    form.get_by_text("Add all").click()
    page.get_by_text("Added 1, already watched 1, refused 0").wait_for()
    assert [fund["symbol"] for fund in items(client, "/instruments", tag="us")] == [
        "510050",
        "QQQ",
        "SPY",
    ]


def test_today_follows_the_quotes_by_itself_and_never_looks_calm_when_blind(lite, fake, visit):
    floor = Floor(lite, fake)
    lite.run("portfolio", "set", "Core", "AAA=100", "BBB=100", "--no-fetch")
    floor.restart(live_seconds=1)
    floor.minute(0.001, 0)
    page = visit(lite.serve())
    page.get_by_role("link", name="Today").click()
    page.get_by_text("Everything is within its loss limit.").wait_for()
    for _ in range(2):
        floor.minute(-0.03, 0)
    page.get_by_text("Past the loss limit: AAA.").wait_for()
    assert "past limit, warned" in page.locator("tr.past_limit").inner_text()
    floor.refusal = lambda *_: (503, "")
    for _ in range(2):
        floor.minute()
    page.get_by_text("A fall would not be seen in Core, AAA, BBB.").wait_for()
    page.route("**/today", lambda route: route.fulfill(body="Bad gateway"))
    page.get_by_text("This page has lost its server").wait_for()
    page.unroute("**/today")
    page.get_by_text("This page has lost its server").wait_for(state="hidden")
