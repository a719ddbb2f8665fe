"""Warnings by real mail, to two recipients of whom one may be refused."""

import email
import email.policy

import pytest
from aiosmtpd.controller import Controller

from app.jobs.duties import Duties
from tests.simulation.workers import replayable
from tests.support.floor import DAY, Floor
from tests.support.servers import free_port


class Mailboxes:
    def __init__(self):
        self.refused, self.texts = set(), {"ann": [], "bob": []}

    async def handle_DATA(self, _server, _session, envelope):
        name = envelope.rcpt_tos[0].partition("@")[0]
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if name in self.refused or (name, mail["subject"][:2]) in self.refused:
            return "451 Try again"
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


def enter_a_split_while_bob_is_refused(floor, move):
    """Two funds are warned of, one's split is entered, and then Bob's mailbox comes back."""
    floor.mail.refused = {"bob"}
    for _ in range(2):
        floor.minute(move, move, gap=-0.5)
    floor.world.run("actions", "split", "F1", DAY, "2:1")
    for _ in range(6):
        floor.minute(move, move, gap=-0.5)
    floor.mail.refused = set()
    for _ in range(13):
        floor.world.advance(seconds=5)
        Duties(floor.world.context).deliver()


def test_one_refused_recipient_does_not_stop_the_gathering_for_the_other(floor):
    floor.mail.refused = {"bob"}
    for fallen in (1, 2, 3, 4, 4, 4, 4):
        floor.minute(*[-0.03] * fallen, *[0] * (4 - fallen))
    assert [text.count(" is down ") for text in floor.mail.texts["ann"]] == [1, 3]


def test_a_retraction_follows_its_warning_and_the_new_one_says_what_it_replaces(floor):
    floor.mail.refused = {"bob"}
    for _ in range(2):
        floor.minute(-0.515, -0.515, gap=-0.5)
    floor.world.run("actions", "split", "F1", DAY, "2:1")
    for minute in range(8):
        floor.mail.refused = {"bob"} if minute < 4 else set()
        floor.minute(-0.515, -0.515, gap=-0.5)
    for first, second in floor.mail.texts.values():
        assert "F1 is down 51.5%" in first
        assert "F1 is down 3.0%" in second and "replaces an earlier warning" in second


def test_a_lone_retraction_never_overtakes_the_joined_warning_that_it_withdraws(floor):
    enter_a_split_while_bob_is_refused(floor, -0.5)
    assert ["withdrawn" in text for text in floor.mail.texts["bob"]] == [False, True]


def test_one_mail_that_is_always_rejected_holds_up_no_later_warning(floor):
    floor.mail.refused = {("bob", "F1")}
    for fallen in (1, 1, *[2] * 6):
        floor.minute(*[-0.03] * fallen, *[0] * (4 - fallen))
    assert ["F2 is down" in text for text in floor.mail.texts["bob"]] == [True]


def test_a_new_warning_never_overtakes_the_one_that_it_replaces(floor):
    enter_a_split_while_bob_is_refused(floor, -0.515)
    assert ["replaces an earlier" in text for text in floor.mail.texts["bob"]] == [False, True]
