"""Stores each instrument's currency, and chooses the currency of a portfolio's amounts."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from typing import get_args

import sqlalchemy as sa

from app.markets.currencies import CurrencySource, currency_code, unit_of
from app.markets.instruments import Instrument, get_instrument, lock_instrument, update_instrument
from app.portfolios.outdating import outdate_holders

# The unit of a portfolio that release 1.2 stored: that of its prices. If they are all in pence, it
# stays in pence, because its risk limit is in pence.
AS_QUOTED = "as quoted"
_AUTHORITY = (None, *get_args(CurrencySource))


def set_currency(
    connection: sa.Connection, instrument: Instrument, code: str | None, source: CurrencySource
) -> None:
    """Store the currency of an instrument's prices, unless a more trusted source has given one.

    A user outranks a vendor, and a vendor outranks a file. If `code` is None, the currency is
    forgotten, so that a vendor or a file may give it again.
    """
    if not _should_replace_currency(instrument, code, source):
        return
    if _should_replace_currency(locked := lock_instrument(connection, instrument), code, source):
        update_instrument(connection, locked, currency=code, currency_source=code and source)
        outdate_holders(connection, {locked.id: dt.date.min})


def enter_currency(connection: sa.Connection, symbol: str, text: str | None) -> None:
    """Store the currency that a user typed for a symbol, which overrules any other source.

    None or "none" forgets the currency.
    """
    code = None if text is None or text.lower() == "none" else currency_code(text)
    set_currency(connection, get_instrument(connection, symbol), code, "user")


def portfolio_currency(
    held_in_shares: Sequence[Instrument], kept_unit: str | None, *, has_converted_values: bool
) -> str | None:
    """Return a portfolio's currency: the most common among its holdings, or None if none is known.

    Hundredths count as their whole unit, so funds priced in pence give "GBP".

    Only a portfolio created by release 1.2 can be in hundredths, and only it has a `kept_unit`. A
    code such as "GBp" is returned unless the holdings are in another currency. `AS_QUOTED` gives
    the one unit that all the prices share, unless `has_converted_values` says that a value which
    the user entered was in whole units while our price is in hundredths.
    """
    codes = [fund.currency for fund in held_in_shares if fund.currency]
    if kept_unit == AS_QUOTED and len(set(codes)) == 1 and not has_converted_values:
        return codes[0]
    counts = Counter(sorted(unit_of(code).currency for code in codes))
    currency = max(counts, key=counts.__getitem__, default=None)
    if kept_unit and kept_unit != AS_QUOTED and currency in (None, unit_of(kept_unit).currency):
        return kept_unit
    return currency


def _should_replace_currency(
    instrument: Instrument, code: str | None, source: CurrencySource
) -> bool:
    """Return whether `code` and `source` should replace the instrument's stored currency.

    They should if they differ from what is stored, and the source is trusted at least as much.
    """
    outranks = _AUTHORITY.index(source) >= _AUTHORITY.index(instrument.currency_source)
    return outranks and (instrument.currency, instrument.currency_source) != (code, source)
