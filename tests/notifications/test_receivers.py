"""Email and chat through Apprise, and receivers that are slow, busy or gone."""

import email
import email.policy
import json
import socket
import threading
import time
from itertools import pairwise

import pytest
from aiosmtpd.controller import Controller
from requests.adapters import HTTPAdapter

from app.notifications.apprise_pieces import pieces_of, send_piece
from app.notifications.messages import Message
from app.notifications.outbox import enqueue_for
from tests.notifications.test_webhooks import CALM, DAY, close_passes, target
from tests.support.market import on
from tests.support.servers import eventually, free_port
from tests.support.vendors import in_turn
from tests.support.world import items

BOTH = ["loss", "downside"]  # two events


@pytest.fixture
def mailbox():
    class Mailbox(list):
        async def handle_DATA(self, _server, _session, envelope):
            if envelope.rcpt_tos == ["gone@example.com"] or b"forbidden" in envelope.content:
                return "550 No such user"
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    box = Mailbox()
    box.port = free_port()
    server = Controller(box, hostname="127.0.0.1", port=box.port, server_hostname="localhost")
    server.start()
    yield box
    server.stop()


def states(world):
    return [state for (state,) in world.sql("SELECT state FROM webhook_deliveries ORDER BY id")]


def test_email_gets_alerts_and_the_briefing(lite, mailbox):
    url = f"mailto://127.0.0.1:{mailbox.port}?from=watch@example.com&to=desk@example.com"
    close_passes(lite, {"name": "mail", "url": url, "send": "both", "kinds": ["loss"]})
    lite.tick()
    subjects = {message["subject"]: message for message in mailbox}
    assert {f"AAA loss alert, {DAY}", f"XNYS close of {DAY}"} <= subjects.keys()
    assert "Most at risk" in subjects[f"XNYS close of {DAY}"].get_body().get_content()
    assert set(states(lite)) == {"delivered"}


def test_apprise_heeds_a_refusal_and_shows_no_credential(lite, fake, capfd):
    receiver = fake(in_turn((429, "", {"Retry-After": "600"}), "ok"))
    url = receiver.url.replace("http://", "json://bot:hunter2@") + "/hunter2"
    close_passes(lite, {"name": "chat", "url": url, "kinds": BOTH})
    for seconds, calls in [(0, 1), (599, 1), (1, 3)]:
        lite.advance(seconds=seconds)
        lite.tick()
        assert len(receiver.calls) == calls
    assert json.loads(receiver.calls[-1].body)["title"] == f"AAA loss alert, {DAY}"
    client = lite.serve()
    shown = client.get("/api/v1/deliveries").text + client.get("/deliveries").text
    assert "HTTP 429" in shown
    assert "hunter2" not in shown + "".join(capfd.readouterr())


@pytest.mark.parametrize(
    ("url", "is_valid"),
    [
        ("tgram://123456789:hunter2_abcdefg/12345", True),
        ("feishu://hunter2", True),
        ("dingtalk://hunter2token", True),
        ("workflows://example.com/hunter2/signature", True),
        ("tgram://hunter2", False),
        ("nosuch://hunter2", False),
    ],
)
def test_an_apprise_url_is_checked_at_the_start(lite, url, is_valid):
    lite.configure(webhooks=[{"name": "chat", "url": url}])
    result = lite.cli("list")
    assert (result.code == 0, "hunter2" in result.err) == (is_valid, False)


@pytest.mark.parametrize(("headers", "wait"), [({"Retry-After": "120"}, 120), ({}, 5)])
def test_too_many_requests_pauses_the_whole_target(world, fake, headers, wait):
    receiver = fake(in_turn((429, "", headers), "ok"))
    close_passes(world, target(receiver.url, kinds=BOTH))
    for seconds, calls in [(0, 1), (wait - 1, 1), (1, 3)]:
        world.advance(seconds=seconds)
        world.tick()
        assert len(receiver.calls) == calls


def test_a_target_that_is_gone_is_left_alone_until_the_operator_retries(world, fake):
    receiver = fake(in_turn((410, ""), "ok"))
    close_passes(world, target(receiver.url, kinds=[*BOTH, "data"]), provider="folder")
    world.tick()
    world.sql(
        "INSERT INTO webhook_events (event_id, type, symbol, kind, payload, created_at, routed) "
        "SELECT 'later', type, symbol, kind, payload, created_at, false FROM webhook_events LIMIT 1"
    )
    world.advance(minutes=30)
    world.tick()
    assert (len(receiver.calls), states(world)) == (1, ["failed"] * 3)
    assert "410 Gone" in items(world.serve(), "/deliveries")[0]["attempts"][0]["error"]
    world.run("webhooks", "retry")
    world.tick()
    assert states(world) == ["delivered"] * 3


def test_slack_gets_one_message_a_second(lite, fake):
    times = []
    receiver = fake(lambda _: times.append(time.monotonic()) or "ok")
    close_passes(lite, {"name": "slack", "url": receiver.url, "format": "slack", "kinds": BOTH})
    lite.tick()
    assert [later - earlier >= 1 for earlier, later in pairwise(times)] == [True]


@pytest.mark.parametrize("scheme", ["http", "json"])
def test_a_timeout_hangs_up_and_leaves_no_thread(lite, scheme):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{scheme}://127.0.0.1:{silent.getsockname()[1]}"
        lite.configure(webhooks=[target(url)], webhook_timeout_seconds=0.5)
        threads = set(threading.enumerate())
        assert "no answer within 0.5 s" in lite.cli("webhooks", "test", "desk").err
        assert set(threading.enumerate()) <= threads
        silent.settimeout(10)
        with silent.accept()[0] as connection:
            connection.settimeout(1)  # reading ends only if the sender has hung up
            assert connection.makefile("rb").read().startswith(b"POST")


def test_a_hanging_target_delays_no_later_event_for_another(lite, fake):
    released = threading.Event()
    hanging, quick = fake(lambda _: released.wait(100) and "ok"), fake(in_turn("ok"))
    lite.configure(webhook_timeout_seconds=200)
    close_passes(lite, target(hanging.url, "hanging"), target(quick.url, send="both"))
    lite.serve(with_scheduler=True)
    eventually(lambda: hanging.calls and any(b"alert.raised" in call.body for call in quick.calls))
    lite.set_time("2025-11-06 21:01")
    eventually(lambda: any(b"close of 2025-11-06" in call.body for call in quick.calls), 90)
    assert len(hanging.calls) == 1
    released.set()


def test_a_refused_recipient_costs_the_other_neither_copies_nor_news(lite, mailbox):
    to = "from=watch@example.com&to=gone@example.com,desk@example.com"
    close_passes(
        lite, {"name": "mail", "url": f"mailto://127.0.0.1:{mailbox.port}?{to}", "kinds": ["loss"]}
    )
    lite.tick()
    lite.load(CALM[on(CALM, DAY)])
    for _ in range(2):
        lite.advance(minutes=1)
        lite.tick()
    assert [message["subject"][:9] for message in mailbox] == ["AAA loss ", "Retracted"]
    assert states(lite) == ["pending"] * 2


def test_each_part_has_its_own_deadline_and_is_sent_once(lite, fake):
    def answer(_call):
        time.sleep(0.8)
        return (500, "") if len(receiver.calls) == 4 else "ok"

    receiver = fake(answer)
    lite.configure(
        webhooks=[{"name": "chat", "url": receiver.url.replace("http", "json")}],
        webhook_timeout_seconds=2,
    )
    with lite.context.database.write() as connection:
        text = "\n".join(f"line {number}" for number in range(14_000))
        enqueue_for(
            connection, lite.context.settings.webhooks[0], "briefing", {"summary": text}, lite.now
        )
    for _ in range(2):
        lite.tick()
        lite.advance(minutes=1)
    parts = [json.loads(call.body)["message"] for call in receiver.calls]
    del parts[3]
    assert (len(parts), " ".join(parts).split(), states(lite)) == (5, text.split(), ["delivered"])


@pytest.mark.parametrize(
    ("reply", "said"),
    [
        ({"errcode": 310000, "errmsg": "hunter2"}, "refused with errcode 310000"),
        ({"errcode": 0}, "answered HTTP 200"),
    ],
)
def test_a_refusal_that_comes_as_200_is_one(lite, fake, reply, said):
    lite.configure(
        webhooks=[{"name": "chat", "url": fake(lambda _: reply).url.replace("http", "json")}]
    )
    result = lite.cli("webhooks", "test", "chat")
    assert (said in result.err, "hunter2" in result.err, result.code) == (
        True,
        False,
        "refused" in said,
    )


@pytest.fixture
def service(fake, monkeypatch):
    """Sends in this process, with every address turned into a local server's."""
    receiver, plain_send = fake(None), HTTPAdapter.send

    def send(adapter, request, **options):
        request.url = receiver.url
        return plain_send(adapter, request, **options)

    def notify(url, reply, text="Text"):
        receiver.answer, message = lambda _: reply, Message("Title", text)
        return [
            send_piece(url, message, piece) for piece in pieces_of(url, message)
        ], receiver.calls

    monkeypatch.setattr(HTTPAdapter, "send", send)
    return notify


@pytest.mark.parametrize(
    ("url", "reply", "wait"),
    [
        ("dingtalk://token/13800000000/13800000001", {"errcode": 130101}, 600),
        ("dingtalk://token", {"status": 1111, "punish": "deny"}, 0),
        ("wecombot://key", {"errcode": 93000}, 0),
        ("feishu://token", {"code": 19021}, 0),
        (f"discord://{'1' * 24}/{'t' * 64}", (429, "", {"Retry-After": 3600}), 3600),
    ],
)
def test_each_services_way_to_refuse(service, url, reply, wait):
    (attempt,), calls = service(url, reply)
    assert (bool(attempt.error), attempt.retry_after, len(calls)) == (True, wait, 1)


def test_wecom_gets_no_part_of_over_2048_bytes(service):
    attempts, calls = service("wecombot://key", {"errcode": 0}, "风险 " * 900)
    parts = [json.loads(call.body)["text"]["content"] for call in calls]
    assert [attempt.error for attempt in attempts] == [None] * len(calls)
    assert (max(len(part.encode()) for part in parts) <= 2048, "".join(parts).count("风")) == (
        True,
        900,
    )


def test_teams_keeps_its_lines_apart(service):
    _, (call,) = service("workflows://example.com/flow/signature", "ok", "One\nTwo")
    assert rb"One\n\nTwo" in call.body


def test_a_mail_that_is_always_refused_holds_up_no_later_one_under_cron(lite, mailbox):
    url = f"mailto://127.0.0.1:{mailbox.port}?from=watch@example.com&to=desk@example.com"
    lite.configure(webhooks=[{"name": "mail", "url": url}])
    for day, text in [(1, "forbidden"), (2, "welcome")]:
        with lite.context.database.write() as connection:
            data = {"date": day, "summary": text}
            enqueue_for(connection, lite.context.settings.webhooks[0], "briefing", data, lite.now)
        lite.tick()
        lite.advance(days=1)
    assert states(lite) == ["pending", "delivered"]


def test_a_test_mail_has_a_subject(lite, mailbox):
    url = f"mailto://127.0.0.1:{mailbox.port}?from=watch@example.com&to=desk@example.com"
    lite.configure(webhooks=[{"name": "mail", "url": url}])
    lite.run("webhooks", "test", "mail")
    assert [mail["subject"] for mail in mailbox] == ["Rangewatch test"]
    assert "The targets are: mail." in lite.cli("webhooks", "test", "post").err


def test_status_names_a_target_whose_messages_do_not_get_through(lite, fake):
    receiver = fake(in_turn((500, ""), "ok"))
    close_passes(lite, target(receiver.url, name="desk"))
    lite.tick()
    assert "1 message to desk could not be sent" in lite.run("status")
    targets = lite.environment.pop("RANGEWATCH_WEBHOOKS")
    assert "`rangewatch webhooks discard desk`" in lite.run("status")
    lite.configure(webhooks=targets)
    lite.advance(minutes=1)
    lite.tick()
    assert "desk" not in lite.run("status")
