"""Defines the unit of sending and retrying: one part of a message for one recipient."""

from typing import Any, NamedTuple, Protocol

from app.core.targets import WebhookTarget
from app.notifications.sending import Attempt, post_event


class Piece(NamedTuple):
    """One part of a message for one recipient. A long message is cut into several parts."""

    recipient: str  # a digest, as the address may be a credential
    part: int

    @property
    def key(self) -> str:
        """Return "recipient/part", the text stored to remember that this piece has been sent."""
        return f"{self.recipient}/{self.part}"


class PieceSender(Protocol):
    """The interface for sending events to one target, one recipient and one part at a time."""

    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        """Return an event's (recipient, part) pairs in sending order, the same on every call."""

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt:
        """Send one part of an event's message to one recipient, and return how it went."""


class WebhookSender:
    """The sender for an HTTP webhook, which posts each event whole, in a single request."""

    def __init__(self, target: WebhookTarget, timeout: float) -> None:
        self._target, self._timeout = target, timeout

    def pieces(self, payload: dict[str, Any]) -> list[Piece]:
        return [Piece("", 0)]

    def send(self, event_id: str, payload: dict[str, Any], piece: Piece) -> Attempt:
        return post_event(self._target, event_id, payload, self._timeout)
