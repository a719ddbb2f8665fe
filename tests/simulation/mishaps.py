"""What goes wrong, for whom and when. The seed decides all of it before the first close."""

import datetime as dt
import random
from typing import NamedTuple

from tests.simulation.market import FIRST_CLOSE, VENDORS

START = dt.datetime.combine(FIRST_CLOSE, dt.time.min, dt.UTC)
RECIPIENTS = ("desk", "losses", "digest", "chat", "ann@example.com", "bob@example.com")
FILTERED_RECIPIENTS = ("tagged", "holder")  # of some funds' losses, and of some portfolios'
_UNTIL_ASKED_AGAIN = dt.timedelta(days=12)
_TENCENTS_REACH, _FIRST_FETCH = 5, dt.timedelta(minutes=45)  # in closes, and after a close
_NO_BARS = {"down", "throttling", "failing for some", "empty-handed"}
_HOURS = (0.7, 1.7, 2, 8, 20, 30, 55)

# By kind: how often it begins on a day, and for at most how many hours it lasts.
_OF_A_VENDOR = {
    "down": (0.1, 100),
    "throttling": (0.02, 8),
    "failing for some": (0.04, 100),
    "empty-handed": (0.08, 100),  # for every fund: 404, 400, 302, or 200 with nothing
    "without actions": (0.05, 55),
}
_OF_A_FUND = {
    "late": (0.3, 55),
    "cut short": (0.3, 55),
    "nearly whole": (0.15, 55),
    "misquoted": (0.15, 20),
    "late action": (0.6, 100),
    "wrong action": (0.2, 100),
}
_OF_A_RECIPIENT = {
    "refusing": (0.1, 55),
    "hanging up": (0.05, 30),
    "throttling": (0.05, 8),
    "losing acknowledgements": (0.05, 8),
    "refusing one briefing": (0.05, 65),
}


class Mishap(NamedTuple):
    kind: str
    who: str  # a vendor, a recipient or "service"
    funds: tuple  # symbols; empty: all
    begins: dt.datetime
    ends: dt.datetime

    def __str__(self):
        funds = f" for {', '.join(self.funds)}" if self.funds else ""
        return f"{self.who}: {self.kind}{funds} until {self.ends:%m-%d %H:%M}"


class Mishaps(list):
    def __init__(self, seed, market):
        rng = random.Random(f"mishaps {seed}")
        self.heals_at = dt.datetime.combine(market.last_day, dt.time.min, dt.UTC)
        # Each seed has its own mix, as some faults show only while others stay away.
        weights = {
            kind: rng.choice([0, 1, 1, 2])
            for kind in (*_OF_A_VENDOR, *_OF_A_FUND, *_OF_A_RECIPIENT)
        }
        closes = sorted(
            (close, name) for name, own in market.closes.items() for close in own.values()
        )
        for close, name in (pair for pair in closes if START < pair[0] < self.heals_at):
            symbols = [fund.symbol for fund in market.funds if fund.calendar == name]
            for kinds, parties in (
                (_OF_A_VENDOR | _OF_A_FUND, VENDORS[name]),
                (_OF_A_RECIPIENT, RECIPIENTS + FILTERED_RECIPIENTS),
            ):
                for kind, (chance, longest) in kinds.items():
                    if rng.random() < weights[kind] * chance / 2:
                        funds = (rng.choice(symbols),) if kind in _OF_A_FUND else ()
                        who = rng.choice(parties)
                        if kind in _OF_A_FUND:
                            who = parties[symbols.index(funds[0]) % 2]
                        elif kind == "failing for some":
                            funds = tuple(
                                rng.sample(symbols[parties.index(who) :: 2], rng.choice([1, 3]))
                            )
                        hours = rng.choice(
                            [length for length in (*_HOURS, 65, 100) if length <= longest]
                        )
                        self._add(kind, who, funds, close, hours)
            self._delay_bars_around_large_moves(rng, market, name, close)
            if rng.random() < 0.04:
                hours = rng.choice([30, 80])
                self._add("backfilling", "history", (), close - dt.timedelta(hours=1), hours)
            if rng.random() < 0.04:
                begins = close + dt.timedelta(hours=rng.choice([-1, 0.8]))
                self._add("stopped", "service", (), begins, rng.choice([3, 26, 100, 220]))
                if rng.random() < 0.5:  # as when the network goes first
                    for vendor in VENDORS[name]:
                        self._add("down", vendor, (), close, 1)
        self[:] = [mishap for mishap in self if not self._could_never_be_corrected(mishap, market)]

    def _could_never_be_corrected(self, lie, market):
        """Only Tencent can correct its bars, so it must be heard while it still has them."""
        if (lie.kind, lie.who) != ("misquoted", "tencent"):
            return False
        later = [close for close in market.closes["XSHG"].values() if close > lie.begins]
        fetches = [close + _FIRST_FETCH for close in later[:_TENCENTS_REACH]]
        return all(
            self.at(moment, "service")
            or _NO_BARS.intersection(self.at(moment, "tencent", lie.funds[0]))
            for moment in fetches
        )

    def _delay_bars_around_large_moves(self, rng, market, name, close):
        """A day's bars come after the next day's, just when one of the two days matters."""
        for fund in market.funds_on(name):
            later = [
                moves for day, moves in fund.moves.items() if market.closes[name][day] >= close
            ]
            if abs(sum(map(sum, later[:2]))) + abs(later[0].sum()) > 0.022 and rng.random() < 0.12:
                self._add("late", fund.first_provider, (fund.symbol,), close, rng.choice([30, 80]))

    def at(self, moment, who, symbol=None):
        """By kind."""
        return {
            mishap.kind: mishap
            for mishap in self
            if mishap.who == who
            and mishap.begins <= moment < mishap.ends
            and (not mishap.funds or symbol in mishap.funds)
        }

    def may_mislead_at(self, lie, moment):
        """Whether what a vendor said in that mishap may still be stored. Downtime prolongs that."""
        until = lie.ends + _UNTIL_ASKED_AGAIN
        for stop in sorted(self, key=lambda mishap: mishap.begins):
            if stop.kind == "stopped" and stop.begins < until:
                until = max(until, stop.ends + dt.timedelta(days=1))
        return lie.begins <= moment < until

    def _add(self, kind, who, funds, begins, hours):
        ends = min(begins + dt.timedelta(hours=hours), self.heals_at)
        self.append(Mishap(kind, who, funds, begins, ends))
