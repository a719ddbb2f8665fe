"""Parses numbers written with decimal commas, thousands marks or currency signs."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from app.core.errors import InvalidInput
from app.imports.files.options import DecimalMark
from app.imports.files.sheet import Text, as_mask
from detector.checks import Floats, Mask

_BLANKS = r"^(?i:|-+|n/?a|#n/a|nan|null|none|\\N)$"
_CURRENCY = r"^(US)?[$€£¥￥]\s*|[\s\x{a0}]*[$€£¥￥元]$|^'"
_MULTIPLES = {"K": 3, "M": 6, "B": 9}
_SPACE_MARKS = r"[ '\x{2019}\x{a0}\x{202f}\x{2009}]"


def decimal_mark(
    prices: Sequence[Text], volumes: Sequence[Text], separator: str | None
) -> DecimalMark:
    """Decide whether a sheet's decimal mark is a point or a comma.

    The numbers that can be read in only one way decide for the whole sheet. Failing those, a
    semicolon as the cell `separator` suggests a comma. Raises InvalidInput if it remains unclear.
    """
    if not any(_count(column, ",") for column in prices):
        if (
            separator == ";"
            and volumes
            and all(map(_may_have_thousands_points, [*prices, *volumes]))
        ):
            raise _ambiguous(prices[0][0].as_py())
        return "point"
    for columns in (prices, volumes):
        comma = sum(_count(column, _only_with(",", ".")) for column in columns)
        point = sum(_count(column, _only_with(".", ",")) for column in columns)
        if comma or point:
            return "comma" if comma > point else "point"
    if sum(_count(column, r"\.") - _count(column, ",") for column in prices) > 0:
        return "point"
    if separator == ";":
        return "comma"
    example = pc.filter(prices[0], pc.match_substring(prices[0], ","))[:1].to_pylist()
    raise _ambiguous("".join(example) or "1,234")


def _may_have_thousands_points(cells: Text) -> bool:
    """Return whether the cells have points, and every one could separate thousands, as in 1.200."""
    grouped = _count(cells, r"^[1-9]\d{0,2}(\.\d{3})+$")
    return grouped > 0 and grouped == _count(cells, r"\.")


def _ambiguous(example: str) -> InvalidInput:
    return InvalidInput(
        f"Prices such as {example} can be read with a decimal mark or a thousands mark. "
        "Say which the decimal mark is, with --decimal comma or --decimal point."
    )


def parse_numbers(cells: Text, mark: DecimalMark) -> tuple[Floats, Mask]:
    """Parse a column of text, and return its numbers with a mask of the unreadable cells.

    A cell without a number gives NaN. Blanks such as "" and "n/a" do not count as unreadable.
    """
    if mark == "point":
        try:
            present = pc.if_else(pc.equal(cells, ""), None, cells)
            values = np.array(present.cast(pa.float64()).to_numpy(zero_copy_only=False))
            return values, np.zeros(len(values), dtype=bool)
        except pa.ArrowInvalid:
            pass
    decimal, thousands = (".", ",") if mark == "point" else (",", ".")
    bare = pc.replace_substring_regex(cells, _CURRENCY, "")
    for suffix, power in _MULTIPLES.items():
        bare = pc.replace_substring_regex(bare, rf"(\d) ?{suffix}$", rf"\1e{power}")
    bare = pc.replace_substring_regex(bare, _SPACE_MARKS, thousands)
    whole = rf"\d+|[1-9]\d{{0,2}}([{thousands}]\d{{2,3}})*[{thousands}]\d{{3}}"
    pattern = rf"^[+-]?(({whole})([{decimal}]\d*)?|[{decimal}]\d+)([eE][+-]?\d{{1,3}})?$"
    valid = pc.match_substring_regex(bare, pattern)
    plain = pc.replace_substring(pc.replace_substring(bare, thousands, ""), decimal, ".")
    numbers = pc.if_else(valid, plain, None).cast(pa.float64())
    unreadable = ~as_mask(valid) & ~as_mask(pc.match_substring_regex(cells, _BLANKS))
    return np.array(numbers.to_numpy(zero_copy_only=False)), unreadable


def _only_with(decimal: str, thousands: str) -> str:
    """Return a regular expression for numbers that show which mark is the decimal one.

    It matches those that can only be read with the given `decimal` and `thousands` marks. For ","
    and ".", it matches 1,5 and 1.234,56, but not 1,234.
    """
    return (
        rf"\d[{decimal}](\d{{1,2}}|\d{{4,}})[^\d.,]*$"
        rf"|(^0|\d{{4}}|[{thousands}]\d{{3}})[{decimal}]\d"
        rf"|\d[{thousands}]\d{{3}}[{thousands}]\d{{3}}"
    )


def _count(cells: Text, pattern: str) -> int:
    """Count the cells that contain a match for the regular expression `pattern`."""
    match = pc.match_substring if pattern == "," else pc.match_substring_regex
    return int(pc.sum(match(cells, pattern)).as_py() or 0)
