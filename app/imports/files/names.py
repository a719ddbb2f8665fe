"""The symbol that a file's name, or its folder's, gives."""

import re
from collections.abc import Collection
from pathlib import PurePath

from app.markets.symbols import MARKET_SUFFIXES, bare_symbol

_ENDINGS = "T?GZ|TAR|ZIP|BZ2|XZ|ZST|CSV|TXT|TSV|JSONL?|XLSX?|PARQUET|FEATHER|ARROW"
_AFTER_A_SYMBOL = re.compile(rf"[_ ]|[-.](?=\d|MIN)|(\.({_ENDINGS}))*$")
_SUFFIX = "|".join(sorted(MARKET_SUFFIXES, key=len, reverse=True))
_WORD = re.compile(
    r"(?<![^\W_])(?<!\.)("
    r"(S[HZ]\.?)?(?!19\d\d[01]|2)\d{6}"  # a code, which no date or month can be
    rf"|\d{{4,5}}(?=\.({_SUFFIX})(?![^\W_]))"
    r"|\^?[A-Z]{1,5}(-[ABC](?![^\W_]))?"
    rf")(\.({_SUFFIX}))?(?![^\W_])",
    re.IGNORECASE,
)
_FEWEST_SMALL_LETTERS = 3
_NO_SYMBOLS = re.compile(
    "ADJ|ALL|AMEX|AND|ARCA|ASK|BACK|BARS?|BATS|BID|BOOK|CHART|CLEAN|COPY|CSV|DAILY|DATA|DAYS?|DEMO|"
    "DUMP|EOD|ETFS?|FILES?|FINAL|FIRST|FOR|FROM|FULL|FUNDS?|HIST|HOURS?|IEX|IN|INBOX|INDEX|INPUT|"
    "KLINE|LAST|LOCAL|MAIN|MINS?|MONTH|NEW|NYSE|OHLCV?|OLD|OUT|PART|PRICE|QUOTE|RAW|RTH|SHEET|SIP|"
    "STOCK|TABLE|TEMP|TEST|THE|TICKS?|TMP|TO|TRADE|US|UTC|WEEK|WORK|YAHOO|YEAR|"
    "JAN|FEB|MAR(CH)?|APR(IL)?|MAY|JUNE?|JULY?|AUG|SEPT?|OCT|NOV|DEC"
)


def watched_in_name(name: str, watched: Collection[str]) -> str | None:
    """SPY for SPY.csv and SPY_2025.csv, but not for SPYG.csv or SPY.L.csv."""
    name = name.upper()
    prefixes = [name[: end.start()] for end in _AFTER_A_SYMBOL.finditer(name)]
    return next((prefix for prefix in reversed(prefixes) if prefix in watched), None)


def symbol_in_path(path: str, watched: Collection[str] = ()) -> str | None:
    """A watched symbol wins, then one in capitals or digits. Among equals, the nearest does."""
    name, *folders = reversed(PurePath(path).parts or [""])
    folders = [folder.rpartition("=")[2] for folder in folders]
    stem = re.sub(rf"(?i)(\.({_ENDINGS}))+$", "", name)
    is_plain = not any(len(word) > 5 for word in re.findall(r"[^\W\d_]+", stem))
    in_name = [word[0] for word in _WORD.finditer(stem) if _may_be_symbol(word[0])]
    in_folders = [one for one in folders if _WORD.fullmatch(one) and _may_be_symbol(one)]
    own, capitals = watched_in_name(name, watched), {one for one in in_name if not one.islower()}
    # A name of several words, or of two symbols, is a description.
    small = in_name if len(in_name) == 1 and (is_plain or stem.startswith(in_name[0])) else []
    candidates = [
        *([own] if own else []),
        *(one for one in map(str.upper, folders) if one in watched),
        *(capitals if len(capitals) == 1 else []),
        *(one for one in in_folders if not one.islower()),
        *small,
        *in_folders,
    ]
    if not candidates:
        return None
    found = candidates[0].upper()
    return found if found in watched else bare_symbol(found)


def _may_be_symbol(word: str) -> bool:
    code = word.partition(".")[0]
    is_written_so = code == code.upper() or (code.islower() and len(code) >= _FEWEST_SMALL_LETTERS)
    return is_written_so and not _NO_SYMBOLS.fullmatch(word.upper())
