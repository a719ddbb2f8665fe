"""Posts one event to one webhook target, signed if the target has a secret."""

import asyncio
import html
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import httpx
from standardwebhooks.webhooks import Webhook

from app.core.clock import system_clock
from app.core.http import HEADERS, tls_context
from app.core.retry_after import seconds_asked
from app.core.settings import WebhookTarget
from app.notifications.messages import as_message


class Attempt(NamedTuple):
    """The result of one try at sending a message. `error` is None if it succeeded.

    `status_code` is None without an HTTP reply. `retry_after` is the seconds that the target asked
    us to wait.
    """

    status_code: int | None
    error: str | None  # never holds the address, which can be a credential
    retry_after: float = 0.0


def post_event(
    target: WebhookTarget, event_id: str, payload: dict[str, Any], timeout: float
) -> Attempt:
    """Post an event to a webhook target, and return how it went. A failure raises nothing."""
    body = json.dumps(_slack_message(payload) if target.format == "slack" else payload)
    sent_at = system_clock()  # the real time, as receivers compare it with their own clocks
    headers = {
        "content-type": "application/json",
        "webhook-id": event_id,
        "webhook-timestamp": str(int(sent_at.timestamp())),
    }
    if target.secret:
        signer = Webhook(target.secret.get_secret_value())
        headers["webhook-signature"] = signer.sign(event_id, sent_at, body)
    try:
        return asyncio.run(_post(target.url.get_secret_value(), body, headers, timeout))
    except TimeoutError:
        return timed_out(timeout)
    except Exception as error:
        return Attempt(None, f"the connection failed ({type(error).__name__})")


def attempt_from_reply(status: int, headers: Mapping[str, str]) -> Attempt:
    """Return a success for a 2xx status, or else a failure with the seconds to wait, if asked."""
    if 200 <= status < 300:
        return Attempt(status, None)
    redirect = "; redirects are not followed" if 300 <= status < 400 else ""
    asks_to_wait = status == 429 or "Retry-After" in headers
    return Attempt(
        status, f"HTTP {status}{redirect}", seconds_asked(headers) if asks_to_wait else 0.0
    )


def timed_out(timeout: float) -> Attempt:
    """Return the failure of a target that did not answer within `timeout` seconds."""
    return Attempt(None, f"no answer within {timeout:g} s")


async def _post(url: str, body: str, headers: dict[str, str], timeout: float) -> Attempt:
    """Post a body to a URL, and return how it went. Raise `TimeoutError` after `timeout` s."""

    # One overall deadline: a receiver that trickles its headers would never trip a read timeout.
    async with (
        httpx.AsyncClient(headers=HEADERS, verify=tls_context(), timeout=None) as client,
        asyncio.timeout(timeout),
        client.stream("POST", url, content=body, headers=headers) as reply,  # its body is not read
    ):
        return attempt_from_reply(reply.status_code, reply.headers)


def _slack_message(payload: dict[str, Any]) -> dict[str, str]:
    """Return an event as the body of a Slack message: its title in bold, and its text."""
    title, text = as_message(payload)
    return {"text": html.escape(f"*{title}*\n{text}" if title else text, quote=False)}
