"""Reads currency codes, including the smaller units, such as pence, that some exchanges quote."""

import re
from typing import Literal, NamedTuple

from app.core.errors import InvalidInput

CurrencySource = Literal["file", "vendor", "user"]  # each overrules those listed before it
QUOTED_IN_SEVERAL_UNITS = ("XLON", "XJSE", "XTAE")  # calendars


class Unit(NamedTuple):
    """The unit that a price is quoted in, as a fraction of a currency: pence are 0.01 GBP."""

    currency: str
    size: float  # what one of the unit is worth in that currency


_SMALLER_UNITS = {
    "GBp": Unit("GBP", 0.01),
    "ZAc": Unit("ZAR", 0.01),
    "ILA": Unit("ILS", 0.01),
    "KWF": Unit("KWD", 0.001),
}
_SPELLINGS = {
    "GBX": "GBp",
    "PENCE": "GBp",
    "ZAC": "ZAc",
    "ZAX": "ZAc",
    "£": "GBP",
    "€": "EUR",
    "RMB": "CNY",
    "CNH": "CNY",
    "人民币": "CNY",
}


def known_code(text: str) -> str | None:
    """Return the code that we store for a currency, or None if the text names none.

    >>> [known_code(text) for text in ("usd", "GBX", "GBp", "gbp", "--")]
    ['USD', 'GBp', 'GBp', 'GBP', None]
    """
    text = text.strip()
    code = text if text in _SMALLER_UNITS else _SPELLINGS.get(text.upper(), text.upper())
    return code if re.fullmatch(r"[A-Z]{2}[A-Zpc]", code) else None


def currency_code(text: str) -> str:
    """Return the code for a currency that a user has typed, or raise InvalidInput."""
    if code := known_code(text):
        return code
    raise InvalidInput(f"{text[:20]!r} is no currency. Give a code such as USD, or GBp for pence.")


def unit_of(code: str) -> Unit:
    """Return the currency that a code belongs to, and how much of it one unit is.

    >>> unit_of("GBp"), unit_of("USD")
    (Unit(currency='GBP', size=0.01), Unit(currency='USD', size=1.0))
    """
    return _SMALLER_UNITS.get(code, Unit(code, 1.0))
