"""Converts symbols as brokers and chart sites spell them into the spelling that vendors know."""

import re

from app.markets.symbols import chinese_listing

# Prefixes, suffixes and words in a venue's name, by Yahoo's suffix. America has none.
_VENUES = {
    "": "US AMEX ARCA BATS BZX CBOE NASDAQ NYSE NYSEARCA NYSEAMERICAN NEWYORK OTC",
    ".AS": "NA AEB AMSTERDAM",
    ".AX": "AU ASX",
    ".BO": "BSE",
    ".BR": "EBR BRUSSELS",
    ".DE": "GR GY XETR XETRA IBIS IBIS2",
    ".F": "FWB FRANKFURT",
    ".HK": "HK HKEX HKG SEHK HONGKONG",
    ".KS": "KS KRX KOREA",
    ".L": "UK LN LON LSE LSEETF LONDON",
    ".MC": "BME MADRID",
    ".MI": "IM MIL BVME MILAN",
    ".NS": "NSE",
    ".PA": "FP EPA SBF PARIS",
    ".SA": "BMFBOVESPA BVMF",
    ".SI": "SGX SINGAPORE",
    ".SS": "SSE SHA SHANGHAI",
    ".SW": "SIX SWX EBS SWISS",
    ".SZ": "SZSE SHE SHENZHEN",
    ".T": "JP JT TSE TYO TSEJ TOKYO",
    ".TO": "TSX TORONTO",
    ".TW": "TT TWSE TPE TAIWAN",
}
_SUFFIXES = {name: suffix for suffix, names in _VENUES.items() for name in names.split()}
_DECORATED = (
    re.compile(r"(?P<venue>[A-Z]+):(?P<name>.+)"),
    re.compile(r"(?P<name>.+):(?P<venue>[A-Z]+)"),
    re.compile(r"(?P<name>.+)\.(?P<venue>US|UK|JP|HK|AU)"),
    re.compile(r"(?P<venue>US|HK)\.(?P<name>.{2,})"),
    re.compile(r"(?P<name>.+) (?P<venue>[A-Z]{2}) EQUITY"),
)


def vendor_spelling(text: str, venue: str = "") -> str:
    """Return a symbol as data vendors spell it, with Yahoo's suffix for its exchange.

    `venue` is the exchange's name or code, if known. A spelling that is not understood is only put
    in capitals.

    >>> list(map(vendor_spelling, ["AMEX:SPY", "spy.us", "700.HK", "SSE:510300", "BRK/B"]))
    ['SPY', 'SPY', '0700.HK', '510300', 'BRK.B']
    >>> vendor_spelling("VUSA", "London Stock Exchange")
    'VUSA.L'
    """
    name = text.strip().upper().removesuffix(".")  # London pads short tickers with one
    suffix = None if "." in name else suffix_of_venue(venue)
    for pattern in _DECORATED:
        if (match := pattern.fullmatch(name)) and match["venue"] in _SUFFIXES:
            name, suffix = match["name"], _SUFFIXES[match["venue"]]
            break
    name = re.sub(r"^([A-Z]+)[/ ]([AB])$", r"\1.\2", name)
    if suffix == ".HK" and name.isdigit():
        name = name.lstrip("0").zfill(4)
    elif suffix in (".SS", ".SZ") and chinese_listing(name) == chinese_listing(name + suffix):
        suffix = ""
    return name + (suffix or "")


def suffix_of_venue(venue: str) -> str | None:
    """Return Yahoo's symbol suffix for an exchange's name or code, such as ".L" for "LSE".

    The suffix is "" for an American exchange, and None for an unknown one. An American operator's
    name on a European exchange, as in "Nasdaq Stockholm", does not make it American.
    """
    words = re.findall(
        r"[A-Z0-9]+", venue.upper().replace("NEW YORK", "NYSE").replace("HONG KONG", "HKEX")
    )
    suffixes = {_SUFFIXES[word] for word in words if word in _SUFFIXES}
    if suffixes == {""} and {"OMX", "NORDIC", "EURONEXT", "EUROPE", "STOCKHOLM", "HELSINKI"} & {
        *words
    }:
        return None
    return max(suffixes, key=len, default=None)
