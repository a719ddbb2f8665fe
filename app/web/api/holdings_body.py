"""Reads a portfolio's holdings from the body of a request.

The body is JSON, or any file that `rangewatch portfolio set --from` reads.
"""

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
    """One holding in a request: a symbol with either a number of shares or a value in money."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    symbol: str
    shares: float | None = Field(None, strict=True)
    value: float | None = Field(None, strict=True)
    calendar: str | None = None
    provider: str | None = None


class HoldingsBody(BaseModel):
    """A request's JSON body: holdings, the date of the close they apply from, and a risk limit."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    holdings: list[NewHolding] = []
    since: dt.date | None = None
    limit: float | None = Field(None, strict=True)

    @field_validator("holdings", mode="before")
    @classmethod
    def _as_list(cls, holdings: object) -> object:
        """Turn the short form {"SPY": 100} into a list of holdings, and refuse too many of them."""
        if isinstance(holdings, list | dict):
            check_length(len(holdings))
        if not isinstance(holdings, dict):
            return holdings
        return [
            {"symbol": symbol} | (amount if isinstance(amount, dict) else {"shares": amount})
            for symbol, amount in holdings.items()
        ]


_AMOUNTS = {"shares": {"type": "number"}, "value": {"type": "number"}}
_HOLDING = {"type": "object", "properties": {"symbol": {"type": "string"}, **_AMOUNTS}}
_SCHEMA = {
    "type": "object",
    "properties": {
        "holdings": {
            "description": "A list of holdings, each with a symbol and either shares or a value "
            "in money. Or an object that maps each symbol to its shares.",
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
    """Parse a request's body as the API's JSON for holdings, or else as a broker's file.

    Return the positions, and a `HoldingsBody` with any `since` and `limit`, which is empty for a
    broker's file. Such a file may be JSON too. `columns` says which column holds which field, as in
    "shares=Qty", and giving any marks the content as a broker's file.
    """
    document = _as_json(content)
    if columns or not _is_api_format(document):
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
    """Return the content parsed as a JSON object or array, or None if it is neither."""
    try:
        return json.loads(content) if content.lstrip()[:1] in (b"{", b"[") else None
    except (ValueError, RecursionError):
        return None


def _is_api_format(document: object) -> bool:
    """Return whether parsed JSON has the API's format for holdings, and not a broker's."""
    if isinstance(document, list):
        fields = NewHolding.model_fields.keys()
        return all(not isinstance(item, dict) or item.keys() <= fields for item in document)
    return isinstance(document, dict) and (
        not document or not document.keys().isdisjoint(HoldingsBody.model_fields)
    )
