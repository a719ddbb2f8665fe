"""Lays out a JSON list of instruments or positions as the rows of a table."""

import json
from collections.abc import Iterator
from typing import Any

from app.core.errors import InvalidInput
from app.watchlists.columns import Chosen, columns_of

_DEEPEST = 8
_Record = dict[str, Any]


def rows_from_json(content: bytes, chosen: Chosen) -> dict[int, list[str]]:
    """Turn the JSON document's list of symbols into numbered rows, with a header as row 0.

    A list that also has shares is preferred. Raises InvalidInput if several lists qualify.
    """
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        raise InvalidInput("The list is not valid JSON.") from None
    lists: dict[str, list[_Record]] = {}
    for path, records in _lists(document, "", 0):
        lists.setdefault(path, []).extend(records)
    headers = {
        path: list(dict.fromkeys(name for record in records for name in record))
        for path, records in lists.items()
    }
    roles = {path: columns_of(header, chosen) for path, header in headers.items()}
    paths = [path for path in lists if "symbol" in roles[path]]
    paths = [path for path in paths if "shares" in roles[path]] or paths
    if len(paths) > 1:
        raise InvalidInput(
            f"The JSON has several lists with symbols ({', '.join(paths[:4])[:200]}). Give just "
            "the one that you mean."
        )
    if not lists:
        raise InvalidInput("Give a JSON list of symbols, or of objects with a symbol each.")
    path = paths[0] if paths else max(lists, key=lambda path: len(lists[path]))
    rows = ([_text(record.get(name)) for name in headers[path]] for record in lists[path])
    return dict(enumerate([headers[path], *rows]))


def _lists(node: object, path: str, depth: int) -> Iterator[tuple[str, list[_Record]]]:
    """Yield (path, records) for each list of records at or below a JSON node.

    The path is the keys that lead to the list, joined with dots.
    """
    is_top = path in ("", "instruments", "holdings")
    if depth > _DEEPEST or not node:
        return
    if isinstance(node, list):
        if is_top or all(isinstance(item, dict) for item in node):
            yield (
                path,
                [_flat(item) if isinstance(item, dict) else {"symbol": item} for item in node],
            )
        for item in node:
            if isinstance(item, dict):
                yield from _lists_within(item, path or "[]", depth)
    elif isinstance(node, dict):
        if is_top and all(_is_amount(symbol, amount) for symbol, amount in node.items()):
            yield path, [{"symbol": symbol, "shares": amount} for symbol, amount in node.items()]
        yield from _lists_within(node, path, depth)


def _lists_within(node: _Record, path: str, depth: int) -> Iterator[tuple[str, list[_Record]]]:
    for key, value in node.items():
        yield from _lists(value, f"{path}.{key}".lstrip("."), depth + 1)


def _is_amount(symbol: str, amount: object) -> bool:
    """Return whether a JSON key and its value look like a holding, as in "SPY": 100."""
    return symbol == symbol.upper() and type(amount) in (int, float)


def _flat(record: _Record) -> _Record:
    """Return a record with the fields of its inner objects, such as `instrument`, moved up."""
    inner = [value for value in record.values() if isinstance(value, dict)]
    fields = [item for source in [*inner, record] for item in source.items()]
    return {name: value for name, value in fields if not isinstance(value, dict)}


def _text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(str(item) for item in value if not isinstance(item, list | dict))
    return "" if value is None else str(value)
