"""Sends a message through Apprise piece by piece, and reads the service's real reply to each.

A piece is one part of the message for one recipient. Left to itself, Apprise sends all parts to all
recipients, and says only whether all of that worked.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from app.notifications.messages import Message
from app.notifications.pieces import Piece
from app.notifications.sending import Attempt, attempt_from_reply

_RECIPIENT_LISTS = ("targets", "channels", "topics")
_MENTIONS_ITS_TARGETS = ("NotifyDingTalk",)  # in one message to one group
_JOINS_SINGLE_LINES = ("NotifyWorkflows", "NotifyMSTeams")
_REFUSES_BY_CODE = ("NotifyFeishu", "NotifyLark")
_CONFIRMS_BY_CODE = ("NotifyDingTalk", "NotifyWeComBot")  # only an errcode of 0 is a delivery
# Seconds to wait, by the code for sending too fast. DingTalk blocks a robot for ten minutes.
_TOO_FAST = {130101: 600.0, 410100: 600.0, 45009: 60.0}
_LONGEST_IN_BYTES = {"NotifyWeComBot": 2048}  # Apprise counts characters
_SENDING_METHOD = re.compile(r"send(_(text|html|markdown))?")


class _Throttled(BaseException):
    """The exception that ends an Apprise call when the service answers HTTP 429.

    Some of Apprise's services would otherwise sleep through the wait. It is no `Exception`, so that
    Apprise does not catch it.
    """


@cache
def service_at(url: str) -> Any:
    """Return Apprise's object for the mail or chat service at this URL.

    It is cached between messages, as it keeps track of the service's rate limit.
    """
    import apprise

    asset = apprise.AppriseAsset(async_mode=False)
    asset.app_id = asset.app_desc = "Rangewatch"
    service: Any = apprise.Apprise.instantiate(url, asset=asset)
    if "overflow=" not in url:
        service.overflow_mode = apprise.OverflowMode.SPLIT  # or a long briefing would be refused
    return service


def pieces_of(url: str, message: Message) -> list[Piece]:
    """Return the (recipient, part) pairs in which a message is sent to the service at `url`.

    A long message is cut into parts, so two recipients and three parts give six pieces.
    """
    service = service_at(url)
    parts = range(len(_calls_for_parts(service, message)) or 1)
    return [Piece(recipient, part) for recipient in _recipients(service) for part in parts]


def send_piece(url: str, message: Message, piece: Piece) -> Attempt:
    """Send one part of a message to one recipient through Apprise, and return how it went.

    Apprise reports only success or failure. The service's HTTP replies are therefore captured too,
    for their status and any request to wait: see `_recording_replies`.
    """
    service = service_at(url)
    replies: list[Attempt] = []
    try:
        with _recording_replies(service, replies), ExitStack() as stack:
            method, arguments = _calls_for_parts(service, message)[piece.part]
            for attribute, only_recipient in _recipients(service)[piece.recipient].items():
                stack.enter_context(_replaced(service, attribute, only_recipient))
            is_sent = getattr(service, method)(**arguments)
    except (_Throttled, Exception):
        is_sent = False
    return _outcome(is_sent, replies)


def _recording_replies(service: Any, replies: list[Attempt]) -> AbstractContextManager[None]:
    """Return a context in which each HTTP reply is added to `replies`, and a 429 ends the call.

    It patches `HTTPAdapter.send`, which every call of `requests` goes through, as Apprise offers no
    other way to see the replies. Apprise's services call `requests.post` and the like directly, and
    take no session, adapter or response hook. Apprise's result has no status code or `Retry-After`.
    Its log is no substitute: the WeCom service, for one, logs success on any HTTP 200 without
    reading the refusal in the body. And the Discord service sleeps through a 429 before it returns
    at all.

    The patch affects the whole process. That is safe because `AppriseSender` gives Apprise a
    process of its own, which sends one piece at a time.
    """
    from requests.adapters import HTTPAdapter

    plain_send = HTTPAdapter.send

    def recording_send(*arguments: Any, **options: Any) -> Any:
        reply = plain_send(*arguments, **options)
        replies.append(_read_reply(service, reply))
        if reply.status_code == 429:
            raise _Throttled
        return reply

    return _replaced(HTTPAdapter, "send", recording_send)


def _outcome(is_sent: bool, replies: list[Attempt]) -> Attempt:
    """Return the result of one send, from Apprise's claim (`is_sent`) and the HTTP replies.

    A claim of success is believed unless the last reply was an HTTP 200 with an error in its body.
    Mail has no HTTP replies.
    """
    last = replies[-1] if replies else Attempt(None, None)
    is_refused_in_body = last.status_code == 200 and bool(last.error)
    if is_sent and not is_refused_in_body:
        return Attempt(last.status_code, None)
    for reply in reversed(replies):
        if reply.error:
            return reply
    return Attempt(None, "the service could not be reached, or refused the message")


def _calls_for_parts(service: Any, message: Message) -> list[tuple[str, dict[str, Any]]]:
    """Return the call that Apprise would make for each part of a message, without sending any.

    Each is the name of one of the service's methods, and its arguments with the text escaped and
    cut to the service's length.
    """
    import apprise

    calls: list[tuple[str, dict[str, Any]]] = []

    def record_call(method: str, **arguments: Any) -> bool:
        calls.append((method, arguments))
        return True

    text = message.text
    if type(service).__name__ in _JOINS_SINGLE_LINES:
        text = re.sub(r"\n+", "\n\n", text)
    with ExitStack() as stack:
        if most_bytes := _LONGEST_IN_BYTES.get(type(service).__name__):
            widest = max(len(letter.encode()) for letter in f"{message.title} {text}")
            stack.enter_context(_replaced(service, "body_maxlen", most_bytes // widest))
        for method in filter(_SENDING_METHOD.fullmatch, dir(service)):
            stack.enter_context(_replaced(service, method, partial(record_call, method)))
        # Declared as text, so that Apprise escapes it for services that take HTML or Markdown.
        apprise.Apprise(service, asset=service.asset).notify(
            text, message.title, body_format="text"
        )
    return calls


def _recipients(service: Any) -> dict[str, dict[str, list[Any]]]:
    """Return, for each recipient, the attributes to set on an Apprise service to send to it alone.

    An example is `{"1a2b3c4d": {"targets": [recipient]}}`, where the key is a hash of the
    recipient. A service that cannot send to its recipients one by one gives `{"": {}}`.
    """
    lists = [name for name in _RECIPIENT_LISTS if isinstance(vars(service).get(name), list)]
    if not lists or not vars(service)[lists[0]] or type(service).__name__ in _MENTIONS_ITS_TARGETS:
        return {"": {}}
    return {
        hashlib.sha256(repr(recipient).encode()).hexdigest()[:8]: {lists[0]: [recipient]}
        for recipient in vars(service)[lists[0]]
    }


def _read_reply(service: Any, reply: Any) -> Attempt:
    """Return the success or failure that a service's HTTP reply stands for.

    Some services refuse with HTTP 200 and an error code in the body. Their error message is left
    out, as it may quote the token.
    """
    attempt = attempt_from_reply(reply.status_code, reply.headers)
    field = "code" if type(service).__name__ in _REFUSES_BY_CODE else "errcode"
    try:
        code = int(reply.json()[field])
    except (ValueError, KeyError, TypeError):
        if type(service).__name__ in _CONFIRMS_BY_CODE and not attempt.error:
            return Attempt(reply.status_code, "refused, as the reply has no errcode")
        return attempt
    if attempt.error or not code:
        return attempt
    return Attempt(reply.status_code, f"refused with {field} {code}", _TOO_FAST.get(code, 0.0))


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute of `owner` to `value` for the length of a `with` block."""
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)
