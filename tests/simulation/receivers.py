"""Webhooks, a chat and a mail server, which keep what they were told."""

import datetime as dt
import email
import email.policy
import json
import re
from typing import NamedTuple

from tests.support.servers import DROP


class Message(NamedTuple):
    at: dt.datetime
    recipient: str
    identity: str  # the same for a copy
    type: str
    data: dict  # of a mail or a chat message, what its words say
    acknowledged: bool


class Receivers:
    def __init__(self, market, mishaps, clock):
        self.messages = []
        self._market, self._mishaps, self._clock = market, mishaps, clock

    def webhook(self, call):
        recipient = call.path.strip("/")
        body = json.loads(self._market.with_first_symbols(call.body.decode()))
        if recipient == "chat":
            event = _from_words(body["title"], body["message"])
            return self._take(recipient, body["title"] + body["message"], *event)
        data = body["data"] | {"made_at": dt.datetime.fromisoformat(body["timestamp"])}
        return self._take(recipient, call.headers["webhook-id"], body["type"], data)

    async def handle_DATA(self, _server, _session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        words = mail["subject"], mail.get_body().get_content()
        title, text = map(self._market.with_first_symbols, words)
        (recipient,) = envelope.rcpt_tos
        reply = self._take(recipient, title + text, *_from_words(title, text))
        return "250 OK" if reply == "ok" else "451 Try again"

    def forget_acknowledgements(self):
        """A sender was killed, perhaps before it had noted that the last of a message arrived."""
        last = {
            message.recipient: k
            for k, message in enumerate(self.messages)
            if message.at == self._clock()
        }
        for position in last.values():
            self.messages[position] = self.messages[position]._replace(acknowledged=False)

    def _take(self, recipient, identity, kind, data):
        now = self._clock()
        mishaps = self._mishaps.at(now, recipient)
        disliked = mishaps.get("refusing one briefing")
        if "refusing" in mishaps:
            return {"errcode": 310000} if recipient == "chat" else (500, "")
        if disliked and kind == "briefing" and data["date"] == str(disliked.begins.date()):
            return 400, ""
        if "throttling" in mishaps:
            return 429, "", {"Retry-After": 600}
        if "hanging up" in mishaps:
            return DROP
        is_acknowledged = "losing acknowledgements" not in mishaps
        self.messages.append(Message(now, recipient, identity, kind, data, is_acknowledged))
        return "ok" if is_acknowledged else DROP


def _from_words(title, text):
    if watch := re.search(r"Losses (cannot be|can be) seen", title):
        event = "watch.lapsed" if watch[1] == "cannot be" else "watch.resumed"
        return event, {"summary": text}
    if close := re.search(r"(\w+) close of ([\d-]+)", title):
        is_follow_up = "follow-up" in title.lower()
        return "briefing", {
            "calendar": close[1],
            "date": close[2],
            "summary": text,
            "follow_up": is_follow_up,
        }
    symbol, kind, day = re.search(r"((?:Portfolio \w+ )?\w+) (\w+) alert, ([\d-]+)", title).groups()
    symbol = symbol.replace("Portfolio ", "portfolio:")
    what = {"Retracted": "retracted", "Revised": "revised"}.get(title.partition(":")[0], "raised")
    return f"alert.{what}", {"symbol": symbol, "kind": kind, "date": day, "summary": text}
