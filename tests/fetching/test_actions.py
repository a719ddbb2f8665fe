"""Splits and distributions from vendors: late, failing, moved, withdrawn, and of other kinds."""

import pytest
from pytest import approx

from app.fetching.providers.base import ProviderError
from tests.support import vendors
from tests.support.market import bars, on, rescaled
from tests.support.world import items

EVE, DAY, NEXT = "2025-11-11", "2025-11-12", "2025-11-13"
CALM = bars("2025-10-01", NEXT)
PAID = rescaled(CALM, DAY, 0.95)
LAST_CLOSE = CALM.close[CALM.timestamp < DAY].iloc[-1]
PAYOUT = (DAY, "distribution", 0.05 * LAST_CLOSE)
SHANGHAI = bars("2025-09-15", NEXT, "XSHG")


class Vendor:
    """Alpaca or Yahoo, whose answers a test can change between ticks."""

    def __init__(self, world, fake, name):
        self.world, self.server = world, fake(None)
        world.configure(alpaca_url=self.server.url, alpaca_key_id="id", alpaca_secret_key="key")
        world.set_time(f"{EVE} 12:00")
        world.watch(provider=name, gamma=50)

    def tick(self, moment, frame, actions=(), answer=None):
        self.world.set_time(moment)
        usual = vendors.alpaca(frame, actions=actions)
        self.server.answer = lambda call: (
            answer if answer and call.path == vendors.ALPACA_ACTIONS else usual(call)
        )
        self.world.tick(
            yahoo_history=vendors.yahoo(
                frame[frame.timestamp < self.world.now],
                [action for action in actions if action[0] <= moment],
            )
        )


def stored(world, symbol="AAA"):
    rows = items(world.serve(), f"/instruments/{symbol}/actions")
    return [(action["date"], action["kind"], approx(action["value"])) for action in rows[::-1]]


def known_through(world):
    return items(world.serve(), "/instruments")[0]["actions_known_through"]


def test_after_a_failure_the_loss_says_so_and_the_vendor_is_soon_asked_again(world, fake):
    vendor = Vendor(world, fake, "alpaca")
    vendor.tick(f"{EVE} 22:00", PAID)
    vendor.tick(f"{DAY} 22:00", PAID, answer=(500, ""))
    assert ("not known yet" in world.summaries(DAY)["loss"], known_through(world)) == (True, EVE)
    vendor.tick(f"{DAY} 22:06", PAID, [PAYOUT])
    assert (world.summaries(DAY), known_through(world)) == ({}, DAY)
    world.run("verify")


def test_a_fall_is_a_loss_once_the_vendor_has_answered_that_there_was_no_split(lite, fake):
    vendor, halved = Vendor(lite, fake, "alpaca"), rescaled(CALM, DAY, 0.5)
    vendor.tick(f"{EVE} 22:00", halved)
    vendor.tick(f"{DAY} 22:00", halved, answer=(500, ""))
    assert list(lite.summaries(DAY)) == ["split"]
    vendor.tick(f"{DAY} 22:06", halved)
    assert sorted(lite.summaries(DAY)) == ["loss", "split"]
    assert lite.signals()[EVE]["revision"] == "1"


@pytest.mark.parametrize("name", ["alpaca", "yahoo"])
def test_a_late_action_is_found_and_a_moved_or_withdrawn_one_is_taken_back(world, fake, name):
    vendor = Vendor(world, fake, name)
    wrong = [("2025-10-28", "split", 3), ("2025-11-03", *PAYOUT[1:])]
    world.run("actions", "distribution", "AAA", "2025-11-04", 0.01)
    vendor.tick(f"{DAY} 22:00", PAID, wrong)
    assert ("loss" in world.summaries(DAY), "data" in world.summaries("2025-10-28")) == (True, True)
    vendor.tick(f"{NEXT} 22:00", PAID, [PAYOUT])
    assert stored(world) == [("2025-11-04", "distribution", 0.01), PAYOUT]
    assert world.summaries(DAY) == world.summaries("2025-10-28") == {}


@pytest.mark.parametrize("name", ["alpaca", "yahoo"])
def test_history_from_before_actions_were_kept_gets_them(lite, fake, name):
    split = ("2025-05-14", "split", 1.25)
    frame = rescaled(bars("2025-04-01", NEXT), split[0], 0.8)
    vendor = Vendor(lite, fake, name)
    lite.load(frame[frame.timestamp < DAY])
    vendor.tick(f"{EVE} 22:00", frame)
    lite.sql("UPDATE instruments SET actions_known_from = NULL, actions_known_through = NULL")
    assert "loss" in lite.summaries(split[0])
    vendor.tick(f"{DAY} 22:00", frame, [split])
    assert (stored(lite), lite.summaries(split[0])) == ([split], {})


@pytest.mark.parametrize(
    ("name", "entry", "factor"),
    [
        ("stock_dividends", {"symbol": "AAA", "ex_date": DAY, "rate": 0.25}, 0.8),
        (
            "unit_splits",
            {"old_symbol": "AAA", "effective_date": DAY, "old_rate": 1, "new_rate": 4},
            0.25,
        ),
        # Every symbol has the same bars, so a quarter of a new share is a fifth of the two.
        (
            "spin_offs",
            {
                "source_symbol": "AAA",
                "ex_date": DAY,
                "source_rate": 4,
                "new_symbol": "NEW",
                "new_rate": 1,
            },
            0.8,
        ),
    ],
)
def test_alpacas_other_kinds(lite, fake, name, entry, factor):
    vendor = Vendor(lite, fake, "alpaca")
    answer = {"corporate_actions": {name: [entry]}}
    vendor.tick(f"{DAY} 22:00", rescaled(CALM, DAY, factor), answer=answer)
    asked = next(call for call in vendor.server.calls if call.path == vendors.ALPACA_ACTIONS)
    assert name.removesuffix("s") in asked.query["types"].split(",")
    assert (lite.summaries(DAY), len(stored(lite))) == ({}, 1)
    assert abs(float(lite.signals()[DAY]["overnight_gap"])) < 0.02


def chinese(world, fake, provider, frame, sina):
    world.configure(tencent_url=fake(vendors.tencent(frame)).url, sina_url=fake(sina).url)
    world.set_time(f"{NEXT} 09:00")
    world.load(frame[frame.timestamp < EVE], "510500")
    world.run("set", "510500", "--provider", provider, "--gamma", 50)
    world.tick()


@pytest.mark.parametrize("provider", ["tencent", "sina"])
@pytest.mark.parametrize("dated", [EVE, DAY])
def test_sina_gives_a_conversion_and_its_cash_per_new_share(lite, fake, provider, dated):
    cash = 0.04 * SHANGHAI.close[on(SHANGHAI, EVE)].iloc[-1] / 1.14539
    frame = rescaled(SHANGHAI, DAY, 0.96 / 1.14539 if dated == DAY else 1 / 1.14539)
    totals = [("2015-04-15", 0.28, 0.1), (dated, 0.28 * 1.14539, 0.1 + cash * (dated == DAY))]
    chinese(lite, fake, provider, frame, vendors.sina(frame, totals))
    plain = SHANGHAI.groupby(SHANGHAI.timestamp.dt.date).close.last().pct_change().iloc[-2]
    assert float(lite.signals("510500")[DAY]["close_return"]) == approx(plain)
    assert lite.summaries(EVE, "510500") == lite.summaries(DAY, "510500") == {}


def test_tencents_bars_do_not_wait_for_a_sina_that_is_down(lite, fake):
    sina = fake(lambda _: (502, ""))
    lite.configure(tencent_url=fake(vendors.tencent(SHANGHAI)).url, sina_url=sina.url)
    lite.set_time(f"{NEXT} 09:00")
    for number in range(12):
        lite.watch(f"5100{number:02}", "tencent", "XSHG")
    lite.tick()
    assert len(lite.export("signals", "--from", NEXT)) == 12
    assert (len(sina.calls) < 8, lite.export("alerts")) == (True, [])


def test_a_former_providers_wrong_action_is_taken_back(lite, fake):
    vendor = Vendor(lite, fake, "alpaca")
    vendor.tick(f"{DAY} 22:00", CALM, [(DAY, "split", 3)])
    lite.run("set", "AAA", "--provider", "yahoo")
    vendor.tick(f"{NEXT} 22:00", CALM)
    assert (stored(lite), lite.summaries(DAY)) == ([], {})


@pytest.mark.parametrize(
    ("failure", "is_retried"), [(OSError("no answer"), True), (ProviderError("404"), False)]
)
def test_actions_for_an_imported_day_are_asked_for_hourly_while_the_vendor_is_down(
    lite, fake, failure, is_retried
):
    def failing(_symbol, **_):
        raise failure

    vendor = Vendor(lite, fake, "yahoo")
    vendor.tick(f"{EVE} 22:00", PAID)
    lite.set_time(f"{DAY} 22:00")
    lite.load(PAID[on(PAID, DAY)])
    lite.tick(yahoo_history=failing)
    vendor.tick(f"{DAY} 22:30", PAID, [PAYOUT])
    assert "loss" in lite.summaries(DAY)
    vendor.tick(f"{DAY} 23:01", PAID, [PAYOUT])
    assert (lite.summaries(DAY) == {}) == is_retried


def test_a_failed_request_for_actions_alone_does_not_end_an_outage(lite, fake):
    vendor = Vendor(lite, fake, "alpaca")
    lite.watch("BBB", "alpaca")
    vendor.tick(f"{EVE} 22:00", CALM)
    vendor.server.answer = lambda _: (503, "")
    lite.set_time(f"{DAY} 23:00")
    lite.tick()
    lite.load(CALM[on(CALM, DAY)])
    lite.cli("fetch", "AAA")
    assert lite.sql("SELECT state FROM alerts WHERE problem = 'outage'") == [("open",)]
