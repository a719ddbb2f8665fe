"""Turns an event into the title and text that people read in mail or chat."""

from typing import Any, NamedTuple

from app.core.targets import kind_label

_PREFIXES = {"alert.retracted": "Retracted: ", "alert.revised": "Revised: "}


class Message(NamedTuple):
    """The title and text of an event, for mail or chat."""

    title: str
    text: str


def as_message(payload: dict[str, Any]) -> Message:
    """Return the title and text for an event's payload."""
    data = payload["data"]
    if payload.get("type") == "test":
        return Message("Rangewatch test", data["summary"])
    if "symbol" not in data:
        return Message(data.get("title", ""), data["summary"])
    prefix = _PREFIXES.get(payload["type"], "")
    subject = f"Portfolio {data['portfolio']}" if data.get("portfolio") else data["symbol"]
    subject += " (simulated)" if data["simulated"] else ""
    title = f"{prefix}{subject} {kind_label(data['kind'])} alert, {data['date']}"
    return Message(title, data["summary"])
