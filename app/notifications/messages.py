"""An event as people read it: a title and a text."""

from typing import Any, NamedTuple

from app.core.targets import kind_label

_PREFIXES = {"alert.retracted": "Retracted: ", "alert.revised": "Revised: "}


class Message(NamedTuple):
    title: str
    text: str


def as_message(payload: dict[str, Any]) -> Message:
    data = payload["data"]
    if "symbol" not in data:
        return Message(data.get("title", ""), data["summary"])
    prefix = _PREFIXES.get(payload["type"], "")
    subject = f"Portfolio {data['portfolio']}" if data.get("portfolio") else data["symbol"]
    subject += " (simulated)" if data["simulated"] else ""
    title = f"{prefix}{subject} {kind_label(data['kind'])} alert, {data['date']}"
    return Message(title, data["summary"])
