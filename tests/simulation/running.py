"""Takes the real service through one seed's months of mishaps, and lets the world heal."""

import csv
import datetime as dt
import hashlib
import io
import math
import random
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple
from unittest import mock

from aiosmtpd.controller import Controller

from app.context import Context
from app.jobs.duties import Duties
from app.jobs.live import LiveDuties
from app.markets.calendars import Calendars
from tests.notifications.test_webhooks import SECRET
from tests.simulation.market import VENDORS, Market
from tests.simulation.mishaps import START, Mishap, Mishaps
from tests.simulation.operating import HELD_FUNDS, Operator
from tests.simulation.quoting import Quoting
from tests.simulation.receivers import Receivers
from tests.simulation.statements import audit_portfolios
from tests.simulation.trading import Trader
from tests.simulation.vendors import Vendors
from tests.simulation.workers import SteppedDatabase, interleave, replayable
from tests.support.servers import fake_server, free_port
from tests.support.world import World

PARAMETERS = {"gamma": 8, "n_starts": 2}
_MINUTES_AFTER_A_CLOSE = (45, 101, 115, 420)
_TO_HEAL = dt.timedelta(days=5)


class Round(NamedTuple):
    """How things stood after the service had done all that it could."""

    at: dt.datetime
    providers: dict  # by fund
    with_return: set  # the recent funds and days that had one
    seen: set  # and those in which a loss would have been seen


class Simulation(ExitStack):
    def __init__(self, seed, folder, url=None, *, closes, funds_per_vendor=6):
        super().__init__()
        self.seed, self.folder = seed, folder
        self._rng, self._live_rng = random.Random(f"order {seed}"), random.Random(f"live {seed}")
        self.market = Market(seed, closes, funds_per_vendor)
        self.mishaps = Mishaps(seed, self.market)
        self.world = self.enter_context(World(folder / "service", url))
        self.receivers = Receivers(self.market, self.mishaps, self._clock)
        self.operator = Operator(seed, self.market, self.mishaps, self.world, self.note)
        self.history = [(mishap.begins, str(mishap)) for mishap in self.mishaps]
        self.rounds = []
        self.wrong_figures = []  # that no doubt named, at the time
        self.quoting = Quoting(seed, self.market, self.mishaps.heals_at, self._clock)
        self.history += [(mishap.begins, str(mishap)) for mishap in self.quoting.mishaps]
        self.mornings = {}  # by calendar and live day: the figures that the service had for it
        self._vendors = Vendors(
            self.market, self.mishaps, self._clock, self.quoting, yahoo_adjusts=seed % 2
        )
        self._set_up()

    def note(self, text):
        self.history.append((self.world.now, text))

    def run(self):
        closes = [close for own in self.market.closes.values() for close in own.values()]
        moments = {
            close + dt.timedelta(minutes=m) for close in closes for m in _MINUTES_AFTER_A_CLOSE
        }
        end = self.mishaps.heals_at + _TO_HEAL
        moments |= {START + dt.timedelta(days=days, hours=12) for days in range((end - START).days)}
        polls = {moment: key for key, own in self.quoting.polls.items() for moment in own}
        yahoo_quotes = mock.patch("app.live.vendors.yahoo.yfinance_get", self.quoting.yahoo)
        with replayable(self._clock), yahoo_quotes:
            self._work(1, math.inf)
            for moment in sorted(at for at in {*moments, *polls} if START < at < end):
                self.world.set_time(max(moment, self.world.now))
                if moment in polls:
                    self._poll(*polls[moment])
                    continue
                is_healed = moment >= self.mishaps.heals_at
                self.operator.tidy_up() if is_healed else self.operator.maybe_act()
                if not is_healed:
                    self._maybe_trade()
                if not self.mishaps.at(moment, "service"):
                    self._round(is_healed)

    def export(self, what, *arguments):
        """The service's export, with each fund under the symbol that it began with."""
        text = self.market.with_first_symbols(self.world.run("export", what, *arguments))
        return list(csv.DictReader(io.StringIO(text)))

    def digest(self):
        """The same for a replay."""
        told = [
            (message.at, message.recipient, message.type, message.data["summary"])
            for message in self.receivers.messages
        ]
        stored = self.world.sql("SELECT instrument_id, date, fingerprint FROM verdicts ORDER BY id")
        return hashlib.sha256(repr([self.history, told, stored]).encode()).hexdigest()

    def _round(self, is_healed):
        is_restart = self.rounds and self.world.now - self.rounds[-1][0] > dt.timedelta(days=1)
        if is_restart and not is_healed and self._rng.random() < 0.6:
            self._wake_before_the_network()
        if not is_healed and (is_restart or self._rng.random() < 0.3):
            kill_after = self._rng.randint(1, 150) if self._rng.random() < 0.4 else math.inf
            self._work(self._rng.choice([1, 2]), kill_after, shuffled=True)
            self.world.sql("DELETE FROM leases")  # a dead worker's run out within the minute
        self._work(1, math.inf)
        if self._rng.random() < 0.15:
            self.wrong_figures += audit_portfolios(self, is_healed=False)
        since = self.world.now.date() - dt.timedelta(days=3)
        recent = f"SELECT symbol, date FROM signals_v1 WHERE date >= '{since}'"
        with_return, seen = (
            {
                (self.market.with_first_symbols(symbol), str(day))
                for symbol, day in self.world.sql(f"{recent} AND {condition}")
            }
            for condition in ("close_return > -1", "(close_return > -1 OR doubt = 'jump')")
        )
        self.rounds.append(Round(self.world.now, dict(self.operator.providers), with_return, seen))

    def _poll(self, calendar, day):
        """Run the live duties, at times on two workers of which one is killed."""
        if self.mishaps.at(self.world.now, "service"):
            return
        self.mornings.setdefault((calendar, day), []).append(self._figures_for(day))
        rng = self._live_rng
        if rng.random() < 0.2:
            jobs = [(duties.context.database, live.all_in_turn) for duties, live in self._live]
            interleave(jobs, rng, rng.randint(1, 40), self._on_kill)
            # The poll that a dead worker had claimed is made again a minute later.
            self.world.advance(minutes=1)
        duties, live = self._live[0]
        duties.context.database.between = lambda: None
        live.all_in_turn()
        duties.route()
        for target in duties.context.settings.webhooks:
            if target.takes("warning"):
                duties.deliver_to(target)

    def _wake_before_the_network(self):
        now = self.world.now
        for vendor in (vendor for names in VENDORS.values() for vendor in names):
            self.mishaps.append(Mishap("offline", vendor, (), now, now + dt.timedelta(minutes=1)))
        self.note("service: wakes a minute before its network")
        for _ in range(2):  # the service keeps ticking until its grace for the network is over
            self._work(1, math.inf)
            self.world.advance(minutes=6)

    def _figures_for(self, day):
        """By symbol: the last close's return and value at risk, where they are in no doubt."""
        rows = self.world.sql(
            f"SELECT symbol, close_return, var_99 FROM signals_v1 "
            f"WHERE effective_date = '{day}' AND doubt IS NULL "
            "UNION ALL SELECT portfolio, NULL, var_99 "
            f"FROM portfolios_v1 WHERE effective_date = '{day}' AND doubtful_share = 0"
        )
        return {self.market.with_first_symbols(symbol): rest for symbol, *rest in rows}

    def _work(self, workers, kill_after, shuffled=False):
        jobs = []
        for duties in self._workers[:workers]:
            targets = duties.context.settings.webhooks
            todo = [partial(duties.fetch, name) for names in VENDORS.values() for name in names]
            # A scan that takes time is one whose backfill does not get anywhere for hours.
            is_slow = self.mishaps.at(self.world.now, "history")
            todo += [duties.scan_closes, *[duties.backfill] * (not is_slow)]
            todo += [duties.brief, duties.route]
            todo += [partial(duties.deliver_to, target) for target in targets * 2]
            if shuffled:
                self._rng.shuffle(todo)
            jobs.append((duties.context.database, lambda todo=todo: [duty() for duty in todo]))
        interleave(jobs, self._rng, kill_after, self._on_kill)

    def _on_kill(self):
        self.note("service: killed")
        self.receivers.forget_acknowledgements()

    def _clock(self):
        return self.world.now

    def _hold_portfolios(self):
        """On each calendar: all funds, a close hedge, a short, and one that is traded at random."""
        self.traders, rng = [], random.Random(f"trades {self.seed}")
        sides = {"all": [1] * HELD_FUNDS, "hedged": (1, -1), "short": (0, 0, 0, -1), "traded": None}
        for name in VENDORS:
            since = max(day for day, close in self.market.closes[name].items() if close < START)
            for kind, own in sides.items():
                trader = Trader(rng, self.market, name, f"{kind} {name}", self.world, self.note)
                trader.open(since, own)
                self.traders.append(trader)

    def _maybe_trade(self):
        for trader in self.traders:
            # Until a closure is entered, the service and the broker differ on the last close.
            is_agreed = not self.operator.has_closure_to_enter(trader.calendar)
            if trader.name.startswith("traded") and self._rng.random() < 0.04 and is_agreed:
                trader.act()

    def _set_up(self):
        world, port = self.world, free_port()
        mail = Controller(
            self.receivers, hostname="127.0.0.1", port=port, server_hostname="localhost"
        )
        mail.start()
        self.callback(mail.stop)
        hook = self.enter_context(fake_server(self.receivers.webhook)).url
        to = "from=watch@example.com&to=ann@example.com,bob@example.com&format=text"
        only_losses = {"secret": SECRET, "kinds": ["loss"]}
        world.configure(
            webhooks=[
                {"name": "desk", "url": f"{hook}/desk", "secret": SECRET, "send": "both"},
                {"name": "losses", "url": f"{hook}/losses", "secret": SECRET, "kinds": ["loss"]},
                {"name": "digest", "url": f"{hook}/digest", "secret": SECRET, "send": "briefing"},
                {**only_losses, "name": "tagged", "url": f"{hook}/tagged", "tags": ["some"]},
                {
                    **only_losses,
                    "name": "holder",
                    "url": f"{hook}/holder",
                    "kinds": ["loss", "limit"],
                    "symbols": [f"portfolio:short {name}" for name in VENDORS],
                },
                {"name": "pager", "url": f"{hook}/pager", "secret": SECRET, "kinds": ["warning"]},
                {"name": "chat", "url": f"{hook.replace('http', 'json')}/chat", "kinds": ["loss"]},
                {
                    "name": "mail",
                    "url": f"mailto://127.0.0.1:{port}?{to}",
                    "send": "both",
                    "kinds": ["loss"],
                },
            ],
            alpaca_key_id="id",
            alpaca_secret_key="secret",
            provider_attempts=1,
            provider_requests_per_minute={
                name: 100_000 for names in VENDORS.values() for name in names
            },
            scan_workers=1,
            live=True,
            lease_seconds=86_400,
            webhook_timeout_seconds=120,
            provider_timeout_seconds=120,
        )
        for name in ("alpaca", "tencent", "sina"):
            world.configure(
                **{f"{name}_url": self.enter_context(fake_server(self._vendors.server(name))).url}
            )
        world.set_time(START)
        for fund in self.market.funds:
            fallback = "sina" if fund.first_provider == "tencent" else None
            world.watch(fund.symbol, fund.first_provider, fund.calendar, fallback, **PARAMETERS)
        self.tagged = {fund.symbol for fund in self.market.funds[1::3]}
        world.run("set", *sorted(self.tagged), "--add-tag", "some")
        self._hold_portfolios()
        self._workers = []
        for _ in range(2):
            database = SteppedDatabase(world.url)
            self.callback(database.close)
            context = Context(
                world.context.settings, database, self._clock, Calendars(database, self._clock)
            )
            self._workers.append(Duties(context, yahoo_history=self._vendors.yahoo))
        self._live = [(own, LiveDuties(own.context, self._vendors.yahoo)) for own in self._workers]
