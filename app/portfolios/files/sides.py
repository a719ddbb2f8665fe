"""Gives each position its sign, from whichever of the ways that brokers mark a short."""

import math
import re
from collections.abc import Sequence

from app.core.text import some_of
from app.watchlists.rows import Row

SHORT = ("short", "sell", "s", "sht", "sold", "空", "卖", "false", "売", "売建")
LONG = ("long", "buy", "l", "b", "bought", "多", "买", "true", "買", "買建")
_NO_SIDE = ("", "-", "--")
_FILLER = r"(open|equity|equities|stocks?|etfs?|funds?|positions?|holdings?|sales?|securities)"
# Not "Short-term bonds", nor a fund with "short" in its name.
_NAMES_SHORTS = re.compile(
    rf"\W*({_FILLER}\W+)*(shorts?|sold\W+short|leerverk\w+|融券\w*|空头\w*|売建\w*)(\W+{_FILLER})*[\W\d]*",
    re.IGNORECASE,
)


_NAMES_LONGS = re.compile(rf"\W*({_FILLER}\W+)*longs?(\W+{_FILLER})*[\W\d]*", re.IGNORECASE)


def apply_sides(rows: Sequence[Row]) -> list[str]:
    """Make the shares and value of each short negative, and mark rows that contradict themselves.

    Returns notes on the rows in which only the value or a heading says that they are short.
    """
    by_value_alone, by_heading = [], []
    for row in rows:
        _net_the_short_column(row)
        side, shares, value = _side(row), row.amount("shares"), row.amount("value")
        signed = [amount for amount in (shares, value) if amount]
        if side not in (*SHORT, *LONG, *_NO_SIDE):
            row.fields["doubt"] = (
                f"Its side, {row.fields['side'][:20]!r}, is neither long nor short. "
                "`--column side=` ignores that column."
            )
        elif side in LONG and min(signed, default=0) < 0:
            row.fields["doubt"] = (
                "It is marked as long, but its shares or its value are negative. `--column side=` "
                "goes by the signs alone."
            )
        elif side in SHORT or min(signed, default=0) < 0:
            if _is_under_shorts(row) and (shares or 0) > 0:
                by_heading.append(row.fields["symbol"][:32])
            elif side not in SHORT and (shares or 0) > 0:
                by_value_alone.append(f"{row.fields['symbol'][:32]} (line {row.line})")
            for role, amount in (("shares", shares), ("value", value)):
                if amount:
                    row.fields[role] = repr(math.copysign(amount, -1))
    reasons = {
        "as the value is negative": by_value_alone,
        "under the heading of shorts": by_heading,
    }
    return [f"Read as short, {why}: {some_of(own)}." for why, own in reasons.items() if own]


def _side(row: Row) -> str:
    side = row.fields.get("side", "").casefold()
    labels = (row.fields.get("type", ""), row.table.header[0])
    is_labelled = any(_NAMES_SHORTS.fullmatch(label[:80]) for label in labels)
    return "short" if side in _NO_SIDE and (is_labelled or _is_under_shorts(row)) else side


def _is_under_shorts(row: Row) -> bool:
    """Whether the last heading above the row that names a side names the short side."""
    for heading in reversed(row.headings):
        if _NAMES_LONGS.fullmatch(heading[:80]):
            return False
        if _NAMES_SHORTS.fullmatch(heading[:80]):
            return True
    return False


def _net_the_short_column(row: Row) -> None:
    text, long, short = (
        row.fields.get("short_shares", ""),
        *map(row.amount, ("shares", "short_shares")),
    )
    if short is None and text not in _NO_SIDE:
        row.fields["doubt"] = f"{text[:40]!r} is not an amount."
    elif short and (long is not None or row.fields.get("shares", "") in _NO_SIDE):
        row.fields["shares"] = repr((long or 0) - abs(short))
