"""What a symbol may look like, and what it suggests about its market."""

import re

from app.core.errors import InvalidInput

_VALID = re.compile(r"[\w^][\w.^=:&-]{0,31}")
_CHINESE = re.compile(r"(?:(S[HZ])\.?)?([0-9]{6})(?:\.(S[HSZ]|XSH[GE]))?")
_DECORATION = re.compile(r"^([A-Z]+:|US\d?\.)|(\.US|\.[PO]| [A-Z]{2} EQUITY)$")
_SUFFIX_CALENDARS = {
    "AS": "XAMS",
    "AX": "XASX",
    "BO": "XBOM",
    "DE": "XETR",
    "HK": "XHKG",
    "KS": "XKRX",
    "L": "XLON",
    "MI": "XMIL",
    "NS": "XBOM",
    "PA": "XPAR",
    "SW": "XSWX",
    "T": "XTKS",
    "TO": "XTSE",
    "TW": "XTAI",
}


def is_symbol(text: str) -> bool:
    """Whether the text is a symbol as we store it."""
    return text == text.upper() and _VALID.fullmatch(text) is not None


def normalize_symbol(text: str) -> str:
    symbol = text.strip().upper()
    if not _VALID.fullmatch(symbol):
        raise InvalidInput(
            f"{text[:60]!r} is not a symbol: use up to 32 letters, digits and . - _ ^ = : &, "
            "starting with a letter or digit."
        )
    return symbol


def chinese_listing(symbol: str) -> tuple[str, str] | None:
    """("sh" or "sz", the six digits), for a mainland symbol in any vendor's spelling."""
    match = _CHINESE.fullmatch(symbol.upper())
    if match is None:
        return None
    market, code = match[1] or match[3], match[2]
    shenzhen = market in ("SZ", "XSHE") if market else code[0] in "0123"
    return ("sz" if shenzhen else "sh"), code


def bare_symbol(text: str) -> str:
    """SPY for SPY.US or AMEX:SPY, and 510050 for sh.510050 or 510050.SH."""
    name = _DECORATION.sub("", text.strip().upper())
    listing = chinese_listing(name)
    return listing[1] if listing else name


def likely_calendar(symbol: str) -> str:
    if chinese_listing(symbol):
        return "XSHG"  # Shenzhen keeps Shanghai's hours and holidays
    _, dot, suffix = symbol.rpartition(".")
    return _SUFFIX_CALENDARS.get(suffix, "XNYS") if dot else "XNYS"
