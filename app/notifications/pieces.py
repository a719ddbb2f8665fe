"""A message goes out in pieces: one for each recipient and part."""

from typing import Any, NamedTuple, Protocol

from app.core.targets import WebhookTarget
from app.notifications.sending import Attempt, post_event


class Piece(NamedTuple):
    recipient: str  # a digest, as the address may be a credential
    part: int

    @property
    def key(self) -> str:
        return f"{self.recipient}/{self.part}"


class PieceSender(Protocol):
    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        """In the order to send them, and the same each time."""

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt: ...


class WebhookSender:
    def __init__(self, target: WebhookTarget, timeout: float) -> None:
        self._target, self._timeout = target, timeout

    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        return [Piece("", 0)]

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt:
        return post_event(self._target, event_id, payload, self._timeout)
