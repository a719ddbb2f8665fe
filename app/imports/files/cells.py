"""Turns a sheet's cells into rows of numbers, rejecting by line what cannot be read."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from app.bars.rows import FIELDS, VOLUME, Tally
from app.core.errors import InvalidInput
from app.imports.files.headers import role_of
from app.imports.files.layout import Layout
from app.imports.files.numbers import decimal_mark, parse_numbers
from app.imports.files.options import DecimalMark, ReadOptions, Role
from app.imports.files.sheet import Sheet, Text, as_mask
from app.imports.files.time_text import DATE, looks_like_date
from app.markets.calendar import Integers
from detector.checks import Floats, Mask

_CLOCK = re.compile(r"[ T](\d\d?:\d\d)")
_NUMBERS: tuple[Role, ...] = ("open", "high", "low", "close", "volume")


@dataclass(frozen=True, eq=False)
class Cells:
    """The text of a sheet's data rows, with each column under its role, such as "high"."""

    text: dict[Role, Text]
    lines: Integers
    malformed: Mask  # has more or fewer cells than its neighbours

    def take(self, positions: Integers) -> "Cells":
        """Return only the rows at `positions`, which must be in increasing order."""
        count = len(positions)
        if count and positions[-1] - positions[0] == count - 1:
            text = {role: cells.slice(positions[0], count) for role, cells in self.text.items()}
        else:
            text = {role: cells.take(positions) for role, cells in self.text.items()}
        return Cells(text, self.lines[positions], self.malformed[positions])

    def time_columns(self) -> list[Role]:
        """Return which of the columns "timestamp", "date" and "time" to read the rows' times from.

        That is one column if it has both the date and the time of day, as in ["timestamp"]. If
        those are in separate columns it is both, with the date first, as in ["date", "time"].
        """
        present: list[Role] = [r for r in ("timestamp", "time", "date") if r in self.text]
        dated = [role for role in present if self._holds_dates(role)]
        if whole := [role for role in dated if self._holds_times_of_day(role)]:
            return whole[:1]
        if dated:
            return [dated[0], *[role for role in present if role not in dated][:1]]
        return ["date", "time"] if {"date", "time"} <= self.text.keys() else present[:1]

    def _holds_dates(self, role: Role) -> bool:
        sample = self.text[role][:50].to_pylist()
        return sum(map(looks_like_date, sample)) > len(sample) / 2

    def _holds_times_of_day(self, role: Role) -> bool:
        """Return whether a column of dates also holds times of day.

        The times must vary, because a plain date may be written with a time of 00:00.
        """
        sample = self.text[role][:50].to_pylist()
        clocks = {match[1] for cell in sample if (match := _CLOCK.search(cell))}
        epochs = {int(cell) for cell in sample if cell.isdecimal() and len(cell) >= 10}
        is_within_a_day = len({epoch % 86_400 for epoch in epochs}) > len(sample) / 2
        return len(clocks) > 1 or is_within_a_day

    def decimal_mark(self, separator: str | None, options: ReadOptions) -> DecimalMark:
        """Return the decimal mark, "point" or "comma", from `options` or else from the numbers.

        `separator` is the character between the file's cells, if it has one.
        """
        prices = [self.text[role] for role in _NUMBERS[:VOLUME] if role in self.text]
        volumes = [self.text["volume"]] if "volume" in self.text else []
        return options.decimal or decimal_mark(prices, volumes, separator)

    def values(self, mark: DecimalMark, tally: Tally) -> tuple[Floats, Mask]:
        """Parse the prices and volumes, and return them with a mask of the readable rows.

        The array has the shape (rows, 5), with NaN for an empty cell. Rows that are malformed, or
        have text in place of a number, are rejected in `tally`.
        """
        tally.reject(self.lines, self.malformed, "the row has more or fewer cells than the others")
        good = ~self.malformed
        values = np.full((len(self.lines), len(FIELDS)), np.nan)
        for position, role in enumerate(_NUMBERS):
            if role in self.text:
                values[:, position], unreadable = parse_numbers(self.text[role], mark)
                self.reject(tally, unreadable & good, [role], f"{role} is not a number")
                good &= ~unreadable
        return values, good

    def reject(self, tally: Tally, bad: Mask, roles: list[Role], problem: str) -> None:
        """Record the rows marked in `bad` as rejected in `tally`, each with a reason.

        The reason is `problem` followed by the row's cells in the columns `roles`, as in "high is
        not a number: 'abc'".
        """

        def quoted(position: int) -> str:
            cell = " ".join(self.text[role][position].as_py() for role in roles)
            return f"{problem}: {cell[:40]!r}"

        tally.reject(self.lines, bad, quoted)


def data_cells(sheet: Sheet, layout: Layout) -> Cells:
    """Return the cells of a sheet's data rows, which are the rows with a price or a time.

    Titles, footers, empty rows and repeated headers are left out.
    """
    body = slice(layout.first_row, None)
    text = {role: sheet.columns[position][body] for role, position in layout.columns.items()}
    is_data = np.zeros(len(sheet.lines[body]), dtype=bool)
    for role in ("high", "low", "timestamp", "date", "time"):
        undecided = np.flatnonzero(~is_data)
        if role in text:
            cells = text[role] if len(undecided) == len(is_data) else text[role].take(undecided)
            pattern = (
                r"^[^\pL]{0,3}\d" if role in FIELDS else rf"(?i)^({DATE}).{{0,20}}$|^\d{{9,}}$"
            )
            is_data[undecided] = as_mask(pc.match_substring_regex(cells, pattern))
    _refuse_another_header(text, sheet.lines[body], is_data)
    if sheet.separator == " ":  # a title's words fall into the price columns
        is_data &= sheet.widths[body] >= max(layout.columns.values()) + 1
    widths = sheet.widths[body]
    usual = int(np.bincount(widths[is_data], minlength=1).argmax())
    named = len(layout.names) and max(k + 1 for k, name in enumerate(layout.names) if name or not k)
    overflowing = np.zeros_like(is_data)
    for column in sheet.columns[max(named, max(layout.columns.values()) + 1) if named else usual :]:
        overflowing |= as_mask(pc.not_equal(column[body], ""))
    if sheet.separator is None:
        overflowing[:] = False  # typed cells cannot slide into their neighbours
    if is_data.any() and overflowing[is_data].mean() > 0.5:
        raise InvalidInput(
            f"Line {sheet.lines[body][is_data & overflowing][0]} has more cells than the header "
            "has names. If numbers hold commas, quote them or use another separator."
        )
    malformed = overflowing | (widths < usual)
    return Cells(text, sheet.lines[body], malformed).take(np.flatnonzero(is_data))


def _refuse_another_header(text: dict[Role, Text], lines: Integers, is_data: Mask) -> None:
    """Raise InvalidInput if a header further down has the numeric columns in another order.

    Exports that were joined into one file repeat their header, which is harmless if it is the same.
    """
    others = np.flatnonzero(~is_data)
    for role in _NUMBERS:
        cells = text[role].take(others) if role in text else None
        for name in [] if cells is None else cells.unique().to_pylist():
            if role_of(name) in set(_NUMBERS) - {role}:
                line = lines[others[pc.index(cells, name).as_py()]]
                raise InvalidInput(
                    f"Line {line} is a header in another order. Split the file there."
                )
