"""The symbol that a file's name, or its folder's, gives."""

import re
from collections.abc import Collection
from pathlib import PurePath

from app.markets.symbols import MARKET_SUFFIXES, bare_symbol, chinese_listing

_ENDINGS = "T?GZ|TAR|ZIP|BZ2|XZ|ZST|CSV|TXT|TSV|JSONL?|XLSX?|PARQUET|FEATHER|ARROW"
_AFTER_A_SYMBOL = re.compile(rf"[_ ]|[-.](?=\d|MIN)|(\.({_ENDINGS}))*$")
_SUFFIX = "|".join(sorted(MARKET_SUFFIXES, key=len, reverse=True))
_WORD = re.compile(
    r"(?<![^\W_])(?<!\.)("
    rf"[A-Z\d]{{2,10}}(?=\.({_SUFFIX})(?![^\W_]))"
    r"|(S[HZ]\.?)?(?!19\d\d[01]|2|0{6})\d{6}"  # a code, which no date or month can be
    r"|\^?[A-Z]{1,5}(-[ABC](?![^\W_]))?"
    rf")(\.({_SUFFIX}))?(?![^\W_])",
    re.IGNORECASE,
)
_RESPELLINGS = {
    r"^(S[HZ])(SE\.|#)(?=\d{6})": r"\1",
    rf"^(\d{{4,6}})_({_SUFFIX})(?![^\W_])": r"\1.\2",
    r"^([A-Z]+)_([ABC])$": r"\1.\2",
}
_FEWEST_SMALL_LETTERS = 3
_NO_SYMBOLS = re.compile(
    "ADJ|ALL|AMEX|AND|ARCA|ASK|BACK|BARS?|BATS|BID|BOOK|CHART|CLEAN|COPY|CSV|DAILY|DATA|DAYS?|DEMO|"
    "DUMP|EOD|ETFS?|FILES?|FINAL|FIRST|FOR|FROM|FULL|FUNDS?|HIST|HOURS?|IEX|IN|INBOX|INDEX|INPUT|"
    "KLINE|LAST|LOCAL|MAIN|MINS?|MONTH|NEW|NYSE|OHLCV?|OLD|OUT|PART|PRICE|QUOTE|RAW|RTH|SHEET|SIP|"
    "STOCK|TABLE|TEMP|TEST|THE|TICKS?|TMP|TO|TRADE|US|UTC|WEEK|WORK|YAHOO|YEAR|"
    "OPEN|HIGH|LOW|CLOSE|USD|EUR|GBP|CNY|ET|EST|EDT|GMT|CN|HK|JP|KR|TW|UK|SH|SZ|SSE|KRX|NSE|IBKR|"
    "JAN|FEB|MAR(CH)?|APR(IL)?|MAY|JUNE?|JULY?|AUG|SEPT?|OCT|NOV|DEC"
)


def watched_in_name(name: str, watched: Collection[str]) -> str | None:
    """SPY for SPY.csv and SPY_2025.csv, but not for SPYG.csv or SPY.L.csv."""
    name = name.upper()
    prefixes = [name[: end.start()] for end in _AFTER_A_SYMBOL.finditer(name)]
    return next((prefix for prefix in reversed(prefixes) if prefix in watched), None)


def symbol_in_path(path: str, watched: Collection[str] = ()) -> str | None:
    """One that is watched, or in capitals or digits, wins. Among equals, the nearest does."""
    name, *folders = reversed(PurePath(path).parts or [""])
    folders = [folder.rpartition("=")[2] for folder in folders]
    stem = _stem(name)
    in_name = _possible_symbols(stem)
    in_folders = [one for one in folders if _possible_symbols(one) == [one]]
    # A name of several words, or of two symbols, is a description.
    is_plain = not any(len(word) > 5 for word in re.findall(r"[^\W\d_]+", stem))
    is_alone = len(in_name) == 1 and (is_plain or stem.startswith(in_name[0]))
    capitals = [one for one in in_name if not one.isalpha() or one.isupper()]
    candidates = [
        watched_in_name(name, watched),
        *(capitals if capitals == in_name[:1] else []),
        *(one for one in folders if one.upper() in watched),
        *(one for one in in_folders if not one.islower()),
        *(in_name if is_alone else []),
        *in_folders,
    ]
    found = next(filter(None, candidates), None)
    return found and stored_spelling(found.upper(), watched)


def stored_spelling(symbol: str, watched: Collection[str]) -> str:
    """Bare, unless it is watched as written, or its code alone would be another market's."""
    bare = bare_symbol(symbol)
    is_another = chinese_listing(bare) != chinese_listing(symbol) and bare not in watched
    return symbol if symbol in watched or (is_another and chinese_listing(symbol)) else bare


def telling_words(path: str) -> frozenset[str]:
    """Files of one fund differ in their dates and numbers, and not in these."""
    *folders, name = PurePath(path).parts or [""]
    return frozenset(
        word.upper() for part in (*folders, _stem(name)) for word in _possible_symbols(part)
    )


def _stem(name: str) -> str:
    stem = re.sub(rf"(?i)(\.({_ENDINGS}))+$", "", name)
    for pattern, usual in _RESPELLINGS.items():
        stem = re.sub(pattern, usual, stem, flags=re.IGNORECASE)
    return stem


def _possible_symbols(text: str) -> list[str]:
    def may_be_one(code: str) -> bool:
        is_written_so = code == code.upper() or (
            code.islower() and len(code) >= _FEWEST_SMALL_LETTERS
        )
        return is_written_so and not _NO_SYMBOLS.fullmatch(code.upper())

    return [word[0] for word in _WORD.finditer(text) if may_be_one(word[1])]
