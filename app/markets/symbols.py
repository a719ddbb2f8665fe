"""Validates symbols, infers their markets, and spells them as each vendor does."""

import re
from typing import NamedTuple

from app.core.errors import InvalidInput

_VALID = re.compile(r"[\w^][\w.^=:&-]{0,31}")
_CHINESE = re.compile(r"(?:(S[HZ])\.?)?([0-9]{6})(?:\.(S[HSZ]|XSH[GE]))?")
_DECORATION = re.compile(r"^([A-Z]+:|US\d?\.)|(\.US|\.[PO]| [A-Z]{2} EQUITY)$")
_AMERICAN = re.compile(r"((AMEX|ARCA|BATS|CBOE|NASDAQ|NYSE|NYSEARCA):|US\d?\.)?(?P<name>[^:=^]+)")
_SHARE_CLASS = re.compile(r"[A-Z]+[.-][ABCKU]")
_AMERICAN_SUFFIXES = {"US", "N", "O", "P", "A", "B", "C", "K", "U"}
# Yahoo's suffixes, with each market's main one first, and its indices.
_MARKETS = {
    "ASEX": "AT",
    "BVMF": "SA ^BVSP",
    "XAMS": "AS ^AEX",
    "XASX": "AX XA ^AXJO ^AORD",
    "XBKK": "BK",
    "XBOG": "CL",
    "XBOM": "NS BO ^NSEI ^NSEBANK ^BSESN",
    "XBRU": "BR ^BFX",
    "XBSE": "RO",
    "XBUD": "BD",
    "XBUE": "BA ^MERV",
    "XCSE": "CO ^OMXC25",
    "XDFM": "AE",
    "XDUB": "IR ^ISEQ",
    "XDUS": "DU",
    "XETR": "DE ^GDAXI ^MDAXI ^STOXX ^STOXX50E",
    "XFRA": "F",
    "XHAM": "HM",
    "XHEL": "HE ^OMXH25",
    "XHKG": "HK ^HSI ^HSCE",
    "XICE": "IC",
    "XIDX": "JK ^JKSE",
    "XIST": "IS",
    "XJSE": "JO",
    "XKLS": "KL ^KLSE",
    "XKRX": "KS KQ ^KS11 ^KS200 ^KQ11",
    "XLIS": "LS",
    "XLIT": "VS",
    "XLON": "L IL ^FTSE ^FTMC",
    "XMAD": "MC ^IBEX",
    "XMEX": "MX ^MXX",
    "XMIL": "MI",
    "XMOS": "ME",
    "XNYS": "^GSPC ^SPX ^DJI ^IXIC ^NDX ^RUT ^NYA ^SOX ^VIX",
    "XNZE": "NZ ^NZ50",
    "XOSL": "OL",
    "XPAR": "PA ^FCHI ^N100",
    "XPHS": "PS",
    "XPRA": "PR",
    "XRIS": "RG",
    "XSAU": "SR",
    "XSES": "SI ^STI",
    "XSGO": "SN ^IPSA",
    "XSTO": "ST ^OMX",
    "XSTU": "SG",
    "XSWX": "SW ^SSMI",
    "XTAE": "TA",
    "XTAI": "TW TWO ^TWII",
    "XTAL": "TL",
    "XTKS": "T ^N225",
    "XTSE": "TO V NE CN ^GSPTSE",
    "XWAR": "WA",
    "XWBO": "VI ^ATX",
}
_CALENDARS = {mark: calendar for calendar, marks in _MARKETS.items() for mark in marks.split()}
MARKET_SUFFIXES = {
    *(mark for mark in _CALENDARS if not mark.startswith("^")),
    *_AMERICAN_SUFFIXES,
    *("SH", "SS", "SZ", "XSHG", "XSHE"),
}


def is_symbol(text: str) -> bool:
    """Return whether the text is a valid symbol in its stored, upper-case form."""
    return text == text.upper() and _VALID.fullmatch(text) is not None


def normalize_symbol(text: str) -> str:
    """Return the text as a symbol, trimmed and in upper case, or raise InvalidInput."""
    symbol = text.strip().upper()
    if not _VALID.fullmatch(symbol):
        raise InvalidInput(
            f"{text[:60]!r} is not a symbol: use up to 32 letters, digits and . - _ ^ = : &, "
            "starting with a letter or digit."
        )
    return symbol


class MainlandCode(NamedTuple):
    """The exchange (Shanghai or Shenzhen) and six-digit code of a mainland Chinese listing."""

    market: str  # "sh" or "sz"
    code: str  # six digits


def chinese_listing(symbol: str, calendar: str = "XSHG") -> MainlandCode | None:
    """Return the exchange and code of a mainland Chinese symbol in any vendor's spelling, or None.

    Korean symbols have six digits too, so the result is None on any calendar but XSHG.
    """
    match = _CHINESE.fullmatch(symbol.upper())
    if match is None or calendar != "XSHG":
        return None
    prefix, code, suffix = match.groups()
    market = prefix or suffix
    shenzhen = market in ("SZ", "XSHE") if market else code[0] in "0123"
    return MainlandCode("sz" if shenzhen else "sh", code)


def bare_symbol(text: str) -> str:
    """Return a symbol without a vendor's prefix or suffix for the US or mainland China.

    SPY.US and AMEX:SPY give SPY, and sh.510050 and 510050.SH give 510050.
    """
    name = _DECORATION.sub("", text.strip().upper())
    listing = chinese_listing(name)
    return listing.code if listing else name


def likely_calendar(symbol: str) -> str:
    """Return the name of the calendar that a symbol's spelling suggests, such as XLON for ISF.L.

    A plain ticker is taken as American. An unknown market raises InvalidInput, and is not guessed.
    """
    if chinese_listing(symbol):
        return "XSHG"  # Shenzhen keeps Shanghai's hours and holidays
    _, dot, suffix = symbol.rpartition(".")
    if known := _CALENDARS.get(suffix if dot else symbol if symbol.startswith("^") else ""):
        return known
    american = _AMERICAN.fullmatch(symbol)
    name = american["name"] if american else ""
    is_plain = "." not in name or suffix in _AMERICAN_SUFFIXES
    if name and is_plain and not name.isdigit() and not name.endswith("-USD"):
        return "XNYS"
    lost_zeros = " A spreadsheet may have dropped its leading zeros." if symbol.isdigit() else ""
    raise InvalidInput(f"Cannot tell where {symbol} trades. Give its --calendar.{lost_zeros}")


def yahoo_symbol(symbol: str, calendar: str) -> str:
    """Return the symbol as Yahoo spells it, given the name of its calendar.

    >>> [yahoo_symbol(*case) for case in [("BRK.B", "XNYS"), ("069500", "XKRX"), ("ISF.L", "XLON")]]
    ['BRK-B', '069500.KS', 'ISF.L']
    """
    if listing := chinese_listing(symbol, calendar):
        return f"{listing.code}.{'SS' if listing.market == 'sh' else 'SZ'}"
    if calendar == "XNYS":
        return symbol.replace(".", "-") if _SHARE_CLASS.fullmatch(symbol) else symbol
    if calendar in _MARKETS and symbol.replace("-", "").isalnum():
        return f"{symbol}.{_MARKETS[calendar].split()[0]}"
    return symbol


def alpaca_symbol(symbol: str) -> str:
    """Return the symbol as Alpaca spells it, such as BRK.B for BRK-B."""
    return symbol.replace("-", ".") if _SHARE_CLASS.fullmatch(symbol) else symbol
