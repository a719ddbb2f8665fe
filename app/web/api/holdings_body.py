"""Holdings as a request's body: JSON, or any file that `rangewatch portfolio set --from` reads."""

import datetime as dt
import json
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from app.core.errors import InvalidInput, describe_invalid
from app.portfolios.files.reading import PositionList, read_positions
from app.watchlists.columns import chosen_columns
from app.watchlists.reading import ListedSymbol, check_length


class NewHolding(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    symbol: str
    shares: float | None = Field(None, strict=True)
    value: float | None = Field(None, strict=True)
    calendar: str | None = None
    provider: str | None = None


class HoldingsBody(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    holdings: list[NewHolding] = []
    since: dt.date | None = None
    limit: float | None = Field(None, strict=True)

    @field_validator("holdings", mode="before")
    @classmethod
    def _listed(cls, given: object) -> object:
        if isinstance(given, list | dict):
            check_length(len(given))
        if not isinstance(given, dict):
            return given
        return [
            {"symbol": symbol} | (amount if isinstance(amount, dict) else {"shares": amount})
            for symbol, amount in given.items()
        ]


_AMOUNTS = {"shares": {"type": "number"}, "value": {"type": "number"}}
_HOLDING = {"type": "object", "properties": {"symbol": {"type": "string"}, **_AMOUNTS}}
_SCHEMA = {
    "type": "object",
    "properties": {
        "holdings": {
            "description": "Each with shares or a value. Or an object of shares by symbol.",
            "anyOf": [{"type": "array", "items": _HOLDING}, {"type": "object"}],
        },
        "since": {"type": "string", "format": "date"},
        "limit": {"type": ["number", "null"]},
    },
    "examples": [{"holdings": [{"symbol": "SPY", "shares": 100}]}],
}
DOCUMENTED: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            "application/json": {"schema": _SCHEMA},
            "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
        },
    }
}


def read_body(content: bytes, columns: Sequence[str] = ()) -> tuple[PositionList, HoldingsBody]:
    """Read our own JSON, or else a broker's file, which may be JSON too."""
    document = _as_json(content)
    if columns or not _is_our_own(document):
        return read_positions(content, chosen_columns(columns)), HoldingsBody()
    try:
        body = HoldingsBody.model_validate_json(
            content if isinstance(document, dict) else b'{"holdings":%s}' % content
        )
    except ValidationError as error:
        raise InvalidInput(f"Bad holdings. {describe_invalid(error.errors())}.") from None
    if "holdings" in body.model_fields_set and not body.holdings:
        raise InvalidInput("Give at least one holding. A single one with 0 shares sells out.")
    entries = [
        ListedSymbol(0, {name: str(value) for name, value in holding if value is not None})
        for holding in body.holdings
    ]
    return PositionList(entries, []), body


def _as_json(content: bytes) -> object:
    try:
        return json.loads(content) if content.lstrip()[:1] in (b"{", b"[") else None
    except (ValueError, RecursionError):
        return None


def _is_our_own(document: object) -> bool:
    if isinstance(document, list):
        fields = NewHolding.model_fields.keys()
        return all(not isinstance(item, dict) or item.keys() <= fields for item in document)
    return isinstance(document, dict) and (
        not document or not document.keys().isdisjoint(HoldingsBody.model_fields)
    )
