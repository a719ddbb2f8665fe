"""Sends through Apprise, in a process of its own: a call that hangs can only be ended by a kill."""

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
    def __init__(self, target: WebhookTarget, timeout: float) -> None:
        super().__init__()
        self._url, self._timeout = target.url.get_secret_value(), timeout
        self._pool: Any = None

    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        asked = self._process().apply_async(pieces_of, [self._url, as_message(payload)])
        return list(asked.get(_START_SECONDS))

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt:
        asked = self._process().apply_async(send_piece, [self._url, as_message(payload), piece])
        try:
            attempt: Attempt = asked.get(self._timeout)
        except multiprocessing.TimeoutError:
            self.close()
            self._pool = None
            return timed_out(self._timeout)
        return attempt

    def _process(self) -> Any:
        if self._pool is None:
            self._pool = self.enter_context(multiprocessing.get_context("spawn").Pool(1))
            self._pool.apply_async(_prepare, [self._url]).get(_START_SECONDS)
        return self._pool


def _prepare(url: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable()  # Apprise quotes addresses and replies
    service_at(url)
