"""A local Yahoo for the real yfinance client."""

from urllib.parse import urlsplit

import pandas as pd
import requests

from tests.support.market import PRICES


def redirect_yfinance(monkeypatch, folder, server_for):
    """Send each of yfinance's requests to the fake server that `server_for(path)` returns."""
    import yfinance
    from yfinance.data import SingletonMeta, YfData

    class Local(requests.Session):
        def request(self, method, url, *arguments, **options):
            path = urlsplit(url).path
            return super().request(method, server_for(path).url + path, *arguments, **options)

    monkeypatch.setattr(SingletonMeta, "_instances", {})
    yfinance.set_tz_cache_location(str(folder))
    YfData(session=Local())


def chart(frame, events=None):
    def answer(call):
        dates = frame.timestamp.dt.date
        if "range" in call.query:
            rows = frame[dates.isin(dates.unique()[-int(call.query["range"][:-1]) :])]
        else:
            rows = frame[
                frame.timestamp >= pd.Timestamp(int(call.query["period1"]), unit="s", tz="UTC")
            ]
        seconds = rows.timestamp.map(lambda moment: int(moment.timestamp()))
        periods = [
            [
                {
                    "timezone": "X",
                    "gmtoffset": 0,
                    "start": int(day.min()),
                    "end": int(day.max()) + 300,
                }
            ]
            for _, day in seconds.groupby(dates)
        ]
        meta = {
            "currency": "USD",
            "instrumentType": "ETF",
            "exchangeTimezoneName": str(frame.timestamp.dt.tz),
            "validRanges": ["1d", "5d"],
            "tradingPeriods": periods,
        }
        quote = rows[[*PRICES, "volume"]].to_dict("list") if len(rows) else {}
        result = {"meta": meta, "timestamp": seconds.tolist(), "indicators": {"quote": [quote]}}
        return {"chart": {"result": [result | {"events": events or {}}], "error": None}}

    return answer
