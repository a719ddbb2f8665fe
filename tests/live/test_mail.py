"""Warnings by real mail, to two recipients of whom one may be refused."""

import email
import email.policy

import pytest
from aiosmtpd.controller import Controller

from tests.simulation.workers import replayable
from tests.support.floor import DAY, Floor
from tests.support.servers import free_port


class Mailboxes:
    def __init__(self):
        self.refused, self.texts = set(), {"ann": [], "bob": []}

    async def handle_DATA(self, _server, _session, envelope):
        name = envelope.rcpt_tos[0].partition("@")[0]
        if name in self.refused:
            return "451 Try again"
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.texts[name].append(mail.get_body().get_content())
        return "250 OK"


@pytest.fixture
def floor(lite, fake):
    floor, port = Floor(lite, fake, symbols=["F1", "F2", "F3", "F4"]), free_port()
    floor.mail = Mailboxes()
    server = Controller(floor.mail, hostname="127.0.0.1", port=port, server_hostname="localhost")
    server.start()
    to = "from=watch@example.com&to=ann@example.com,bob@example.com&format=text"
    floor.restart(webhooks=[{"name": "mail", "url": f"mailto://127.0.0.1:{port}?{to}"}])
    with replayable(lambda: lite.now):  # which starts no process for each mail
        yield floor
    server.stop()


def test_one_refused_recipient_does_not_stop_the_gathering_for_the_other(floor):
    floor.mail.refused = {"bob"}
    for fallen in (1, 2, 3, 4, 4, 4, 4):
        floor.minute(*[-0.03] * fallen, *[0] * (4 - fallen))
    assert [text.count(" is down ") for text in floor.mail.texts["ann"]] == [1, 3]


def test_a_retraction_follows_its_warning_and_is_told_beside_the_new_one(floor):
    floor.mail.refused = {"bob"}
    for _ in range(2):
        floor.minute(-0.515, -0.515, gap=-0.5)
    floor.world.run("actions", "split", "F1", DAY, "2:1")
    for minute in range(8):
        floor.mail.refused = {"bob"} if minute < 4 else set()
        floor.minute(-0.515, -0.515, gap=-0.5)
    for first, second in floor.mail.texts.values():
        assert "F1 is down 51.5%" in first
        assert second.index("F1 is withdrawn") < second.index("F1 is down 3.0%")
