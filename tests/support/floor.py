"""A market that has just opened, whose quotes the tests move by hand."""

import datetime as dt
import json

from app.jobs.duties import Duties
from app.jobs.live import LiveDuties
from tests.notifications import test_webhooks
from tests.notifications.test_webhooks import events
from tests.support import quotes, vendors
from tests.support.market import bars, calendar, on

FIRST, EVE, DAY = "2025-09-22", "2025-11-07", "2025-11-10"


def target(url, **options):
    """A webhook that takes every kind, unless it is told otherwise."""
    return test_webhooks.target(url, **{"kinds": [], **options})


class Floor:
    """Funds that are exact twins, on one vendor. Moves are fractions from the last close."""

    def __init__(self, world, fake, provider="alpaca", symbols=("AAA", "BBB"), **watched):
        self.world, self.provider, self.symbols = world, provider, symbols
        name = "XSHG" if provider in ("tencent", "sina") else "XNYS"
        self.frame = bars(FIRST, DAY, name)
        self.last_close = self.frame.close[on(self.frame, EVE)].iloc[-1]
        self.book, self.refusal = {}, None
        self.serve_bars(self.frame)
        self.vendor, self.receiver = fake(self._answer), fake(lambda _: "ok")
        urls = {f"{vendor}_url": self.vendor.url for vendor in ("alpaca", "tencent", "sina")}
        world.configure(alpaca_key_id="id", alpaca_secret_key="secret", live=True, **urls)
        world.configure(provider_attempts=1, webhooks=[target(self.receiver.url)])
        world.set_time(f"{EVE} 23:00")
        for symbol in symbols:
            world.watch(symbol, provider, name, **watched)
            if provider == "tencent":  # which has only a week of bars
                world.load(self.frame[self.frame.timestamp < EVE], symbol)
        world.tick(yahoo_history=lambda *given, **options: self.history(*given, **options))
        sessions = calendar(name)
        self.opens = dt.datetime.fromtimestamp(
            sessions.opens[sessions.index_of(dt.date.fromisoformat(DAY))], dt.UTC
        )
        world.set_time(self.opens + dt.timedelta(minutes=71))
        self.restart()

    def serve_bars(self, frame, actions=()):
        self.history = vendors.yahoo(frame, actions)
        self._bars = {
            "/v": vendors.alpaca(frame, actions=actions),
            "/a": vendors.tencent(frame),
            "": vendors.sina(frame),
        }

    def restart(self, **settings):
        self.world.configure(**settings)
        self.duties = LiveDuties(self.world.context, lambda *a, **k: self.history(*a, **k))

    def trade(self, symbol, move, gap=0.0, **changes):
        price, opening = (round(self.last_close * (1 + own), 4) for own in (move, gap))
        volume = 100 * int((self.world.now - self.opens).total_seconds())
        figures = price, opening, max(price, opening), min(price, opening), volume, self.last_close
        self.book[symbol] = quotes.Trade(self.world.now, *figures)._replace(**changes)

    def minute(self, *moves, **changes):
        """A minute passes, in which each fund trades at its move. With None, it does not trade."""
        self.world.advance(minutes=1)
        for symbol, move in zip(self.symbols, moves, strict=False):
            if move is not None:
                self.trade(symbol, move, **changes)
        self.duties.all_in_turn()
        Duties(self.world.context).deliver()

    def heard(self, kind="warning"):
        found = [e for e in events(self.receiver) if e["data"].get("kind") == kind]
        return [(e["type"], e["data"].get("symbol") or e["data"]["symbols"]) for e in found]

    def warnings(self):
        return [message for message in self.heard() if message[0].startswith("alert.")]

    def last_summary(self):
        return events(self.receiver)[-1]["data"]["summary"]

    def today(self):
        return {
            row["symbol"]: row for row in json.loads(self.world.run("today", "--json"))["items"]
        }

    def quote_calls(self):
        return [symbols for call in self.vendor.calls if (symbols := quotes.symbols_asked(call))]

    def _answer(self, call):
        if (symbols := quotes.symbols_asked(call)) is None:
            return next(own for start, own in self._bars.items() if call.path.startswith(start))(
                call
            )
        vendor = {"/q=": "tencent", "/li": "sina"}.get(call.path[:3], self.provider)
        refusal = self.refusal and self.refusal(vendor, symbols)
        return refusal or quotes.REPLIES[vendor]({s: self.book.get(s) for s in symbols})
