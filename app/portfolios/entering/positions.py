"""Turns a list's entries into holdings: lots are summed, and any bad row refuses them all."""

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
    amounts: dict[int, Amount]  # by instrument id; empty if all were 0
    members: list[Instrument]
    calendar: str | None


def from_pairs(pairs: Iterable[str]) -> list[ListedSymbol]:
    """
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
    return _number(_ungrouped(text))


def _ungrouped(text: str) -> str:
    return text.replace(",", "") if _GROUPED.fullmatch(text) else text


def positions_of(
    entries: Sequence[ListedSymbol], find: Callable[[ListedSymbol], Instrument | None]
) -> Positions:
    """An entry for which `find` gives None is left out."""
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
    summed = {key: _summed(own, members[key].symbol) for key, own in lots.items()}
    amounts = {
        key: amount
        for key, amount in sorted(summed.items())
        if (amount.value if amount.shares is None else amount.shares)
    }
    held = [members[key] for key in amounts]
    return Positions(amounts, held, one_calendar(held))


def refuse_mixed_currencies(*books: Book) -> None:
    """Refuse holdings in shares whose prices are known to be in more than one currency."""
    symbols: dict[str, list[str]] = {}
    for book in books:
        for fund, amount in zip(book.members, book.held.amounts.values(), strict=True):
            if fund.currency and amount.shares is not None:
                symbols.setdefault(unit_of(fund.currency).currency, []).append(fund.symbol)
    if len(symbols) > 1:
        sides = "; ".join(
            f"{some_of(sorted(set(own)), 3)} in {currency}" for currency, own in symbols.items()
        )
        raise InvalidInput(
            f"The holdings are priced in more than one currency ({sides}), and none is converted. "
            "Make a portfolio for each. If a currency is wrong, correct it with `rangewatch set "
            "SYMBOL --currency CODE`."
        )


def _amount(entry: ListedSymbol) -> Amount:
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
    shares, value = (
        None if None in column else round(math.fsum(column), 9)
        for column in zip(*(lot[:2] for lot in lots), strict=True)
    )
    if shares is None and value is None:
        raise InvalidInput(f"{symbol} is given both in shares and as a value. Use one of them.")
    return Amount(shares, value, lots[0].line)


def one_calendar(held: Sequence[Instrument]) -> str | None:
    """Return the calendar that these instruments share, and refuse them if they do not."""
    symbols: dict[str, list[str]] = {}
    for one in held:
        symbols.setdefault(one.calendar, []).append(one.symbol)
    if len(symbols) > 1:
        sides = "; ".join(f"{some_of(own, 3)} on {name}" for name, own in symbols.items())
        raise InvalidInput(
            f"All holdings must share one calendar, as their returns are compared half hour by "
            f"half hour ({sides}). Make a portfolio for each."
        )
    return next(iter(symbols), None)
