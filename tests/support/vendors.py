"""Replies as each vendor's documentation describes them."""

import json
import math
import threading
import time
from collections import deque
from functools import cache
from itertools import product

import pandas as pd

FIVE_MINUTES = pd.Timedelta(minutes=5)
ALPACA_ACTIONS = "/v1/corporate-actions"


def alpaca_actions(call, actions):
    """`actions` are (date, kind, value), for every symbol. A payout is processed a month later."""
    lists = {}
    for symbol, (day, kind, value) in product(call.query["symbols"].split(","), actions):
        processed = pd.Timestamp(day) + pd.Timedelta(days=30 * (kind != "split"))
        entry = {"symbol": symbol, "ex_date": day, "process_date": f"{processed:%F}"}
        if call.query["start"] <= entry["process_date"] <= call.query["end"]:
            if kind == "split":
                name = "forward_splits" if value > 1 else "reverse_splits"
                entry |= {"new_rate": 10 * value, "old_rate": 10}
            else:
                name, entry = "cash_dividends", entry | {"rate": value}
            lists.setdefault(name, []).append(entry)
    return {"corporate_actions": lists, "next_page_token": None}


def bar_calls(server):
    return [
        call
        for call in server.calls
        if call.path != ALPACA_ACTIONS and not is_for_sina_actions(call)
    ]


def alpaca(frame, page_size=10_000, actions=(), invalid=()):
    """Every symbol has the frame's bars, except that one which is `invalid` spoils its request."""

    def answer(call):
        symbols = sorted(call.query["symbols"].split(","))
        if bad := [symbol for symbol in symbols if symbol in invalid]:
            return 400, {"message": f"invalid symbol: {bad[0]}"}
        if call.path == ALPACA_ACTIONS:
            return alpaca_actions(call, actions)
        records = between(call.query["start"], call.query["end"])
        offset, total = int(call.query.get("page_token", 0)), len(symbols) * len(records)
        page = {}
        for position in range(offset, min(offset + page_size, total)):
            owner, row = divmod(position, len(records))
            page.setdefault(symbols[owner], []).append(records[row])
        more = offset + page_size < total
        return {"bars": page, "next_page_token": str(offset + page_size) if more else None}

    @cache
    def between(start, end):
        return [
            {"t": f"{row.timestamp.tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}", "n": 9, "vw": row.close}
            | {"o": row.open, "h": row.high, "l": row.low, "c": row.close, "v": row.volume}
            for row in frame[
                frame.timestamp.between(pd.Timestamp(start), pd.Timestamp(end))
            ].itertuples()
        ]

    return answer


def rate_limited(answer, per_minute):
    """Answers 429, as Alpaca does, to whatever exceeds the limit in any 60 seconds."""
    lock, served = threading.Lock(), deque()

    def limited(call):
        with lock:
            now = time.time()
            while served and served[0] <= now - 60:
                served.popleft()
            if len(served) >= per_minute:
                limited.refusals += 1
                return 429, "", {"X-RateLimit-Reset": math.ceil(served[0] + 60)}
            served.append(now)
        return answer(call)

    limited.refusals = 0
    return limited


def tencent(frame):
    def answer(call):
        code, _, _, count = call.query["param"].split(",")
        rows = [
            [f"{row.timestamp + FIVE_MINUTES:%Y%m%d%H%M}"]
            + [str(value) for value in (row.open, row.close, row.high, row.low, row.volume / 100)]
            + [{}, "0.31"]
            for row in frame.tail(int(count)).itertuples()
        ]
        return {"code": 0, "msg": "", "data": {code: {"m5": rows}}}

    return answer


def is_for_sina_actions(call):
    return call.path.endswith("/hfq.js")


def sina_actions(totals):
    """`totals` are (date, cumulative share ratio, cumulative cash), oldest first."""
    rows = [
        {"d": d, "f": "1", "s": f"{s:.16f}", "u": f"{u:.16f}"}
        for d, s, u in [("1900-01-01", 1, 0), *totals]
    ]
    return f"var hfq={json.dumps({'total': len(rows), 'data': rows[::-1]})}\n/* {{x}} */"


def sina(frame, totals=()):
    def answer(call):
        if is_for_sina_actions(call):
            return sina_actions(totals)
        recent = frame.tail(int(call.query["datalen"]))
        ends = (recent.timestamp + FIVE_MINUTES).dt.strftime("%Y-%m-%d %H:%M:%S")
        rows = recent.drop(columns="timestamp").astype(str).assign(day=ends).to_dict("records")
        return f"/*<script>location.href='/';</script>*/\n=({json.dumps(rows or None)});"

    return answer


def yahoo(frame, actions=()):
    frame = frame.assign(**{"dividends": 0.0, "stock splits": 0.0})
    for day, kind, value in actions:
        first_row = frame.index[frame.timestamp >= day][0]
        frame.loc[first_row, "stock splits" if kind == "split" else "dividends"] = value

    def history(symbol, *, start=None, **options):
        history.calls.append({"symbol": symbol, **options})
        rows = frame[frame.timestamp >= start] if start else frame
        return rows.set_index("timestamp").rename(columns=str.title)

    history.calls = []
    return history


def in_turn(*answers):
    """Each answer once, and the last from then on. One that is not callable is the reply."""
    remaining = list(answers)

    def answer(call):
        current = remaining.pop(0) if len(remaining) > 1 else remaining[0]
        return current(call) if callable(current) else current

    return answer


def with_rows(frame, *rows):
    """Adds (local time, low, high, volume) rows."""
    extra = [
        [pd.Timestamp(local, tz=frame.timestamp.dt.tz), low, high, low, high, volume]
        for local, low, high, volume in rows
    ]
    joined = pd.concat([frame, pd.DataFrame(extra, columns=frame.columns)])
    return joined.sort_values("timestamp", kind="stable", ignore_index=True)
