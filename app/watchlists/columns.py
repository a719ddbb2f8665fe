"""What the columns of a list of instruments or positions hold."""

import re

from app.imports.files.headers import ranked_role

# Within a field, an earlier name is preferred when a table has several.
_NAMES = {
    "symbol": "symbols tickers financialinstrument epic tidm 証券コード",
    "name": "name displayname securityname fundname fund description securitydescription "
    "investmentname security product nome 名称 简称 证券名称 基金名称 銘柄名 종목명",
    "calendar": "calendar mic",
    "exchange": "exchange listingexchange primaryexchange",
    "provider": "provider vendor source",
    "fallback_provider": "fallback fallbackprovider",
    "tags": "tags tag labels 标签",
    # The balance, and never the part of it that may be sold today.
    "shares": "quantity qty shares sharesheld sharequantity numberofshares noofshares units "
    "unitsheld position pos aantal anzahl stück stücke quantité cantidad quantidade "
    "股票余额 证券数量 证券余额 股份余额 持仓数量 持有数量 当前持仓 实际数量 参考持股 数量 "
    "保有数量 보유수량",
    "value": "marketvalue mktval mktvalue currentvalue positionvalue totalvalue value valuation "
    "市值 最新市值 参考市值",
    "type": "securitytype assettype assetclass assetcategory producttype instrumenttype type",
    "side": "longshort side direction 方向 持仓方向",
    "currency": "currency ccy tradingcurrency",
    "dated": "date exdate paydate",
    "isin": "isin cusip",
    "trade": "tradedate transactiondate settlementdate settledate transactiontype action "
    "activity datetime rundate 成交日期",
}
_RANKED = {
    name: (field, rank)
    for field, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
_MENTIONS_A_SYMBOL = re.compile(r"\b(symbol|symbool|ticker)\b")
_OF_ANOTHER = re.compile(r"\b(underlying|currency|old|previous)\b")
_LEAST_PLAIN = 200


def columns_of(header: list[str]) -> dict[str, int]:
    found = [(ranked, position) for position, cell in enumerate(header) if (ranked := _field(cell))]
    columns = {field: position for (field, _rank), position in sorted(found, reverse=True)}
    for position, cell in enumerate(header):
        if cell.casefold() == "position" and position != columns["shares"]:
            columns.setdefault("side", position)
    return columns


def currency_in(header: list[str]) -> str | None:
    """If a column's name has a unit other than dollars."""
    match = re.search(r"pence|[£€]|\b(GB[PX]|EUR|CHF)\b", " ".join(header), re.IGNORECASE)
    return match[0] if match else None


def _field(cell: str) -> tuple[str, int] | None:
    words = cell.casefold()
    for variant in (words, re.sub(r"\(.*?\)|\[.*?\]", "", words)):
        if ranked := _RANKED.get(re.sub(r"[\W_]", "", variant)):
            return ranked
    if len(cell) > 1 and (role := ranked_role(cell)) and role[0] == "symbol":
        return role
    is_short = len(words.split()) <= 3 and not re.search(r"[\d:]", words)
    if is_short and _MENTIONS_A_SYMBOL.search(words) and not _OF_ANOTHER.search(words):
        return "symbol", _LEAST_PLAIN
    return None
