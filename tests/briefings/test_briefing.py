import json

import pytest
from markupsafe import Markup

from app.briefings.sharing import DayMove, Market
from app.jobs.duties import Duties
from app.scans.verdict import Stretch
from tests.notifications.test_webhooks import events, target
from tests.support.market import bars, on
from tests.support.scenes import DAY, market_bars, market_falls
from tests.support.vendors import in_turn


def briefing(world, *arguments):
    return json.loads(world.run("briefing", "--json", *arguments))


def test_it_tells_the_market_from_the_fund_by_route_and_command(world):
    client = market_falls(world).serve()
    told = client.get("/api/v1/briefings/xnys/latest").json()
    assert told == client.get(f"/api/v1/briefings/XNYS/{DAY}").json() == briefing(world)
    assert (told["judged"], told["awaited"], told["effective_date"]) == (6, [], "2025-11-17")
    own, *shared = told["findings"]
    assert (own["symbol"], own["sharing"]["scope"]) == ("FLASH", "own")
    assert {finding["symbol"]: finding["sharing"]["text"] for finding in shared} == dict.fromkeys(
        ["F1", "F2", "F3", "F4"], "shared with 3 of 5 others"
    )
    assert {"F2", "F3", "F4"} <= {fund["symbol"] for fund in told["risk_rose"]}
    largest = max(float(row["var_99"]) for row in world.export("signals", "--from", DAY))
    assert told["most_at_risk"][0]["var_99"] == pytest.approx(largest)
    text = world.run("briefing", "XNYS", DAY)
    assert "A market-wide fall: 4 large losses." in text
    assert text.index("FLASH:") < text.index("Moved with the market")


def test_a_tag_narrows_the_findings_but_not_the_market(lite):
    market_falls(lite).run("set", "F2", "--add-tag", "banks")
    told = briefing(lite, "--tag", "banks")
    assert [(finding["symbol"], finding["sharing"]["others"]) for finding in told["findings"]] == [
        ("F2", 5)
    ]


def test_what_cannot_be_told_is_refused(lite):
    client = market_falls(lite).serve()
    for path, status, why in [
        ("XNYS/2025-11-15", 404, "no trading day"),
        ("XNYS/2025-11-17", 404, "has not closed"),
        ("XLON/latest", 404, "No instrument is on"),
        ("XNYS/latest?tag=none", 404, "has the tag"),
        ("MARS/latest", 422, "Unknown calendar"),
        ("XNYS/soon", 422, "date"),
    ]:
        reply = client.get(f"/api/v1/briefings/{path}")
        assert (reply.status_code, why in reply.text) == (status, True), path


def stretch(start, end, ratio=3.0):
    return Stretch(start=start, end=end, price_change=0, range_ratio=ratio)


@pytest.mark.parametrize(
    ("own", "others", "expected"),
    [
        (-3, [-1.5, -1.2, -2, 0.3], ("shared", 3)),  # none of them has an alert
        (-3, [-0.5, 0.2, -2, 0.3], ("own", 1)),
        (-3, [3, 2, 2, 3], ("own", 0)),
        (-12, [-1.5, -1.2, -2, -2], ("own", 0)),  # a weak market does not explain a collapse
        (-3, [None, None, -2, -2], ("shared", 2)),
        (-3, [-3, -3, -3], None),
    ],
)
def test_others_count_by_their_moves_in_their_own_volatility(own, others, expected):
    moves = [DayMove(own, own, ["loss"]), *(DayMove(move, move, []) for move in others)]
    sharing = Market(moves).sharing(0, "loss")
    assert (sharing and (sharing.scope, sharing.shared_with)) == expected


@pytest.mark.parametrize(("theirs", "scope"), [("14:00", "own"), ("10:05", "shared")])
def test_a_flash_is_shared_only_with_those_stirred_at_that_time(theirs, scope):
    flash = DayMove(-0.2, -0.2, ["downside"], stretch("10:00", "10:15"))
    others = [DayMove(-3, -3, ["loss"], stretch(theirs, "16:00"))] * 4
    assert Market([flash, *others]).sharing(0, "downside").scope == scope


def test_it_is_sent_once_when_complete_and_only_to_those_who_ask(world, fake):
    old, new = fake(in_turn("ok")), fake(in_turn("ok"))
    world.configure(webhooks=[target(old.url, "old"), target(new.url, "new", send="briefing")])
    market_falls(world, without=["F3"]).tick()
    assert (new.calls, briefing(world)["awaited"]) == ([], ["F3"])
    frame = market_bars()["F3"]
    world.load(frame[on(frame, DAY)], "F3")
    for _ in range(2):
        world.tick()
        world.advance(hours=2)
    (event,) = events(new)
    assert (event["type"], event["data"]["complete"], event["data"]["judged"]) == (
        "briefing",
        True,
        6,
    )
    assert {event["type"] for event in events(old)} == {"alert.raised"}


def test_it_is_sent_when_the_wait_is_over_without_what_is_muted_or_unwanted(lite, fake):
    receiver = fake(in_turn("ok"))
    lite.configure(webhooks=[target(receiver.url, send="briefing", symbols=["F1", "F2", "F3"])])
    market_falls(lite, without=["F3"]).run("set", "F1", "--mute-until", DAY)
    lite.advance(minutes=56)
    lite.tick()
    (told,) = (event["data"] for event in events(receiver))
    assert (told["awaited"], [finding["symbol"] for finding in told["findings"]]) == (
        ["F3"],
        ["F2"],
    )
    assert "Still awaited: F3." in told["summary"]
    assert "F3: No provider is set, and the bars end on 2025-11-13." in told["summary"]
    assert f"XNYS close of {DAY}" in lite.serve().get("/deliveries").text


def test_quiet_days_downtime_and_a_new_holiday(lite, fake):
    receiver = fake(in_turn("ok"))
    lite.configure(webhooks=[target(receiver.url, send="both", kinds=["split"])])
    lite.set_time("2025-11-10 21:05")
    lite.watch(provider="folder", gamma=50, short_event_rate=0)
    bars("2025-10-01", DAY).to_csv(lite.inbox / "AAA.csv", index=False)
    lite.tick()
    lite.set_time("2025-11-13 15:00")
    lite.run("worker", "--once")
    lite.run("holidays", "add", "XNYS", "2025-11-13")
    lite.context.calendars.refresh()
    lite.tick()
    told = [event["data"] for event in events(receiver)]
    assert [
        (briefing["date"][-2:], briefing["effective_date"][-2:], briefing["judged"])
        for briefing in told
    ] == [
        ("10", "11", 1),
        ("11", "12", 1),
        ("12", "13", 1),
        ("12", "14", 1),
    ]
    assert told[0]["headline"].startswith("A quiet close")


def test_after_downtime_it_waits_for_our_own_fetch_and_scan(lite, fake):
    lite.configure(webhooks=[target(fake(in_turn("ok")).url, send="briefing")])
    lite.set_time("2025-11-13 23:00")
    lite.watch(provider="simulated")
    lite.tick()
    lite.set_time("2025-11-15 12:00")
    duties = Duties(lite.context)
    assert not duties.brief()
    duties.fetch("simulated")
    assert not duties.brief()
    duties.scan()
    assert duties.brief()


def test_a_day_too_thin_to_judge_still_counts_for_its_loss(lite):
    frame = market_bars()["F4"]
    lite.set_time(f"{DAY} 23:00")
    lite.scanned(frame[~on(frame, DAY) | (frame.index % 3 > 0)])
    told, client = briefing(lite), lite.serve()
    assert (told["judged"], told["losses_only"], told["findings"][0]["kinds"]) == (0, 1, ["loss"])
    day = client.get("/api/v1/market", params={"kind": "loss", "limit": 1}).json()["items"][0]
    assert (day["date"], day["alerted"], day["judged"]) == (DAY, 1, 1)
    assert "Value at risk" in client.get(f"/instruments/AAA/days/{DAY}").text


@pytest.mark.parametrize("days_later", [0, 5])
def test_the_page_and_the_message_say_the_same(lite, days_later):
    market_falls(lite, without=["F3"]).advance(days=days_later)
    told = briefing(lite, "XNYS", DAY)
    page = Markup(lite.serve().get(f"/briefings/XNYS/{DAY}").text).striptags()
    stale = "Its forecasts were for 2025-11-17, which has closed."
    assert (stale in told["summary"], stale in page) == (told["stale"], bool(days_later))
    lines = [line.strip("- :") for line in told["summary"].splitlines()]
    # The rest are about one instrument each, which the page lays out in columns.
    prose = [
        line for line in lines if not line.startswith(("F1", "F2", "F3", "F4", "FLASH", "Most"))
    ]
    assert len(prose) > 8
    assert [line for line in prose if line not in page] == []


@pytest.mark.parametrize("own", [5.5, 2.8, 0.9])
def test_a_fund_that_moved_with_its_market_is_shared_whatever_stretch_stood_out(own):
    fund = DayMove(own, own, ["abnormal"], stretch("14:30", "14:35"))
    others = [DayMove(2.5, 2.5, ["abnormal"], stretch("09:30", "09:35"))] * 39
    assert Market([fund, *others]).sharing(0, "abnormal").text == "shared with 39 of 39 others"
