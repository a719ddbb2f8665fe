"""Sends HTTP requests to vendors, with deadlines, limited retries and errors safe to show."""

import json
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception, stop_after_attempt

from app.core.retry_after import seconds_asked
from app.core.settings import Settings
from app.fetching.providers.base import Gate, ProviderError, RateLimited, Transient, Unreachable

Result = TypeVar("Result")
_LONGEST_WAIT = 65.0  # a rate limit per minute is waited out; a longer ban ends the attempts
_LARGEST_REPLY = 64 * 2**20


def with_retries(
    settings: Settings, call: Callable[[], Result], gate: Gate | None = None
) -> Result:
    """Return the result of `call`, retrying it with growing waits after a transient failure.

    Each attempt first waits for `gate`, the vendor's rate limiter. If the vendor asks for a wait of
    over 65 seconds, the error is raised at once.
    """
    gate = gate or Gate()

    def attempt() -> Result:
        gate.wait_turn()
        try:
            return call()
        except Transient as error:
            if 0 < error.wait <= _LONGEST_WAIT:
                gate.pause(error.wait)
            raise

    def backoff(state: RetryCallState) -> float:
        error = state.outcome.exception() if state.outcome else None
        asked = error.wait if isinstance(error, Transient) else 0.0
        return max(asked, settings.provider_backoff_seconds * 2.0 ** (state.attempt_number - 1))

    retrying = Retrying(
        retry=retry_if_exception(lambda e: isinstance(e, Transient) and e.wait <= _LONGEST_WAIT),
        stop=stop_after_attempt(settings.provider_attempts),
        wait=backoff,
        reraise=True,
    )
    return retrying(attempt)


class VendorClient:
    """An HTTP client for one vendor, which retries and turns failures into ProviderError.

    `asks_for` names the data in error messages, as in "sent HTML in place of bars".
    """

    def __init__(
        self,
        vendor: str,
        settings: Settings,
        client: httpx.Client,
        *,
        asks_for: str = "bars",
        encoding: str = "utf-8",
    ) -> None:
        self._vendor, self._settings, self._client = vendor, settings, client
        self._asks_for, self._encoding = asks_for, encoding

    def trying_once(self, vendor: str) -> "VendorClient":
        """Return a client for `vendor` that shares this client's connections but never retries."""
        settings = self._settings.model_copy(update={"provider_attempts": 1})
        return VendorClient(vendor, settings, self._client)

    def get(
        self,
        url: str,
        parse: Callable[[int, str], Result],
        params: Mapping[str, str],
        headers: Mapping[str, str] | None = None,
        gate: Gate | None = None,
    ) -> Result:
        """Send a GET request, with retries, and return what `parse` makes of the reply.

        `parse` gets the status and body of any reply except HTTP 429 and 5xx. A body that `parse`
        cannot understand counts as a transient failure.
        """

        def attempt() -> Result:
            status, body = self._send(url, params, headers or {})
            try:
                return parse(status, body)
            except (ValueError, KeyError, TypeError, IndexError, AttributeError):
                what = "HTML" if body.lstrip().startswith("<") else "an unexpected reply"
                raise Transient(
                    f"{self._vendor} sent {what} in place of {self._asks_for}."
                ) from None

        return with_retries(self._settings, attempt, gate or Gate())

    def json(self, status: int, body: str) -> Any:
        """Return a reply's body parsed as JSON, or raise ProviderError unless the status is 200."""
        if status != 200:
            raise ProviderError(f"{self._vendor} answered HTTP {status}.")
        return json.loads(body)

    def _send(
        self, url: str, params: Mapping[str, str], headers: Mapping[str, str]
    ) -> tuple[int, str]:
        """Send one GET request and return its status and body, or raise a transient error."""
        timeout = self._settings.provider_timeout_seconds
        deadline = time.monotonic() + 3 * timeout  # a trickle never trips the timeout per read
        body = bytearray()
        try:
            with self._client.stream(
                "GET", url, params=params, headers=headers, timeout=timeout
            ) as reply:
                for block in reply.iter_bytes():
                    body += block
                    if time.monotonic() > deadline or len(body) > _LARGEST_REPLY:
                        raise Transient(f"{self._vendor} never finished its reply.")
        except httpx.TimeoutException:
            raise Unreachable(f"{self._vendor} did not answer within {timeout:g} s.") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise Unreachable(
                f"The connection to {self._vendor} failed ({type(error).__name__})."
            ) from None
        wait = seconds_asked(reply.headers)
        if reply.status_code == 429:
            raise RateLimited(f"{self._vendor} is limiting our rate (HTTP 429).", wait)
        if reply.status_code >= 500:
            wait = wait if "Retry-After" in reply.headers else 0
            raise Transient(f"{self._vendor} answered HTTP {reply.status_code}.", wait)
        return reply.status_code, body.decode(self._encoding, errors="replace")
