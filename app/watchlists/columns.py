"""Recognizes the role of each column, such as "symbol" or "shares", in a list of instruments."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from app.core.errors import InvalidInput
from app.imports.files.headers import ranked_role
from app.imports.files.options import named_values

# Within a role, an earlier name is preferred when a table has several.
_NAMES = {
    "symbol": "symbols tickers tradingsymbol financialinstrument epic tidm 証券コード",
    "name": "name displayname securityname fundname fund description securitydescription "
    "investmentname security product nome 名称 简称 证券名称 基金名称 銘柄名 종목명",
    "calendar": "calendar mic",
    "exchange": "exchange listingexchange primaryexchange",
    "provider": "provider vendor source",
    "fallback_provider": "fallback fallbackprovider",
    "tags": "tags tag labels 标签",
    # The balance, and never the part of it that may be sold today.
    "shares": "quantity qty shares sharesheld sharequantity numberofshares noofshares units "
    "unitsheld longquantity longqty longshares position pos aantal anzahl bestand stück stücke "
    "quantité cantidad quantidade 股票余额 证券数量 证券余额 股份余额 持仓数量 持有数量 当前持仓 "
    "实际数量 参考持股 数量 保有数量 보유수량",
    "short_shares": "shortquantity shortqty shortshares",
    "price": "markprice marketprice currentprice lastprice ltp closeprice closingprice "
    "previousclosingprice last close price shareprice kurs 市价 最新价 当前价 現在値 현재가",
    "value": "marketvalue mktval mktvalue currentvalue curval positionvalue endingvalue totalvalue "
    "value valuation marktwert kurswert 市值 最新市值 参考市值 時価評価額 評価額 평가금액",
    "type": "securitytype assettype assetclass assetcategory producttype instrumenttype type",
    "side": "longshort ls side direction positiondirection positionside buysell bs 方向 持仓方向 "
    "买卖 売買 isbuy islong",
    "currency": "marketpricecurrency pricecurrency tradingcurrency currency ccy currencyprimary",
    "date": "reportdate asofdate asof positiondate holdingsdate statementdate valuationdate",
    "account": "accountnumber accountid clientaccountid account accountname",
    "dated": "date exdate paydate",
    "isin": "isin cusip",
    "trade": "tradedate transactiondate settlementdate settledate transactiontype action "
    "activity datetime rundate 成交日期",
}
CHOOSABLE_ROLES = (
    *("symbol", "shares", "short_shares", "price", "value", "side", "currency", "date"),
    *("account", "exchange", "type", "name"),
)
_RANKED = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_MENTIONS_A_SYMBOL = re.compile(r"\b(symbol|symbool|ticker|コード)\b")
_OF_ANOTHER = re.compile(r"\b(underlying|currency|old|previous)\b")
_LEAST_PLAIN = 200

Chosen = Mapping[str, str]  # by role: a column's name, its number from 1, or "" for none


def chosen_columns(pairs: Iterable[str]) -> Chosen:
    """Parse the user's ROLE=NAME pairs from `--column`, refusing any unknown role."""
    chosen = named_values(pairs, "--column")
    for role in chosen.keys() - set(CHOOSABLE_ROLES):
        raise InvalidInput(
            f"{role[:40]!r} is no role for a column. Use one of {', '.join(CHOOSABLE_ROLES)}."
        )
    return chosen


def columns_of(header: list[str], chosen: Chosen | None = None) -> dict[str, int]:
    """Return the position in a header of the column for each role, such as "symbol" or "shares".

    The columns that the user has `chosen` take precedence over those recognized by name.
    """
    picked = {role: position_of(name, header) for role, name in (chosen or {}).items()}
    named = [
        (ranked, position)
        for position, cell in enumerate(header)
        if (ranked := _role(cell)) and ranked[0] not in picked and position not in picked.values()
    ]
    columns = {role: position for (role, _rank), position in sorted(named, reverse=True)}
    return columns | {role: position for role, position in picked.items() if position is not None}


def position_of(name: str, header: list[str]) -> int | None:
    """Return the position in a header of the column `name`, or None if there is no such column.

    `name` may also be a column's number, counted from 1.
    """
    folded = [" ".join(cell.casefold().split()) for cell in header]
    if name and (wanted := " ".join(name.casefold().split())) in folded:
        return folded.index(wanted)
    return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(header) else None


def mentions_shares(cell: str) -> bool:
    """Return whether a column's name has a word for shares in it, as "Quantity Available" does."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).casefold())
    return any(word in ("quantity", "qty", "shares", "units") for word in words)


def currency_in(header: list[str]) -> str | None:
    """Return the first mention of pounds, pence, euros or Swiss francs in column names, or None."""
    match = re.search(r"pence|[£€]|\b(GB[PX]|EUR|CHF)\b", " ".join(header), re.IGNORECASE)
    return match[0] if match else None


def _role(cell: str) -> tuple[str, int] | None:
    """Return what a column holds by its header `cell`, such as "shares", with a rank, or None.

    If several columns could hold the same thing, the one with the lowest rank is used.
    """
    words = unicodedata.normalize("NFKC", cell).casefold()
    for variant in (words, re.sub(r"\(.*?\)|\[.*?\]", "", words)):
        if ranked := _RANKED.get(re.sub(r"[\W_]", "", variant)):
            return ranked
    if len(cell) > 1 and (role := ranked_role(cell)) and role[0] == "symbol":
        return role
    is_short = len(words.split()) <= 3 and not re.search(r"[\d:]", words)
    if is_short and _MENTIONS_A_SYMBOL.search(words) and not _OF_ANOTHER.search(words):
        return "symbol", _LEAST_PLAIN
    return None
