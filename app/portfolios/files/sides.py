"""Makes the short positions in a broker's file negative, however the broker has marked them."""

import math
import re
from collections.abc import Sequence

from app.core.text import some_of
from app.watchlists.rows import Row

SHORT = ("short", "sell", "s", "sht", "sold", "空", "卖", "売", "売建")
LONG = ("long", "buy", "l", "b", "bought", "多", "买", "買", "買建")
_SUFFIX = r"([\W_]*(position|flag|sale|ind|indicator|y/n|yes/no|1/0))*[^\w%]*"
_SAYS_SHORT = re.compile(rf"(is)?[\W_]*(short|shorted|sell|sold){_SUFFIX}", re.IGNORECASE)
_SAYS_LONG = re.compile(rf"(is)?[\W_]*(long|buy|bought){_SUFFIX}", re.IGNORECASE)
_YES, _NO = ("true", "t", "yes", "y", "x"), ("false", "f", "no", "n")
_FLAG_AS_A_NUMBER = re.compile(r"(-?1|0)(\.0+)?")
_MAY_COUNT_SHARES = ("sold", "bought", "sell", "buy")  # as a column's whole name
_NO_SIDE = ("", "-", "--")
_FILLER = (
    r"(open|common|equity|equities|stocks?|etfs?|funds?|positions?|holdings?|sales?|securities)"
)
# Not "Short-term bonds", nor a fund with "short" in its name.
_NAMES_SHORTS = re.compile(
    rf"\W*({_FILLER}\W+)*(shorts?|sold\W+short|leerverk\w+|融券\w*|空头\w*|売建\w*)(\W+{_FILLER})*[\W\d]*",
    re.IGNORECASE,
)
_NAMES_LONGS = re.compile(
    rf"\W*({_FILLER}\W+)*(longs?|bestand|多头\w*|買建\w*|none)(\W+{_FILLER})*(\W+[A-Z]{{3}})?[\W\d]*",
    re.IGNORECASE,
)
_NAMES_A_KIND = re.compile(rf"(\W*{_FILLER})+[\W\d]*", re.IGNORECASE)


def apply_sides(rows: Sequence[Row]) -> list[str]:
    """Make the shares and value of a broker's short positions negative, and return notes.

    The notes tell the user which rows were taken as long or short from only a sign or a heading. A
    row that may be either, or that contradicts itself, gets an error message in its "doubt" field,
    for which the file is later refused.
    """
    by_value_alone, by_heading, despite_heading = [], [], list[str]()
    # If the file signs its shorts in a column, a row that is positive there is long.
    signed = [
        role
        for role in ("shares", "value")
        if any((row.amount(role) or 0) < 0 and _is_under_shorts(row) for row in rows)
    ]
    for row in rows:
        _net_the_short_column(row)
        side, shares, value = _side(row), row.amount("shares"), row.amount("value")
        is_long = any((row.amount(role) or 0) > 0 for role in signed) and not _is_negative(row)
        if side in _NO_SIDE and _is_under_shorts(row):
            if despite_heading and not is_long and not _is_negative(row):
                row.fields["doubt"] = (
                    "It has no sign, and both longs and shorts stand above it, so it may be long "
                    'or short. Put a line "Long positions" or "Short positions" above it.'
                )
                continue
            side = "long" if is_long else "short"
            despite_heading += [row.fields["symbol"][:32]] if is_long else []
        if side not in (*SHORT, *LONG, *_NO_SIDE):
            row.fields["doubt"] = (
                f"Its side, {row.fields['side'][:20]!r}, is neither long nor short. "
                "`--column side=` ignores that column."
            )
        elif side in LONG and _is_negative(row):
            row.fields["doubt"] = (
                "It is marked as long, but its shares or its value are negative. `--column side=` "
                "goes by the signs alone."
            )
        elif side in SHORT or _is_negative(row):
            if _is_under_shorts(row) and (shares or 0) > 0:
                by_heading.append(row.fields["symbol"][:32])
            elif side not in SHORT and (shares or 0) > 0:
                by_value_alone.append(f"{row.fields['symbol'][:32]} (line {row.line})")
            for role, amount in (("shares", shares), ("value", value)):
                if amount:
                    row.fields[role] = repr(math.copysign(amount, -1))
        elif side in _NO_SIDE and not is_long and (heading := _unclear_heading(row)):
            row.fields["doubt"] = (
                f"It is under {heading[:40]!r}, which follows the heading of shorts, so it may be "
                'long or short. Put a line "Long positions" or "Short positions" above it.'
            )
    reasons = {
        "short, as the value is negative": by_value_alone,
        "short, under the heading of shorts": by_heading,
        "long, as the shorts above it are negative": despite_heading,
    }
    return [f"Read as {why}: {some_of(symbols)}." for why, symbols in reasons.items() if symbols]


def side_in(cell: str, column_name: str) -> str:
    """Return a cell's text in lower case, with a yes or a no turned into "long" or "short".

    For example, "True" means short in a column named "Short", and long in one named "isBuy".
    """
    word = cell.casefold()
    says_short, says_long = (
        bool(side.fullmatch(column_name)) for side in (_SAYS_SHORT, _SAYS_LONG)
    )
    if says_short == says_long:
        return word
    if is_flag(column_name) and (number := _FLAG_AS_A_NUMBER.fullmatch(word)):
        # Under "Long", -1 may be a sign or some programs' "true", so it stays unread.
        word = {"1": "yes", "0": "no", "-1": "yes" if says_short else "-1"}[number[1]]
    if word in (*_YES, *_NO):
        return "short" if (word in _YES) == says_short else "long"
    return word


def is_flag(column_name: str) -> bool:
    """Return whether a column's name, such as "Is short", marks a yes/no flag for long or short."""
    names_a_side = _SAYS_SHORT.fullmatch(column_name) or _SAYS_LONG.fullmatch(column_name)
    return bool(names_a_side) and column_name.strip().casefold() not in _MAY_COUNT_SHARES


def _is_negative(row: Row) -> bool:
    return any((row.amount(role) or 0) < 0 for role in ("shares", "value"))


def _side(row: Row) -> str:
    """Return what a broker's row says about being long or short, such as "long" or "sell", or "".

    The text comes from the row's long/short column. If that is missing or blank, a row whose type
    or first column header reads like "Short positions" gives "short".
    """
    column = row.table.columns.get("side")
    side = "" if column is None else side_in(row.fields["side"], row.table.header[column])
    labels = (row.fields.get("type", ""), row.table.header[0])
    is_labelled = any(_NAMES_SHORTS.fullmatch(label[:80]) for label in labels)
    return "short" if side in _NO_SIDE and is_labelled else side


def _headings_since_shorts(row: Row) -> Sequence[str] | None:
    """Return the headings between the last heading like "Short positions" and the row.

    The result is None if no such heading is above the row, or a heading of longs has followed it.
    """
    for position, heading in reversed(list(enumerate(row.headings))):
        if _NAMES_LONGS.fullmatch(heading[:80]):
            return None
        if _NAMES_SHORTS.fullmatch(heading[:80]):
            return row.headings[position + 1 :]
    return None


def _unclear_heading(row: Row) -> str | None:
    """Return the heading that leaves it unclear whether a broker's row is short, or else None.

    That is one such as "Other", between "Short positions" and the row: it may or may not end the
    shorts. A heading that only names a kind of asset, such as "ETFs", does not end them.
    """
    later = _headings_since_shorts(row) or ()
    return next((text for text in later if not _NAMES_A_KIND.fullmatch(text[:80])), None)


def _is_under_shorts(row: Row) -> bool:
    """Return whether the row is clearly in a section with a heading like "Short positions"."""
    return _headings_since_shorts(row) is not None and not _unclear_heading(row)


def _net_the_short_column(row: Row) -> None:
    """Subtract the row's short shares, if the file has a column of them, from its shares."""
    text = row.fields.get("short_shares", "")
    long, short = row.amount("shares"), row.amount("short_shares")
    if short is None and text not in _NO_SIDE:
        row.fields["doubt"] = f"{text[:40]!r} is not an amount."
    elif short and (long is not None or row.fields.get("shares", "") in _NO_SIDE):
        row.fields["shares"] = repr((long or 0) - abs(short))
