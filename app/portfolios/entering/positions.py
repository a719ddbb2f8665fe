"""Turns the entries of a command or a file into holdings, adding up the lots of each symbol."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from app.core.errors import InvalidInput, RangewatchError, describe
from app.core.text import counted, some_of
from app.markets.currencies import unit_of
from app.markets.instruments import Instrument
from app.portfolios.terms import Amount
from app.portfolios.valuing.books import Book
from app.watchlists.reading import ListedSymbol

MOST_HOLDINGS = 2000
LARGEST_AMOUNT = 1e15
_ERRORS_SHOWN = 5
_PAIR = re.compile(r"(?P<symbol>.+)=(?P<sign>-?)(?P<money>value:|[$€£¥])?(?P<amount>[^=]*)")
_GROUPED = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


class Positions(NamedTuple):
    """The holdings that a user entered, matched to instruments and with their lots added up."""

    amounts: dict[int, Amount]  # by instrument id; empty if all were 0
    members: list[Instrument]
    calendar: str | None


def from_pairs(pairs: Iterable[str]) -> list[ListedSymbol]:
    """Parse arguments of the form SYMBOL=SHARES or SYMBOL=value:AMOUNT into entries.

    >>> [entry.fields for entry in from_pairs(["SPY=-1,200", "ISF.L=value:5000"])]
    [{'symbol': 'SPY', 'shares': '-1200'}, {'symbol': 'ISF.L', 'value': '5000'}]
    """
    entries = []
    for pair in pairs:
        if not (match := _PAIR.fullmatch(pair.strip())):
            raise InvalidInput(f"Write {pair[:40]!r} as SYMBOL=SHARES or SYMBOL=value:AMOUNT.")
        amount = _ungrouped(match["sign"] + match["amount"])
        fields = {"symbol": match["symbol"], "value" if match["money"] else "shares": amount}
        entries.append(ListedSymbol(0, fields))
    return entries


def typed_number(text: str) -> float:
    """Parse a number that a user typed, such as "25,000", or raise `InvalidInput`."""
    return _number(_ungrouped(text))


def _ungrouped(text: str) -> str:
    """Remove the commas from a number such as "1,200". Return any other text unchanged."""
    return text.replace(",", "") if _GROUPED.fullmatch(text) else text


def positions_of(
    entries: Sequence[ListedSymbol], find: Callable[[ListedSymbol], Instrument | None]
) -> Positions:
    """Turn entries into positions, adding up the lots of each instrument.

    `find` gives an entry's instrument, or None to leave the entry out. If any entry is invalid,
    `InvalidInput` refuses them all.
    """
    lots: dict[int, list[Amount]] = {}
    members, errors = {}, []
    for entry in entries:
        try:
            amount = _amount(entry)
            if (amount.shares or amount.value) and (instrument := find(entry)):
                members[instrument.id] = instrument
                lots.setdefault(instrument.id, []).append(amount)
        except RangewatchError as error:
            place = f"line {entry.line}, " if entry.line else ""
            errors.append(f"{place}{entry.fields.get('symbol', '')[:40]!r}: {describe(error)}")
        if len(members) > MOST_HOLDINGS:
            raise InvalidInput(f"A portfolio has at most {MOST_HOLDINGS:,} holdings.")
    if errors:
        more = len(errors) - _ERRORS_SHOWN
        rest = [f"And {counted(more, 'other')}."] if more > 0 else []
        raise InvalidInput(" ".join(["The holdings were refused.", *errors[:_ERRORS_SHOWN], *rest]))
    summed = {
        instrument_id: _summed(fund_lots, members[instrument_id].symbol)
        for instrument_id, fund_lots in lots.items()
    }
    amounts = {
        instrument_id: amount
        for instrument_id, amount in sorted(summed.items())
        if (amount.value if amount.shares is None else amount.shares)
    }
    held = [members[instrument_id] for instrument_id in amounts]
    return Positions(amounts, held, one_calendar(held))


def refuse_mixed_currencies(*books: Book) -> None:
    """Raise `InvalidInput` if the holdings given in shares are priced in more than one currency."""
    symbols: dict[str, list[str]] = {}
    for book in books:
        for fund, amount in zip(book.members, book.held.amounts.values(), strict=True):
            if fund.currency and amount.shares is not None:
                symbols.setdefault(unit_of(fund.currency).currency, []).append(fund.symbol)
    if len(symbols) > 1:
        groups = "; ".join(
            f"{some_of(sorted(set(names)), 3)} in {currency}" for currency, names in symbols.items()
        )
        raise InvalidInput(
            f"The holdings are priced in more than one currency ({groups}), and none is converted. "
            "Make a portfolio for each. If a currency is wrong, correct it with `rangewatch set "
            "SYMBOL --currency CODE`."
        )


def _amount(entry: ListedSymbol) -> Amount:
    """Return an entry's shares, value or both, or raise `InvalidInput` if it has neither.

    It also raises if the checks of a broker's file left an error in the entry's "doubt" field.
    """
    if doubt := entry.fields.get("doubt"):
        raise InvalidInput(doubt)
    shares, value = (entry.fields.get(name, "") for name in ("shares", "value"))
    if shares.strip("-"):  # a broker writes -- for none
        count, worth = _number(shares), _number(value, is_needed=False)
        signed_worth = math.copysign(worth, count) if count and worth else None
        return Amount(count, signed_worth, entry.line or None)
    if value:
        return Amount(None, _number(value))
    raise InvalidInput(
        "It has no amount. Give its shares or its value, or take it out. In a file, "
        "`--column shares=NAME` says which column has the shares."
    )


def _number(text: str, *, is_needed: bool = True) -> float:
    """Parse an amount. Invalid text raises `InvalidInput`, or gives 0 if `is_needed` is false."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if abs(number) < LARGEST_AMOUNT:
        return number
    if is_needed:
        raise InvalidInput(f"{text[:40]!r} is not an amount.")
    return 0.0


def _summed(lots: Sequence[Amount], symbol: str) -> Amount:
    """Add up the amounts that were entered for one symbol.

    Raise `InvalidInput` if one has only shares and another only a value, as those cannot be added.
    """
    shares, value = (
        None if None in column else round(math.fsum(column), 9)
        for column in zip(*(lot[:2] for lot in lots), strict=True)
    )
    if shares is None and value is None:
        raise InvalidInput(f"{symbol} is given both in shares and as a value. Use one of them.")
    return Amount(shares, value, lots[0].line)


def one_calendar(held: Sequence[Instrument]) -> str | None:
    """Return the name of the calendar that the instruments share, or None if the list is empty.

    Raise `InvalidInput` if they are on different calendars.
    """
    symbols: dict[str, list[str]] = {}
    for fund in held:
        symbols.setdefault(fund.calendar, []).append(fund.symbol)
    if len(symbols) > 1:
        groups = "; ".join(
            f"{some_of(names, 3)} on {calendar}" for calendar, names in symbols.items()
        )
        raise InvalidInput(
            f"All holdings must share one calendar, as their returns are compared half hour by "
            f"half hour ({groups}). Make a portfolio for each."
        )
    return next(iter(symbols), None)
