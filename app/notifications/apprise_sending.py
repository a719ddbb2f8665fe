"""Runs Apprise in a separate process, as only a kill can end an Apprise call that hangs."""

import logging
import multiprocessing
import signal
from contextlib import ExitStack
from typing import Any

from app.core.targets import WebhookTarget
from app.notifications.apprise_pieces import pieces_of, send_piece, service_at
from app.notifications.messages import as_message
from app.notifications.pieces import Piece
from app.notifications.sending import Attempt, timed_out

_START_SECONDS = 120


class AppriseSender(ExitStack):
    """The sender for a mail or chat target, which runs Apprise in a child process.

    Use it in a `with` block, whose end stops the process.
    """

    def __init__(self, target: WebhookTarget, timeout: float) -> None:
        super().__init__()
        self._url, self._timeout = target.url.get_secret_value(), timeout
        self._pool: Any = None

    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        """Return the (recipient, part) pairs to send an event in. Long text has several parts."""
        result = self._process().apply_async(pieces_of, [self._url, as_message(payload)])
        return list(result.get(_START_SECONDS))

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt:
        """Send one part of an event's message to one recipient, and return how it went.

        On a timeout the child process is killed, and the next call starts another.
        """
        result = self._process().apply_async(send_piece, [self._url, as_message(payload), piece])
        try:
            attempt: Attempt = result.get(self._timeout)
        except multiprocessing.TimeoutError:
            self.close()
            self._pool = None
            return timed_out(self._timeout)
        return attempt

    def _process(self) -> Any:
        """Return the pool of one child process that runs Apprise, starting it if need be."""
        if self._pool is None:
            self._pool = self.enter_context(multiprocessing.get_context("spawn").Pool(1))
            self._pool.apply_async(_prepare, [self._url]).get(_START_SECONDS)
        return self._pool


def _prepare(url: str) -> None:
    """Set up the child process: ignore Ctrl-C, turn off logging and load the service at `url`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()  # Apprise logs addresses and replies, which may hold credentials
    service_at(url)
