"""Finds a sheet's header and decides which column is which."""

import re
from dataclasses import dataclass

from app.bars.files.headers import ranked_role, role_of
from app.bars.files.options import ReadOptions, Role
from app.bars.files.sheet import Sheet
from app.bars.files.time_text import looks_like_clock, looks_like_date
from app.core.errors import InvalidInput

_HEAD_ROWS = 300
_PRICES: tuple[Role, ...] = ("open", "high", "low", "close")
_TIMES: tuple[Role, ...] = ("timestamp", "date", "time")
_NUMBER = re.compile(r"\W{0,2}\d[\d.,'\u2019\s]*(e[+-]?\d+)?\s?\W?", re.IGNORECASE)


class NotBars(InvalidInput):
    """The sheet holds nothing like bars. Beside one that does, it is passed over."""


@dataclass(frozen=True)
class Layout:
    first_row: int
    columns: dict[Role, int]
    names: list[str]  # empty without a header
    symbol: str | None  # from a header row of symbols

    def ignored(self) -> list[str]:
        used = self.columns.values()
        return [name for k, name in enumerate(self.names) if name.strip("-") and k not in used]

    def label(self, role: Role) -> str:
        position = self.columns[role]
        return (self.names[position] if self.names else "") or f"column {position + 1}"


def find_layouts(sheet: Sheet, options: ReadOptions) -> list[Layout]:
    """One layout, or one per symbol where symbols stand side by side."""
    head = sheet.head(_HEAD_ROWS)
    if sheet.names is not None:
        return [_named_layout([sheet.names], 0, head, None, options)]
    wanted = {name.casefold() for name in options.columns.values() if name and not name.isdigit()}
    scores = [
        len({role_of(c) for c in row} - {None} | wanted & {*map(str.casefold, row)}) for row in head
    ]
    first = next((k for k, row in enumerate(head) if _is_data(row)), len(head))
    main = max(range(len(head)), key=lambda k: (scores[k], -k), default=0)
    if not head or scores[main] < 2 or (main > first and _is_data(head[first], fewest=5)):
        return [_positional_layout(head, options)]
    first = next((k for k in range(main + 1, len(head)) if _is_data(head[k])), main + 1)
    # Rows between the names and the first data row are more header, unless they hold a date.
    more = [row for row in head[main + 1 : first] if not any(map(looks_like_date, row))]
    header = [head[main], *more]
    if sheet.separator and first < len(head):
        header[0] = _aligned(head[main], head[first], sheet.separator)
    symbols = next((row for row in [*more, *head[:main][-1:]] if _is_symbol_row(row)), None)
    if symbols is None:
        return [_named_layout(header, main + 1, head[first:], _title_symbol(head[:main]), options)]
    header = [row for row in header if row is not symbols]
    layouts = []
    for symbol in dict.fromkeys(filter(None, symbols[1:])):
        own = [k == 0 or owner in (symbol, "") for k, owner in enumerate(symbols)]
        masked = [[c if keep else "-" for c, keep in zip(row, own, strict=True)] for row in header]
        layouts.append(_named_layout(masked, main + 1, head[first:], symbol, options))
    return layouts


def _is_data(row: list[str], fewest: int = 2) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) or looks_like_date(cell) for cell in row)
    return numbers >= fewest and any(map(looks_like_date, row))


def _is_symbol_row(row: list[str]) -> bool:
    return role_of(row[0]) == "symbol" and sum(map(bool, row[1:])) >= 3


def _aligned(names: list[str], data: list[str], separator: str) -> list[str]:
    """Mends a header that is one name short of its rows."""
    if names[-1] or not data[-1] or role_of(names[0]) is None:
        return names
    if separator == " " and role_of(names[0]) in _TIMES and looks_like_clock(data[1]):
        return ["date", "time", *names[1:-1]]
    if looks_like_date(data[role_of(names[0]) in _TIMES]) and not looks_like_clock(data[1]):
        return ["", *names[:-1]]  # R writes no name over its row names
    return names


def _title_symbol(titles: list[list[str]]) -> str | None:
    """Chinese terminals put the code first in their title."""
    match = re.match(r"(\d{6})\s+\S", " ".join(titles[0])) if titles else None
    return match[1] if match else None


def _named_layout(
    header: list[list[str]],
    first_row: int,
    data: list[list[str]],
    symbol: str | None,
    options: ReadOptions,
) -> Layout:
    names = list(header[0])
    mapped = _mapped_columns(names, options)
    candidates: dict[Role, list[tuple[int, int]]] = {}
    for position in set(range(len(names))) - set(mapped.values()):
        found = [
            (ranked, row[position]) for row in header if (ranked := ranked_role(row[position]))
        ]
        if found:
            # A time's name outranks the "Price" that heads the index of a pandas frame.
            (role, rank), names[position] = min(found, key=lambda one: one[0][0] not in _TIMES)
            candidates.setdefault(role, []).append((rank, position))
    columns = {}
    for role, ranks in candidates.items():
        if role in options.columns:
            continue
        if role == "volume":  # MetaTrader's <VOL> is all zero where it has only <TICKVOL>
            filled = [one for one in ranks if any(re.search("[1-9]", row[one[1]]) for row in data)]
            ranks = filled or ranks
        best, *others = sorted(ranks)
        if others and others[0][0] == best[0]:
            raise InvalidInput(
                f"Both {names[best[1]]!r} (column {best[1] + 1}) and {names[others[0][1]]!r} "
                f"(column {others[0][1] + 1}) could be {role}. Choose with --column {role}=NUMBER."
            )
        columns[role] = best[1]
    if set(mapped) & {"date", "time"}:
        columns.pop("timestamp", None)
    columns |= mapped
    if not columns.keys() & set(_TIMES) and data:
        unnamed = [
            k for k, name in enumerate(names) if re.match(r"$|_*index|unnamed|price$", name, re.I)
        ]
        for position in [k for k in unnamed if looks_like_date(data[0][k])][:1]:
            columns = {role: k for role, k in columns.items() if k != position}
            columns["timestamp"] = position
    return _complete(Layout(first_row, columns, names, symbol))


def _positional_layout(head: list[list[str]], options: ReadOptions) -> Layout:
    """Without a header: the time, then open, high, low, close and perhaps volume."""
    first = next((k for k, row in enumerate(head) if _is_data(row, fewest=4)), None)
    if first is None:
        raise NotBars("No bars found: no row holds a time and prices with a high and a low.")
    above = head[first - 1] if first else []
    # The first rows may have a bad cell, so the model is a row with the commonest pattern.
    patterns = [tuple(map(bool, map(_NUMBER.fullmatch, row))) for row in head[first : first + 20]]
    row = head[first + patterns.index(max(patterns, key=lambda p: (patterns.count(p), sum(p))))]
    row = row if _is_data(row) else head[first]
    mapped = _mapped_columns(above or [""] * len(row), options)
    if sum(map(bool, above)) >= sum(map(bool, row)) and not any(map(looks_like_date, above)):
        return _named_layout([above], first, head[first:], None, options)
    start = next(k for k, cell in enumerate(row) if looks_like_date(cell))
    columns: dict[Role, int] = {"timestamp": start}
    numbers = [k for k in range(start + 1, len(row)) if _NUMBER.fullmatch(row[k])]
    following = row[start + 1] if start + 1 < len(row) else ""
    bare_date = ":" not in row[start] and len(row[start]) <= 10 and not row[start][:9].isdigit()
    bare_date = bare_date or (row[start].isdigit() and len(row[start]) == 8)
    if bare_date and looks_like_clock(following) and (":" in following or len(numbers) >= 5):
        columns = {"date": start, "time": start + 1}
        numbers = [k for k in numbers if k != start + 1]
    if len(numbers) >= len(_PRICES):
        columns |= dict(zip((*_PRICES, "volume"), numbers, strict=False))
    for position, cell in enumerate(row[: numbers[0] if numbers else 0]):
        if (
            re.fullmatch(r"[A-Za-z][\w.-]*|\d{6}(\.\w+)?", cell)
            and position not in columns.values()
        ):
            columns.setdefault("symbol", position)
    kept = {
        r: k for r, k in columns.items() if r not in options.columns and k not in mapped.values()
    }
    return _complete(Layout(0, kept | mapped, [], None))


def _mapped_columns(names: list[str], options: ReadOptions) -> dict[Role, int]:
    folded = [name.casefold() for name in names]
    columns = {}
    for role, wanted in options.columns.items():
        if not wanted:
            continue
        if wanted.casefold() in folded:
            columns[role] = folded.index(wanted.casefold())
        elif re.fullmatch(r"[0-9]{1,5}", wanted) and 1 <= int(wanted) <= len(names):
            columns[role] = int(wanted) - 1
        else:
            raise NotBars(f"--column {role}={wanted}: no such column. {_listed(names)}")
    return columns


def _complete(layout: Layout) -> Layout:
    missing = [role for role in _PRICES[1:] if role not in layout.columns]
    if not layout.columns.keys() & set(_TIMES):
        missing.insert(0, "timestamp")
    if not missing:
        return layout
    error = InvalidInput if layout.columns.keys() & {"high", "low", "close"} else NotBars
    raise error(
        f"No column for {', '.join(missing)}; bars need a time, a high, a low and a close. "
        f"{_listed(layout.names)} Name one with --column {missing[0]}=NAME or NUMBER."
    )


def _listed(names: list[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:20] if name)
    return f"The columns are {shown}." if shown else "The file has no header."
