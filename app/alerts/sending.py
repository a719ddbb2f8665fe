"""One signed request to one webhook target."""

import html
import json
from concurrent.futures import Future
from threading import Thread
from typing import Any, NamedTuple

import httpx
from standardwebhooks.webhooks import Webhook

from app.core.clock import system_clock
from app.core.settings import WebhookTarget


class Attempt(NamedTuple):
    status_code: int | None
    error: str | None  # never holds the address, which can be a credential


def send(
    client: httpx.Client,
    target: WebhookTarget,
    event_id: str,
    payload: dict[str, Any],
    timeout: float,
) -> Attempt:
    body = json.dumps(_slack_message(payload) if target.format == "slack" else payload)
    sent_at = system_clock()  # receivers hold it against their own clocks
    headers = {
        "content-type": "application/json",
        "webhook-id": event_id,
        "webhook-timestamp": str(int(sent_at.timestamp())),
    }
    if target.secret:
        signer = Webhook(target.secret.get_secret_value())
        headers["webhook-signature"] = signer.sign(event_id, sent_at, body)
    answer: Future[int] = Future()

    def post() -> None:
        url = target.url.get_secret_value()
        try:
            # Streamed and never read: only the status matters.
            with client.stream(
                "POST", url, content=body, headers=headers, timeout=timeout
            ) as reply:
                answer.set_result(reply.status_code)
        except Exception as error:
            if not answer.done():
                answer.set_exception(error)

    # In a thread, because a receiver that trickles its headers never trips a timeout per read.
    Thread(target=post, daemon=True).start()
    try:
        status = answer.result(timeout)
    except (TimeoutError, httpx.TimeoutException):
        return Attempt(None, f"no answer within {timeout:g} s")
    except Exception as error:
        return Attempt(None, f"the connection failed ({type(error).__name__})")
    redirect = "; redirects are not followed" if 300 <= status < 400 else ""
    return Attempt(status, None if 200 <= status < 300 else f"HTTP {status}{redirect}")


def _slack_message(payload: dict[str, Any]) -> dict[str, str]:
    data = payload["data"]
    heading = ""
    if "symbol" in data:
        prefix = "Retracted: " if payload["type"] == "alert.retracted" else ""
        simulated = " (simulated)" if data["simulated"] else ""
        kind = data["kind"].replace("_", " ")
        heading = f"*{prefix}{data['symbol']}{simulated} {kind} alert, {data['date']}*\n"
    return {"text": html.escape(heading + data["summary"], quote=False)}
