"""The market as vendors tell it. An answer depends on the question and the time alone."""

import datetime as dt
import json
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from app.fetching.providers.base import ProviderError, Transient
from tests.support import quotes, vendors
from tests.support.servers import DROP

_EMPTY_ANSWERS = (404, 400, 302, None)  # None: a 200 without bars
_ANNOUNCED_BEFORE_THE_CLOSE = dt.timedelta(hours=7.5)
_SHANGHAI = ZoneInfo("Asia/Shanghai")


class Vendors:
    def __init__(self, market, mishaps, clock, quoting, *, yahoo_adjusts):
        self._market, self._mishaps, self._clock = market, mishaps, clock
        self._quoting, self._yahoo_adjusts = quoting, yahoo_adjusts

    def _fund(self, ticker):
        return next(fund for fund in self._market.funds if ticker in (fund.symbol, fund.ticker))

    def server(self, vendor):
        """What answers the vendor's requests: for quotes, or else for bars and actions."""

        def answer(call):
            tickers = quotes.symbols_asked(call)
            return self._quoting.reply(vendor, tickers) if tickers else getattr(self, vendor)(call)

        return answer

    def alpaca(self, call):
        symbols = call.query["symbols"].split(",")
        wants_actions = call.path == vendors.ALPACA_ACTIONS
        if refusal := self._refusal("alpaca", None, wants_actions):
            return refusal
        if wants_actions:
            lists = {}
            for symbol in symbols:
                own = type(call)(call.path, call.query | {"symbols": symbol}, {}, b"")
                told = [(str(day), *rest) for day, *rest in self._actions("alpaca", symbol)]
                for name, entries in vendors.alpaca_actions(own, told)["corporate_actions"].items():
                    lists.setdefault(name, []).extend(entries)
            return {"corporate_actions": lists}
        first, last = (pd.Timestamp(call.query[end]).timestamp() for end in ("start", "end"))
        served = [symbol for symbol in symbols if not self._refusal("alpaca", symbol)]
        return {
            "bars": {
                symbol: [
                    dict(zip("tohlcv", [_stamp(start, dt.UTC, "%FT%TZ"), *rest], strict=True))
                    for start, *rest in self._bars("alpaca", symbol, first).tolist()
                    if start <= last
                ]
                for symbol in served
            }
        }

    def yahoo(self, symbol, *, interval, start=None, **_):
        refusal = self._refusal("yahoo", symbol, wants_actions=interval == "1d")
        if refusal is not DROP and refusal and refusal[0] in (302, 400, 404):
            raise ProviderError(f"Yahoo does not know {symbol} (HTTP {refusal[0]}).")
        if refusal is not DROP and refusal and refusal[0] == 503:
            raise Transient("Yahoo answered HTTP 503.")
        if refusal:
            raise OSError("no answer")
        rows = self._bars("yahoo", symbol, start.timestamp() if start else 0)
        times = pd.to_datetime(rows[:, 0], unit="s", utc=True).tz_convert("America/New_York")
        dates, extra = times.date, np.zeros((len(rows), 2))
        for day, kind, value in self._actions("yahoo", symbol):
            extra[np.flatnonzero(dates == day)[:1], int(kind == "split")] = value
        for day, kind, value in self._fund(symbol).actions if self._yahoo_adjusts else ():
            if kind == "split" and self._market.closes["XNYS"][day] <= self._clock():
                rows[dates < day, 1:5] /= value
                extra[dates < day, 0] /= value
        columns = ["Open", "High", "Low", "Close", "Volume", "Dividends", "Stock Splits"]
        return pd.DataFrame(np.column_stack([rows[:, 1:], extra]), times, columns)

    def tencent(self, call):
        code, _, _, count = call.query["param"].split(",")
        if refusal := self._refusal("tencent", code[2:]):
            return refusal
        rows = [
            [_stamp(start + 300, _SHANGHAI, "%Y%m%d%H%M"), opening, close, high, low, volume / 100]
            for start, opening, high, low, close, volume in self._bars("tencent", code[2:])[
                -int(count) :
            ].tolist()
        ]
        return {"code": 0, "data": {code: {"m5": rows}}}

    def sina(self, call):
        if vendors.is_for_sina_actions(call):
            symbol = call.path.split("/")[-2][2:]
            return self._refusal("sina", None, wants_actions=True) or self._sina_totals(symbol)
        symbol = call.query["symbol"][2:]
        if refusal := self._refusal("sina", symbol):
            return refusal
        names = ("day", "open", "high", "low", "close", "volume")
        rows = [
            dict(zip(names, [_stamp(start + 300, _SHANGHAI, "%F %T"), *rest], strict=True))
            for start, *rest in self._bars("sina", symbol)[-int(call.query["datalen"]) :].tolist()
        ]
        return f"=({json.dumps(rows)});"

    def _sina_totals(self, symbol):
        totals, ratio, cash = {}, 1, 0
        for day, kind, value in self._actions("sina", symbol):
            ratio, cash = (ratio * value, cash) if kind == "split" else (ratio, cash + value)
            totals[str(day)] = ratio, cash
        return vendors.sina_actions([(day, *own) for day, own in totals.items()])

    def _refusal(self, vendor, symbol, wants_actions=False):
        now = self._mishaps.at(self._clock(), vendor, symbol and self._fund(symbol).symbol)
        if "offline" in now:
            return DROP
        if "empty-handed" in now and (status := _EMPTY_ANSWERS[now["empty-handed"].begins.day % 4]):
            return status, ""
        if "down" in now or (wants_actions and "without actions" in now):
            return 503, ""
        if "throttling" in now:
            return 429, "", {"Retry-After": 900}
        if failing := now.get("failing for some"):
            return (503, "") if failing.begins.day % 2 else DROP
        return None

    def _bars(self, vendor, symbol, since=0):
        fund, now = self._fund(symbol), self._clock()
        mishaps, days = self._mishaps.at(now, vendor, fund.symbol), [np.empty((0, 6))]
        if "empty-handed" in mishaps or symbol != fund.ticker:
            return days[0]
        for day, rows in fund.bars.items():
            close = self._market.closes[fund.calendar][day]
            hit = {kind for kind, mishap in mishaps.items() if mishap.begins == close}
            if close > now or rows[-1, 0] < since or "late" in hit:
                continue
            if "misquoted" in hit:  # a crash is left out, or one is made up
                rows, slope = rows.copy(), 0.1 if day in fund.crashes else -0.1
                rows[:, 1:5] *= np.exp(np.linspace(0, slope, len(rows)))[:, None]
            days.append(
                rows[:6] if "cut short" in hit else rows[:-7] if "nearly whole" in hit else rows
            )
        return np.concatenate(days)

    def _actions(self, vendor, symbol):
        fund, now = self._fund(symbol), self._clock()
        closes = self._market.closes[fund.calendar]
        mishaps = self._mishaps.at(now, vendor, fund.symbol)
        until = (
            mishaps["late action"].begins - dt.timedelta(seconds=1)
            if "late action" in mishaps
            else now + _ANNOUNCED_BEFORE_THE_CLOSE
        )
        told = {
            day: (day, kind, value) for day, kind, value in fund.actions if closes[day] <= until
        }
        if wrong := mishaps.get("wrong action"):
            day = next(day for day, close in closes.items() if close == wrong.begins)
            if day in fund.bars:
                made_up = (
                    ("split", 3) if day.day % 2 else ("distribution", 0.3 * fund.bars[day][0, 1])
                )
                told[day] = (day, *made_up)
        is_former = symbol != fund.ticker
        return sorted(told[day] for day in told if (day <= fund.renamed_on) == is_former)


@cache
def _stamp(epoch, zone, layout):
    return format(dt.datetime.fromtimestamp(epoch, zone), layout)
