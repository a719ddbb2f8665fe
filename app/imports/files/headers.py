"""Recognizes a column's role, such as "high" or "date", from its name in many languages."""

import datetime as dt
import re
import unicodedata

from app.imports.files.options import Role

# Within a role, an earlier name is preferred when a file has several.
_NAMES: dict[Role, str] = {
    "timestamp": "timestamp datetime dateandtime tradetime windowstart starttime start opentime "
    "begin bartime tsevent ts dt t localtime gmttime utctime caldt epoch unixtime unix endtime "
    "closetime end beginsat bob eob zeitstempel datahora dataehora fechahora "
    "日期时间 交易时间 时间戳 日時 일시 날짜시간 일자시간 датаивремя датавремя",
    "date": "date dates tradedate tradingday day dtyyyymmdd datum fecha data "
    "日期 交易日期 交易日 日付 年月日 取引日 일자 날짜 거래일 дата",
    "time": "time minute zeit uhrzeit heure hora horário ora "
    "时间 時間 時刻 시간 시각 체결시간 время",
    "open": "open o first eröffnung erster ouverture apertura abertura "
    "开盘 开盘价 開盤 開盤價 开 始値 寄付 시가 открытие откр ценаоткрытия",
    "high": "high h hi max highest hoch haut plushaut máximo máxima massimo "
    "最高 最高价 最高價 高 高値 고가 максимум макс максимальная",
    "low": "low l lo min lowest tief bas plusbas mínimo mínima "
    "最低 最低价 最低價 低 安値 저가 минимум мин минимальная",
    "close": "close c last schluss schlusskurs clôture cierre fechamento chiusura "
    "收盘 收盘价 收盤 收盤價 收 終値 종가 закрытие закр ценазакрытия "
    "pxlast lastprice lasttradeprice latest último dernier letzter 現在値 현재가 посл",
    # In a Brazilian file that has Quantidade, the column named Volume is an amount of money.
    "volume": "quantidade volume vol v totalvolume volumen 成交量 交易量 量 出来高 売買高 거래량 "
    "объем tickvol tickvolume",
    "symbol": "symbol ticker tscode code sym instrument ric s ativo 代码 证券代码 股票代码 "
    "基金代码 代碼 銘柄コード コード 종목코드 тикер",
}


def _folded(name: str) -> str:
    """Return a name in lower case, without the accents that people and code pages often drop."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


_RANKED = {
    _folded(name): (role, rank)
    for role, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
NOT_LATIN = {name for name in _RANKED if len(name) > 1 and name[0] >= "\u0400"}
_DECORATED_RANK = 100
_RANKED["price"] = ("close", _DECORATED_RANK + 1)  # only if no other column is the close
# A name with one of these words is some other quantity: "Adj Close", "Open Interest".
_OTHER_QUANTITY = {"adj", "adjusted", "prev", "previous", "pre", "interest", "int", "52", "change"}
_KEYWORDS = {"timestamp", "datetime", "date", "time", "open", "high", "low", "close", "volume"}


def ranked_role(name: str) -> tuple[Role, int] | None:
    """Return the role that a column's name suggests and a rank, or None if it suggests no role.

    A lower rank is a clearer name: "Close" ranks before "Last", and both before "Bid Close".
    """
    if not name.strip("0123456789+-.,:/ "):
        return None  # as for most cells, in a search for the header
    folded = _folded(name)
    words = re.findall(r"[^\W_]+", folded)
    undecorated = re.findall(r"[^\W_]+", re.sub(r"\(.*?\)|\[.*?\]", "", folded))
    for candidate in (words, undecorated):
        if ranked := _RANKED.get("".join(candidate)):
            return ranked
    spaced = re.findall(r"[^\W_]+", _folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))
    keywords = [word for word in spaced if word in _KEYWORDS or word in NOT_LATIN]
    if len(keywords) == 1 and len(spaced) <= 4 and not _OTHER_QUANTITY.intersection(spaced):
        return _RANKED[keywords[0]][0], _DECORATED_RANK
    return None


def count_non_latin_names(text: str) -> int:
    """Count the known column names in non-Latin scripts that occur in the text.

    This tests a guess at a file's encoding, as only the right one turns bytes into those names.
    """
    folded = _folded(text)
    return sum(name in folded for name in NOT_LATIN)


def role_of(name: str) -> Role | None:
    """Return the role that a column's name suggests, such as "close" for "Last", or None."""
    ranked = ranked_role(name)
    return ranked[0] if ranked else None


def zone_in_name(name: str) -> dt.timezone | None:
    """Return the time zone in a column's name, as in "Gmt time" or "Time (UTC+8)", or None."""
    match = re.search(
        r"(?<![a-z])(?:utc|gmt)(?![a-z])(?:\s*([+-][01]?\d):?([0-5]\d)?)?", name.lower()
    )
    if match is None:
        return None
    hours = match[1] or "+0"
    return dt.timezone(dt.timedelta(hours=int(hours), minutes=int(hours[0] + (match[2] or "0"))))
