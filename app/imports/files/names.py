"""Finds a fund's symbol in the name of a file or of its folders."""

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
    """Return the longest watched symbol that a file's name begins with, or None.

    For example, SPY is found in SPY.csv and SPY_2025.csv, but not in SPYG.csv or SPY.L.csv.
    """
    name = name.upper()
    prefixes = [name[: end.start()] for end in _AFTER_A_SYMBOL.finditer(name)]
    return next((prefix for prefix in reversed(prefixes) if prefix in watched), None)


def symbol_in_path(path: str, watched: Collection[str] = ()) -> str | None:
    """Return the symbol that a file's name or one of its folders gives, or None.

    A word that is a watched symbol, or is in capitals or digits, is preferred. Among equal
    candidates the file's name wins, and then the nearest folder.
    """
    name, *folders = reversed(PurePath(path).parts or [""])
    folders = [folder.rpartition("=")[2] for folder in folders]
    stem = _stem(name)
    in_name = _possible_symbols(stem)
    in_folders = [folder for folder in folders if _possible_symbols(folder) == [folder]]
    # A name of several words, or of two symbols, is a description.
    is_plain = not any(len(word) > 5 for word in re.findall(r"[^\W\d_]+", stem))
    is_alone = len(in_name) == 1 and (is_plain or stem.startswith(in_name[0]))
    capitals = [word for word in in_name if not word.isalpha() or word.isupper()]
    candidates = [
        watched_in_name(name, watched),
        *(capitals if capitals == in_name[:1] else []),
        *(folder for folder in folders if folder.upper() in watched),
        *(folder for folder in in_folders if not folder.islower()),
        *(in_name if is_alone else []),
        *in_folders,
    ]
    symbol = next(filter(None, candidates), None)
    return symbol and stored_spelling(symbol.upper(), watched)


def stored_spelling(symbol: str, watched: Collection[str]) -> str:
    """Return the spelling to store a symbol under, normally without its market: SPY for SPY.US.

    The market is kept if the symbol is in `watched` as written. It is also kept for a Shanghai or
    Shenzhen listing whose bare code would be taken for the other of those exchanges, unless the
    bare code is in `watched`.
    """
    bare = bare_symbol(symbol)
    is_another = chinese_listing(bare) != chinese_listing(symbol) and bare not in watched
    return symbol if symbol in watched or (is_another and chinese_listing(symbol)) else bare


def telling_words(path: str) -> frozenset[str]:
    """Return the words in a file's path that could be symbols, in capitals.

    Files of one fund differ in their dates and numbers, but not in these words.
    """
    *folders, name = PurePath(path).parts or [""]
    return frozenset(
        word.upper() for part in (*folders, _stem(name)) for word in _possible_symbols(part)
    )


def _stem(name: str) -> str:
    """Return a file's name without its extensions, and with any symbol in its usual spelling.

    For example, BRK_B.csv.gz gives BRK.B.
    """
    stem = re.sub(rf"(?i)(\.({_ENDINGS}))+$", "", name)
    for pattern, usual in _RESPELLINGS.items():
        stem = re.sub(pattern, usual, stem, flags=re.IGNORECASE)
    return stem


def _possible_symbols(text: str) -> list[str]:
    """Return the words in `text` that could be symbols, leaving out common ones such as DATA."""

    def may_be_symbol(code: str) -> bool:
        has_symbol_case = code == code.upper() or (
            code.islower() and len(code) >= _FEWEST_SMALL_LETTERS
        )
        return has_symbol_case and not _NO_SYMBOLS.fullmatch(code.upper())

    return [word[0] for word in _WORD.finditer(text) if may_be_symbol(word[1])]
