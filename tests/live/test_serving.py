"""`serve --live`, a user's own feed, and the routes of the day in progress."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.floor import DAY, Floor
from tests.support.servers import eventually
from tests.support.world import items


def quote(floor, move, seconds_ago=0, symbol="AAA"):
    time = floor.world.now - dt.timedelta(seconds=seconds_ago)
    return {"symbol": symbol, "time": time.isoformat(), "price": floor.last_close * (1 + move)}


def test_serve_live_polls_and_sends_a_warning(floor):
    floor.world.configure(live=False)
    floor.trade("AAA", -0.03)
    _, client = floor.world.spawn_server("--live")
    eventually(lambda: items(client, "/today", symbol="AAA")[0]["price"])
    floor.world.advance(minutes=1)
    floor.trade("AAA", -0.03)
    assert eventually(floor.heard) == [("alert.raised", "AAA")]
    metrics = client.get("/metrics").text
    assert 'rangewatch_today{status="past_limit"} 1.0' in metrics
    assert 'rangewatch_today_warned{level="1"} 1.0' in metrics
    assert "Traceback" not in floor.world.log


def test_posted_quotes_warn_once_whoever_takes_them(floors):
    clients = [floors.world.serve(), floors.world.serve()]
    body = [quote(floors, -0.03), quote(floors, -0.03, 60)]
    with ThreadPoolExecutor(4) as pool:
        replies = pool.map(lambda c: c.post("/api/v1/quotes", json=body).json(), clients * 2)
        assert sorted(reply["accepted"] for reply in replies) == [0, 0, 0, 2]
    assert [alert["symbol"] for alert in items(clients[0], "/alerts", kind="warning")] == ["AAA"]
    assert floors.world.sql(f"SELECT * FROM days WHERE date = '{DAY}'") == []


def test_each_quote_that_is_not_used_is_named_with_the_reason(floor):
    body = [
        quote(floor, 0, symbol="NONE"),
        quote(floor, -1),
        quote(floor, 0, 86_400),
        quote(floor, 0),
    ]
    reply = floor.world.serve().post("/api/v1/quotes", json=body).json()
    reasons = [ignored["reason"] for ignored in reply["ignored"]]
    assert (reply["accepted"], [ignored["position"] for ignored in reply["ignored"]]) == (
        1,
        [0, 1, 2],
    )
    assert all(map(str.__contains__, reasons, ["not watched", "no positive price", "not traded"]))


@pytest.mark.parametrize("fault", [{"time": "2025-11-10T15:40:00"}, {"price": "NaN"}, {"last": 1}])
def test_a_malformed_quote_refuses_the_whole_list(floor, fault):
    body = [quote(floor, 0, 5), quote(floor, 0) | fault]
    assert floor.world.serve().post("/api/v1/quotes", json=body).status_code == 422
    assert floor.world.sql("SELECT * FROM today_v1") == []


def test_a_server_that_is_not_live_refuses_quotes(floor):
    floor.world.configure(live=False)
    reply = floor.world.serve().post("/api/v1/quotes", json=[quote(floor, 0)])
    assert (reply.status_code, "serve --live" in reply.json()["detail"]) == (409, True)


def test_today_lists_open_markets_only_and_pages_them_gravest_first(floors):
    floors.world.watch("510050", calendar="XSHG")
    floors.minute(0.01, -0.03)
    client = floors.world.serve()
    first = client.get("/api/v1/today?limit=1").json()
    (second,) = items(client, "/today", cursor=first["next_cursor"])
    assert (first["items"][0]["symbol"], second["symbol"]) == ("BBB", "AAA")
    assert second["change"] == pytest.approx(0.01, abs=1e-5)
    floors.world.set_time(f"{DAY} 21:00")
    assert items(client, "/today") == []
    assert "XNYS opens on Tue 2025-11-11 at 09:30 New York" in floors.world.run("today")


def test_a_bad_first_print_does_not_stay_as_the_days_open(floor):
    client = floor.world.serve()
    for move, seconds_ago in ((0.2, 40), (0, 20), (0, 0)):
        client.post("/api/v1/quotes", json=[quote(floor, move, seconds_ago)])
    assert floor.today()["AAA"]["var_99_to_close"] < 0.04


def test_one_bad_print_that_comes_through_two_feeds_is_one_quote(floor):
    floor.minute(0, 0)
    floor.world.advance(seconds=30)
    floor.trade("AAA", -0.3)
    body = [quote(floor, 0) | {"price": floor.book["AAA"].price}]
    assert floor.world.serve().post("/api/v1/quotes", json=body).json()["accepted"] == 1
    floor.minute()
    assert floor.heard() == []


def test_a_posted_quote_keeps_the_close_that_the_exchange_has_restated(lite, fake):
    floor = Floor(lite, fake, "sina", ["510050"])
    floor.minute(-0.05, gap=-0.05, last_close=0.95 * floor.last_close)
    floor.world.advance(seconds=30)
    lite.serve().post("/api/v1/quotes", json=[quote(floor, -0.05, symbol="510050")])
    assert lite.sql("SELECT * FROM warnings_v1") == []


def test_a_crash_from_the_opening_price_does_not_erase_the_open(floor):
    moves = (9, 9.1, 9.1, 9, 7.8, 7.8)  # after a reverse split that nobody has reported
    body = [quote(floor, move, 100 - 10 * place) for place, move in enumerate(moves)]
    floor.world.serve().post("/api/v1/quotes", json=body)
    assert "down 12.0% from today's open" in floor.world.summaries(DAY)["warning"]
