"""Finds a sheet's header and decides which column is which."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from app.core.errors import InvalidInput
from app.imports.files.headers import ranked_role, role_of
from app.imports.files.options import ReadOptions, Role
from app.imports.files.sheet import Sheet
from app.imports.files.time_text import looks_like_clock, looks_like_date

_HEAD_ROWS = 300
_PRICES: tuple[Role, ...] = ("open", "high", "low", "close")
_TIMES: tuple[Role, ...] = ("timestamp", "date", "time")
_NUMBER = re.compile(r"\W{0,2}\d[\d.,'\u2019\s]*(e[+-]?\d+)?\s?\W?", re.IGNORECASE)
_SYMBOL = re.compile(r"[A-Za-z][\w.-]*|\d{6}(\.\w+)?")


class NotBars(InvalidInput):
    """The error for a sheet that holds nothing like bars.

    Such a sheet is skipped if another sheet of the file has bars.
    """


@dataclass(frozen=True)
class Layout:
    """The row at which a sheet's data begins, and which columns hold the time, the prices, etc."""

    first_row: int
    columns: dict[Role, int]
    names: list[str]  # empty without a header
    symbol: str | None  # from a header row of symbols
    # Other columns that could as well have a time's role. They must agree with the one taken.
    twins: tuple[tuple[Role, int], ...] = ()

    def ignored(self) -> list[str]:
        """Return the names of the columns that are not read as a time, price, volume or symbol."""
        used = {*self.columns.values(), *(position for _, position in self.twins)}
        return [name for k, name in enumerate(self.names) if name.strip("-") and k not in used]

    def label(self, role: Role) -> str:
        """Return the name of the column that has `role`, or "column 3" if it has no name."""
        position = self.columns[role]
        return (self.names[position] if self.names else "") or f"column {position + 1}"


class _Candidate(NamedTuple):
    """A column whose name suggests what it holds, as "Last" suggests the role "close".

    Candidates sort by `rank`, with the least ambiguous name first.
    """

    rank: int
    position: int
    role: Role
    name: str


def find_layouts(sheet: Sheet, options: ReadOptions) -> list[Layout]:
    """Find a sheet's header and columns, and return the resulting layout in a list.

    Where several symbols' columns stand side by side, the list has one layout for each symbol.
    """
    head = sheet.head(_HEAD_ROWS)
    if sheet.names is not None:
        return [_named_layout([sheet.names], 0, head, None, options)]
    names_at = _row_of_names(head, options)
    if names_at is None:
        return [_positional_layout(head, options)]
    below = names_at + 1
    data_at = next((k for k in range(below, len(head)) if _is_data(head[k])), below)
    titles, names, data = head[:names_at], head[names_at], head[data_at:]
    if sheet.separator and data:
        names = _aligned(names, data[0], sheet.separator)
    # Rows between the names and the first data row are more header, unless they hold a date.
    more = [row for row in head[below:data_at] if not any(map(looks_like_date, row))]
    symbols = next(filter(_is_symbol_row, [*more, *titles[-1:]]), None)
    header = [names, *(row for row in more if row is not symbols)]
    if symbols is None:
        return [_named_layout(header, below, data, _title_symbol(titles), options)]
    return [
        _named_layout(_columns_of(symbol, symbols, header), below, data, symbol, options)
        for symbol in dict.fromkeys(filter(None, symbols[1:]))
    ]


def _row_of_names(head: list[list[str]], options: ReadOptions) -> int | None:
    """Return the index of the header row among a sheet's first rows, or None if it has no header.

    The header is the first of the rows that name the most known columns.
    """
    wanted = {name.casefold() for name in options.columns.values() if name and not name.isdigit()}

    def columns_named(row: list[str]) -> int:
        return len((set(map(role_of, row)) - {None}) | (wanted & set(map(str.casefold, row))))

    counts = [columns_named(row) for row in head]
    if max(counts, default=0) < 2:
        return None
    best = counts.index(max(counts))
    data_above = next(filter(_is_data, head[:best]), None)
    # Names below a whole bar belong to a footer, or to another table.
    return None if data_above and _is_data(data_above, fewest=5) else best


def _columns_of(symbol: str, symbols: list[str], header: list[list[str]]) -> list[list[str]]:
    """Return the header rows with "-" in place of the names of other symbols' columns.

    This picks `symbol` out of a sheet that has several symbols side by side. `symbols` gives each
    column's symbol. The first column, and any without a symbol, keep their names.
    """
    kept = [position == 0 or owner in (symbol, "") for position, owner in enumerate(symbols)]
    return [
        [name if is_kept else "-" for name, is_kept in zip(row, kept, strict=True)]
        for row in header
    ]


def _is_data(row: list[str], fewest: int = 2) -> bool:
    """Return whether a row has a date, and at least `fewest` cells that are numbers or dates."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) or looks_like_date(cell) for cell in row)
    return numbers >= fewest and any(map(looks_like_date, row))


def _is_symbol_row(row: list[str]) -> bool:
    """Return whether a header row gives each column's symbol, as in "Ticker,SPY,SPY,SPY"."""
    return role_of(row[0]) == "symbol" and sum(map(bool, row[1:])) >= 3


def _aligned(names: list[str], data: list[str], separator: str) -> list[str]:
    """Return a header's `names`, moved to stand over the right cells if one name is missing.

    `data` is a row from below the header. R writes no name over its first column, so "" is put in
    front. In text separated by spaces, one name over both a date and a time becomes "date" and
    "time". Any other header is returned unchanged.
    """
    if names[-1] or not data[-1] or role_of(names[0]) is None:
        return names
    if separator == " " and role_of(names[0]) in _TIMES and looks_like_clock(data[1]):
        return ["date", "time", *names[1:-1]]
    if looks_like_date(data[role_of(names[0]) in _TIMES]) and not looks_like_clock(data[1]):
        return ["", *names[:-1]]  # R writes no name over its row names
    return names


def _title_symbol(titles: list[list[str]]) -> str | None:
    """Return the six-digit code that Chinese terminals put first in a sheet's title, or None."""
    match = re.match(r"(\d{6})\s+\S", " ".join(titles[0])) if titles else None
    return match[1] if match else None


def _named_layout(
    header: list[list[str]],
    first_row: int,
    data: list[list[str]],
    symbol: str | None,
    options: ReadOptions,
) -> Layout:
    """Work out from a sheet's header which columns hold the time, prices, volume and symbol.

    The user's choices in `options` take precedence. `header` holds one or more rows of names,
    `first_row` is the index of the row at which the data may begin, and `data` is a sample of it.
    """
    names = list(header[0])
    mapped = _mapped_columns(names, options)
    candidates: dict[Role, list[_Candidate]] = {}
    for position in set(range(len(names))) - set(mapped.values()):
        if candidate := _candidate([row[position] for row in header], position):
            names[position] = candidate.name
            candidates.setdefault(candidate.role, []).append(candidate)
    columns = {
        role: _best_candidate(role_candidates, data).position
        for role, role_candidates in candidates.items()
        if role not in options.columns
    }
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
    twins = tuple(
        (role, rival.position)
        for role in _TIMES
        if role in columns and role not in mapped
        for rival in candidates.get(role, ())
        if rival.position != columns[role] and rival.rank == min(candidates[role]).rank
    )
    return _require_columns(Layout(first_row, columns, names, symbol, twins))


def _candidate(names: list[str], position: int) -> _Candidate | None:
    """Return what the column at `position` seems to hold, such as the close, or None if unknown.

    It is judged by `names`, which has the column's cell in each row of the header.
    """
    candidates = []
    for name in names:
        if ranked := ranked_role(name):
            role, rank = ranked
            candidates.append(_Candidate(rank, position, role, name))
    # A time's name outranks the "Price" that heads the index of a pandas frame.
    return min(candidates, key=lambda candidate: candidate.role not in _TIMES, default=None)


def _best_candidate(candidates: list[_Candidate], data: list[list[str]]) -> _Candidate:
    """Choose the best-named of several columns that could hold one thing, as "Close" over "Last".

    For the volume, a column with only zeros in the sample rows `data` comes last. Raises
    InvalidInput on a tie, except between columns of times, which twins.py compares later.
    """

    def has_values(candidate: _Candidate) -> bool:
        return any(re.search("[1-9]", row[candidate.position]) for row in data)

    role = candidates[0].role
    if role == "volume":  # MetaTrader's <VOL> is all zero where it has only <TICKVOL>
        candidates = list(filter(has_values, candidates)) or candidates
    best, *others = sorted(candidates)
    if role not in _TIMES and others and others[0].rank == best.rank:
        raise ambiguity(
            role, {candidate.position: candidate.name for candidate in (best, others[0])}
        )
    return best


def ambiguity(role: Role, names: dict[int, str], evidence: str = "") -> InvalidInput:
    """Build the error for two columns that could both hold `role`, such as "close".

    `names` maps their positions to their names, and `evidence` is a clause to add to the message.
    """
    both = " and ".join(f"{name!r} (column {position + 1})" for position, name in names.items())
    return InvalidInput(
        f"Both {both} could be {role}{evidence}. Choose with --column {role}=NUMBER."
    )


def _positional_layout(head: list[list[str]], options: ReadOptions) -> Layout:
    """Build the layout of a sheet without a known header, from the order of its columns.

    The order is the time, then open, high, low, close and perhaps volume. `head` holds the sheet's
    first rows.
    """
    first = next((k for k, row in enumerate(head) if _is_data(row, fewest=4)), None)
    if first is None:
        raise NotBars("No bars found: no row holds a time and prices with a high and a low.")
    above = head[first - 1] if first else []
    row = _typical_row(head[first : first + 20])
    mapped = _mapped_columns(above or [""] * len(row), options)
    if sum(map(bool, above)) >= sum(map(bool, row)) and not any(map(looks_like_date, above)):
        return _named_layout([above], first, head[first:], None, options)  # unknown names
    kept = {
        role: position
        for role, position in _roles_by_position(row).items()
        if role not in options.columns and position not in mapped.values()
    }
    return _require_columns(Layout(0, kept | mapped, [], None))


def _typical_row(rows: list[list[str]]) -> list[str]:
    """Return a row that has numbers in the same columns as most rows do.

    The first row alone would not do, as it may have a bad cell.
    """
    patterns = [tuple(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in rows]
    commonest = max(patterns, key=lambda pattern: (patterns.count(pattern), sum(pattern)))
    row = rows[patterns.index(commonest)]
    return row if _is_data(row) else rows[0]


def _roles_by_position(row: list[str]) -> dict[Role, int]:
    """Guess the columns of a sheet without a header from one data row, as {"high": 2, ...}.

    The first date is the row's time, and the numbers after it are the open, high, low, close and
    volume.
    """
    start = next(position for position, cell in enumerate(row) if looks_like_date(cell))
    columns: dict[Role, int] = {"timestamp": start}
    numbers = [k for k in range(start + 1, len(row)) if _NUMBER.fullmatch(row[k])]
    following = row[start + 1] if start + 1 < len(row) else ""
    # A clock without a colon, such as 930, is one only if four prices are left after it.
    is_clock = looks_like_clock(following) and (":" in following or len(numbers) > len(_PRICES))
    if is_clock and _is_date_alone(row[start]):
        columns = {"date": start, "time": start + 1}
        numbers = [position for position in numbers if position != start + 1]
    if len(numbers) >= len(_PRICES):
        columns |= dict(zip((*_PRICES, "volume"), numbers, strict=False))
    for position, cell in enumerate(row[: numbers[0] if numbers else 0]):
        if _SYMBOL.fullmatch(cell) and position not in columns.values():
            columns.setdefault("symbol", position)
    return columns


def _is_date_alone(cell: str) -> bool:
    """Return whether a cell that begins with a date has no time, as in 2025-04-08 or 20250408.

    Longer runs of digits are epoch times, or hold the time of day too.
    """
    if cell[:9].isdigit():
        return len(cell) == 8
    return ":" not in cell and len(cell) <= 10


def _mapped_columns(names: list[str], options: ReadOptions) -> dict[Role, int]:
    """Return the positions of the columns that the user chose with `--column`, as {"high": 2}.

    `names` is the header. Raises NotBars if a chosen column is not in it.
    """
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
            raise NotBars(f"--column {role}={wanted}: no such column. {_describe_columns(names)}")
    return columns


def _require_columns(layout: Layout) -> Layout:
    """Return the layout if it has a time, a high, a low and a close, or else raise InvalidInput."""
    missing = [role for role in _PRICES[1:] if role not in layout.columns]
    if not layout.columns.keys() & set(_TIMES):
        missing.insert(0, "timestamp")
    if not missing:
        return layout
    error = InvalidInput if layout.columns.keys() & {"high", "low", "close"} else NotBars
    raise error(
        f"No column for {', '.join(missing)}; bars need a time, a high, a low and a close. "
        f"{_describe_columns(layout.names)} Name one with --column {missing[0]}=NAME or NUMBER."
    )


def _describe_columns(names: list[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:20] if name)
    return f"The columns are {shown}." if shown else "The file has no header."
