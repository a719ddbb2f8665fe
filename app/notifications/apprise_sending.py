"""Sends through Apprise, in a process of its own: a call that hangs can only be ended by a kill."""

import logging
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from app.core.settings import WebhookTarget
from app.notifications.messages import Message, as_message
from app.notifications.sending import Attempt, answered, timed_out

_START_SECONDS = 120
_replies: list[Attempt] = []  # in the sending process: how its HTTP requests were answered


@contextmanager
def apprise_sender(
    target: WebhookTarget, timeout: float
) -> Iterator[Callable[[str, dict[str, Any]], Attempt]]:
    """The sender must not be used again after an attempt that got no answer."""
    url = target.url.get_secret_value()
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply_async(_prepare, [url]).get(_START_SECONDS)

        def send(_event_id: str, payload: dict[str, Any]) -> Attempt:
            try:
                return pool.apply_async(_notify, [url, as_message(payload)]).get(timeout)
            except multiprocessing.TimeoutError:
                pool.terminate()
                return timed_out(timeout)

        yield send


def _prepare(url: str) -> None:
    from requests.adapters import HTTPAdapter

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()  # Apprise quotes addresses and replies
    plain_send = HTTPAdapter.send

    # Apprise says only whether it worked, and we must heed 429, Retry-After and 410.
    def watched_send(*arguments: Any, **options: Any) -> Any:
        reply = plain_send(*arguments, **options)
        _replies.append(answered(reply.status_code, reply.headers))
        return reply

    HTTPAdapter.send = watched_send  # type: ignore[method-assign]
    _service(url)


@cache
def _service(url: str) -> Any:
    """Kept between messages, as it holds the service's own pace."""
    import apprise

    asset = apprise.AppriseAsset(async_mode=False)
    asset.app_id = asset.app_desc = "Rangewatch"
    service = apprise.Apprise.instantiate(url, asset=asset)
    if service is not None and "overflow=" not in url:
        service.overflow_mode = apprise.OverflowMode.SPLIT  # or a long briefing would be refused
    return apprise.Apprise(service, asset=asset)


def _notify(url: str, message: Message) -> Attempt:
    _replies.clear()
    # Declared as text, so that Apprise escapes it for services that take HTML or Markdown.
    if _service(url).notify(message.text, message.title, body_format="text"):
        return Attempt(_replies[-1].status_code if _replies else None, None)
    refusals = [reply for reply in _replies if reply.error]
    if refusals:
        return refusals[-1]
    return Attempt(None, "the service could not be reached, or refused the message")
