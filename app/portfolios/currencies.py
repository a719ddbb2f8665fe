"""Keeps each instrument's currency, and works out the one unit that a portfolio is counted in."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from typing import get_args

import sqlalchemy as sa

from app.markets.currencies import CurrencySource, currency_code, unit_of
from app.markets.instruments import Instrument, get_instrument, lock_instrument, update_instrument
from app.portfolios.outdating import outdate_holders

# A portfolio from 1.2 that was wholly in pence stays in pence, as its limit is.
AS_QUOTED = "as quoted"
_AUTHORITY = (None, *get_args(CurrencySource))


def set_currency(
    connection: sa.Connection, instrument: Instrument, code: str | None, source: CurrencySource
) -> None:
    """Store the currency of an instrument's prices, unless a weightier source has given one.

    Without a `code`, the currency is forgotten, so that a vendor or a file may give it again.
    """
    if not _is_news(instrument, code, source):
        return
    if _is_news(locked := lock_instrument(connection, instrument), code, source):
        update_instrument(connection, locked, currency=code, currency_source=code and source)
        outdate_holders(connection, {locked.id: dt.date.min})


def enter_currency(connection: sa.Connection, symbol: str, text: str | None) -> None:
    """Store the currency that a user gives, which stands against any other. None forgets it."""
    code = None if text is None or text.lower() == "none" else currency_code(text)
    set_currency(connection, get_instrument(connection, symbol), code, "user")


def portfolio_currency(
    held_in_shares: Sequence[Instrument], kept_unit: str | None, *, has_converted_values: bool
) -> str | None:
    """Return the unit of a portfolio's amounts: the currency that most of its holdings have."""
    codes = [fund.currency for fund in held_in_shares if fund.currency]
    if kept_unit == AS_QUOTED and len(set(codes)) == 1 and not has_converted_values:
        return codes[0]
    counts = Counter(sorted(unit_of(code).currency for code in codes))
    currency = max(counts, key=counts.__getitem__, default=None)
    if kept_unit and kept_unit != AS_QUOTED and currency in (None, unit_of(kept_unit).currency):
        return kept_unit
    return currency


def _is_news(instrument: Instrument, code: str | None, source: CurrencySource) -> bool:
    outranks = _AUTHORITY.index(source) >= _AUTHORITY.index(instrument.currency_source)
    return outranks and (instrument.currency, instrument.currency_source) != (code, source)
