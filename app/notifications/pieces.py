"""Defines the pieces that a message is sent in: one for each recipient and each part."""

from typing import Any, NamedTuple, Protocol

from app.core.targets import WebhookTarget
from app.notifications.sending import Attempt, post_event


class Piece(NamedTuple):
    """One part of a message for one recipient. A long message is cut into several parts."""

    recipient: str  # a digest, as the address may be a credential
    part: int

    @property
    def key(self) -> str:
        """Return the text under which this piece is stored in a delivery's `pieces_sent`."""
        return f"{self.recipient}/{self.part}"


class PieceSender(Protocol):
    """The interface of an object that sends events to one target, piece by piece."""

    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        """Return an event's pieces in the order to send them, the same on every call."""

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt:
        """Send one piece of an event, and return how it went."""


class WebhookSender:
    """The sender for an HTTP webhook, which posts each event whole, as a single piece."""

    def __init__(self, target: WebhookTarget, timeout: float) -> None:
        self._target, self._timeout = target, timeout

    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        return [Piece("", 0)]

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt:
        return post_event(self._target, event_id, payload, self._timeout)
