"""When quotes stop, the page says so and targets hear of it once."""

import datetime as dt

import pytest

from tests.support.floor import DAY, target
from tests.support.servers import DROP

BOTH = ["AAA", "BBB"]


@pytest.mark.parametrize("reply", [(503, ""), (404, ""), (403, ""), DROP, "{}", "<html>"])
def test_quotes_that_stop_are_told_of_once_and_so_is_their_return(floor, reply):
    floor.minute(0, 0)
    floor.refusal = lambda *_: reply
    for _ in range(2):
        floor.minute(0, 0)
    row = floor.today()["AAA"]
    assert (row["status"], row["var_99_to_close"], floor.heard()) == ("blind", None, [])
    for _ in range(13):
        floor.minute(0, 0)
    assert floor.heard() == [("watch.lapsed", BOTH)]
    floor.refusal = None
    floor.world.advance(minutes=30)
    floor.minute(0, 0)
    assert floor.heard() == [("watch.lapsed", BOTH), ("watch.resumed", BOTH)]


def test_a_feed_that_repeats_an_old_trade_lapses(floors):
    floors.minute(0, 0)
    floors.world.advance(minutes=35)
    floors.minute(None, 0)
    assert floors.heard() == [("watch.lapsed", ["AAA"])]


def test_a_fund_without_a_forecast_is_told_of_once_and_not_each_day(floor):
    floor.world.watch("NEW")
    for day in (DAY, "2025-11-11"):
        for time in ("15:45", "16:00"):
            floor.world.set_time(f"{day} {time}")
            floor.minute(0, 0)
    assert floor.heard() == [("watch.lapsed", ["NEW"])]
    assert "no forecast" in floor.today()["NEW"]["note"]


def test_quotes_that_come_and_go_all_day_are_told_of_three_times_at_most(floor):
    for is_down in (True, False) * 4:
        floor.refusal = lambda *_, is_down=is_down: is_down and (503, "")
        for _ in range(2):
            floor.world.advance(minutes=10)
            floor.minute(0, 0)
    assert [event for event, _ in floor.heard()] == [
        "watch.lapsed",
        "watch.resumed",
        "watch.lapsed",
    ]


def test_a_target_hears_only_of_lapses_in_what_it_would_be_warned_of(floor, fake):
    losses, others = fake(lambda _: "ok"), target(floor.receiver.url, symbols=["BBB"])
    floor.restart(webhooks=[others, target(losses.url, name="losses", kinds=["loss"])])
    floor.refusal = lambda *_: (503, "")
    for _ in range(2):
        floor.minute()
        floor.world.advance(minutes=10)
    assert (floor.heard(), losses.calls) == ([("watch.lapsed", ["BBB"])], [])


def test_a_feed_that_is_twenty_minutes_late_is_waited_for_at_the_open(floor):
    floor.world.set_time(floor.opens)
    for _ in range(12):
        floor.world.advance(minutes=1)
        floor.minute(0, 0, time=floor.world.now - dt.timedelta(minutes=20))
    assert (floor.heard(), floor.today()["AAA"]["status"]) == ([], "within_limit")


def test_a_watch_that_has_stopped_does_not_look_calm(floor):
    floor.minute(0, 0)
    floor.world.advance(minutes=4)
    assert {row["status"] for row in floor.today().values()} == {"blind"}
