"""What is sent, and what is not."""

from itertools import product

from app.alerts.news import Circumstances, is_sent
from tests.notifications.test_webhooks import CALM, DAY, ROUGH, close_passes, events, target
from tests.support.market import on
from tests.support.vendors import in_turn
from tests.support.world import ROOT

MEANINGS = {
    "anything": lambda _: True,
    "raised": lambda case: case.event == "raised",
    "retracted": lambda case: case.event == "retracted",
    "revised": lambda case: case.event == "revised",
    "its amount has grown": lambda case: case.has_grown,
    "muted or retired": lambda case: case.muted,
    "last sent as raised": lambda case: case.last_told == "raised",
    "last sent as retracted": lambda case: case.last_told == "retracted",
    "in force": lambda case: case.in_force,
    "not the first scan": lambda case: not case.first_scan,
    "not from new settings": lambda case: case.cause != "settings",
    "from the day's own bars": lambda case: case.cause == "own",
    "from other days' bars": lambda case: case.cause == "other",
    "a recent loss": lambda case: case.is_recent_loss,
    "watched": lambda case: case.watched,
    "in place of a retraction that was sent": lambda case: case.replaces_sent,
}


def test_the_table_in_the_docs_is_the_rule():
    text = (ROOT / "docs/integration.md").read_text().partition("| The alert is |")[2]
    lines = text.partition("\n\n")[0].splitlines()[2:]
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]
    for values in product(
        ("raised", "retracted", "revised"),
        ("nothing", "raised", "retracted"),
        ("own", "other", "settings"),
        *[(False, True)] * 7,
    ):
        case = Circumstances(*values)
        answers = (
            answer
            for event, conditions, answer in rows
            if all(MEANINGS[word](case) for word in [event, *conditions.split(", ")])
        )
        assert is_sent(case) == (next(answers) != "no"), case


def sent_after(world, fake, *commands, day="2025-11-14"):
    """The downside alert of DAY has been sent. Returns what is sent next."""
    receiver = fake(in_turn("ok"))
    close_passes(world, target(receiver.url))
    world.tick()
    world.set_time(f"{day} 23:00")
    world.tick()
    receiver.calls.clear()
    for command in commands:
        command() if callable(command) else world.run(*command.split())
        world.context.calendars.refresh()
        world.tick()
    return [
        (event["type"], event["data"]["date"], event["data"]["summary"])
        for event in events(receiver)
    ]


def test_corrected_highs_and_lows_of_a_watched_day_are_news(lite, fake):
    wide = CALM[on(CALM, "2025-11-11")].copy()
    wide["high"] *= 1.02
    wide["low"] *= 0.98
    sent = sent_after(lite, fake, lambda: lite.load(wide))
    assert [message[:2] for message in sent] == [("alert.raised", "2025-11-11")]


def test_a_setting_that_lets_an_old_day_be_judged_sends_nothing(lite, fake):
    receiver = fake(in_turn("ok"))
    lite.configure(webhooks=[target(receiver.url, kinds=["downside", "loss"])])
    lite.set_time(f"{DAY} 12:00")
    lite.watch(provider="folder", gamma=4)
    ROUGH[~on(ROUGH, DAY) | (ROUGH.index % 4 > 0)].to_csv(lite.inbox / "AAA.csv", index=False)
    lite.tick()
    lite.set_time("2025-11-14 23:00")
    lite.tick()
    receiver.calls.clear()
    assert "downside" not in lite.summaries(DAY)
    lite.run("set", "AAA", "-p", "max_missing=0.4")
    lite.tick()
    assert ("downside" in lite.summaries(DAY), receiver.calls) == (True, [])


def test_gamma_changed_and_changed_back_sends_nothing_and_reopens_nothing(lite, fake):
    def is_retracted():
        assert ("downside", "retracted") in lite.alerts_on(DAY)

    sent = sent_after(
        lite,
        fake,
        f"alerts resolve --from {DAY} --to {DAY}",
        "set AAA --mute-until 2025-12-01 -p gamma=100 -p q=1e-300",
        is_retracted,
        "set AAA -p gamma=4 -p q=0.05",
    )
    assert (sent, {state for _, state in lite.alerts_on(DAY)}) == ([], {"resolved"})


def test_a_holiday_that_moves_a_signal_is_told(lite, fake):
    ((kind, day, summary),) = sent_after(lite, fake, "holidays add XNYS 2025-11-06", day=DAY)
    assert (kind, day, "Out for 2025-11-07" in summary) == ("alert.revised", DAY, True)
