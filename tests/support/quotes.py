"""Batch quotes as each vendor's clients describe them. `book` maps a symbol to a Trade."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

ALPACA_SNAPSHOTS = "/v2/stocks/snapshots"
NEW_YORK, SHANGHAI = ZoneInfo("America/New_York"), ZoneInfo("Asia/Shanghai")
NAME = "\u8c4a\u6765ETF\u4e96"  # in GB18030, the last character ends with the byte of "~"


class Trade(NamedTuple):
    time: dt.datetime
    price: float
    open: float
    high: float
    low: float
    volume: int = 5000  # shares
    last_close: float = 0
    is_halted: bool = False


def symbols_asked(call):
    """Our symbols in a request for quotes, or None if it is for something else."""
    if call.path.startswith(("/q=", "/list=")):
        return [code[2:] for code in call.path.partition("=")[2].split(",")]
    is_for_quotes = call.path in (ALPACA_SNAPSHOTS, "/v7/finance/quote")
    return call.query["symbols"].split(",") if is_for_quotes else None


def alpaca(book):
    def snapshot(trade):
        midnight = trade.time.astimezone(NEW_YORK).replace(hour=0, minute=0, second=0)
        bar = {"o": trade.open, "h": trade.high, "l": trade.low, "v": trade.volume}
        return {
            "latestTrade": {"p": trade.price, "t": f"{trade.time:%FT%T}.123456789Z"},
            "dailyBar": bar | {"t": f"{midnight.astimezone(dt.UTC):%FT%TZ}"},
            "prevDailyBar": None,
        }

    return {symbol: trade and snapshot(trade) for symbol, trade in book.items()}


def yahoo(book):
    names = ("Price", "Open", "DayHigh", "DayLow")
    result = [
        {"symbol": symbol, "regularMarketTime": int(trade.time.timestamp())}
        | {f"regularMarket{name}": value for name, value in zip(names, trade[1:5], strict=True)}
        for symbol, trade in book.items()
        if trade
    ]
    return {"quoteResponse": {"result": result, "error": None}}


def tencent(book):
    def line(symbol, trade):
        if trade is None:
            return 'v_pv_none_match="1";'
        fields = {1: NAME, 3: trade.price, 4: trade.last_close, 5: trade.open}
        fields |= {6: trade.volume // 100, 30: f"{trade.time.astimezone(SHANGHAI):%Y%m%d%H%M%S}"}
        fields |= {33: trade.high, 34: trade.low, 40: "S" * trade.is_halted}
        return f'v_sh{symbol}="{"~".join(str(fields.get(k, "")) for k in range(88))}";'

    return "\n".join(line(*entry) for entry in book.items()).encode("gb18030")


def sina(book):
    def text(trade):
        time = trade.time.astimezone(SHANGHAI)
        fields = {0: NAME, 1: trade.open, 2: trade.last_close, 3: trade.price, 4: trade.high}
        fields |= {5: trade.low, 8: trade.volume, 30: f"{time:%F}", 31: f"{time:%T}"}
        fields |= {32: "03" if trade.is_halted else "00"}
        return ",".join(str(fields.get(k, 0)) for k in range(33))

    lines = [f'var hq_str_sh{s}="{text(trade) if trade else ""}";' for s, trade in book.items()]
    return "\n".join(lines).encode("gb18030")


REPLIES = {"alpaca": alpaca, "yahoo": yahoo, "tencent": tencent, "sina": sina}
