"""Someone who trades in an account, and tells the service about it."""

import datetime as dt

_LONG_AND_SHORT = ((1, -1), (1, 0, 1), (-1,), (1,), (1, 1, 0, 1), (0, 1, 1, -1))


class Trader:
    """Keeps the broker's account beside the portfolio, making each edit in both."""

    def __init__(self, rng, market, calendar, name, world, note):
        self.name, self.calendar = name, calendar
        self.account = market.open_account(calendar)
        self._rng, self._market, self._world, self._note = rng, market, world, note
        self._edits = 0
        self.rewritten_at = []  # when it changed earlier days, by a backdated edit or an undo
        self.early_splits = set()  # (symbol, day): it entered the new shares on that morning

    def open(self, day, sides=None):
        """Buys the first holdings at that close, with a limit near their risk."""
        shares = self._some_shares(day, sides)
        self.account.edit(day, shares)
        limit = self._near_the_risk(day)
        self.account.undo()
        self.account.edit(day, shares, limit)
        self._run("set", *_pairs(shares), "--since", day, "--limit", limit, "--no-fetch")

    def act(self):
        closes = self._market.closes[self.calendar]
        closed = [day for day in self.account.days if closes[day] <= self._world.now]
        last_close = closed[-1]
        earlier = max(self._rng.choice(closed[-4:]), self.account.first_day)
        kind = self._rng.choice(["trade", "file", "backdate", "limit", "limit", "sell", "undo"])
        if kind in ("backdate", "limit", "undo"):
            self.rewritten_at.append(self._world.now)
        if kind == "undo" and self._edits:
            self._edits -= 1
            self.account.undo()
            return self._run("undo")
        self._edits += 1
        if kind == "limit":
            limit = self._near_the_risk(earlier)
            self.account.edit(earlier, limit=limit)
            return self._run("set", "--limit", limit, "--since", earlier)
        if kind == "sell" and (held := self.account.shares(last_close)):
            self.account.edit(last_close, {})
            return self._run("set", f"{min(held)}=0")
        day = earlier if kind == "backdate" else last_close
        shares = self._some_shares(day)
        self.account.edit(day, shares)
        if kind == "backdate":
            return self._run("set", *_pairs(shares), "--since", day)
        return self._run("set", *self._as_the_broker_shows(day, in_a_file=kind == "file"))

    def _as_the_broker_shows(self, last_close, *, in_a_file):
        """On the morning of a split, the broker already shows the new shares."""
        today = (self._world.now + dt.timedelta(hours=_HOURS_EAST[self.calendar])).date()
        shares = self.account.shares(max(today, last_close))
        self.early_splits |= {
            (fund.symbol, day)
            for fund in self._market.funds_on(self.calendar)
            for day, kind, _ in fund.actions
            if kind == "split" and fund.symbol in shares and last_close < day <= today
        }
        if not in_a_file:
            return _pairs(shares)
        values = self.account.statement(last_close).values
        rows = [f"{symbol},{shares[symbol]},{values[symbol]:.2f}" for symbol in shares]
        (path := self._world.folder / "positions.csv").write_text(
            "\n".join(["Symbol,Quantity,Market Value", *rows])
        )
        return ["--from", path]

    def _some_shares(self, day, sides=None):
        sides, size = sides or self._rng.choice(_LONG_AND_SHORT), self._rng.uniform(2e4, 9e4)
        return {
            fund.symbol: round(side * size / fund.bars[day][-1, 4])
            for fund, side in zip(self._market.funds_on(self.calendar), sides, strict=False)
            if side
        }

    def _near_the_risk(self, day):
        risk = self._market.risk[self.calendar].value_at_risk(
            self.account.statement(day).values, day
        )
        return round((risk or 1000) * self._rng.uniform(0.7, 1.4), 2)

    def _run(self, command, *arguments):
        shown = [getattr(word, "name", word) for word in arguments]
        self._note(f"trader: {command} {self.name} {' '.join(map(str, shown))}")
        self._world.run("portfolio", command, self.name, *arguments)


_HOURS_EAST = {"XNYS": -4, "XSHG": 8}


def _pairs(shares):
    return [f"{symbol}={count}" for symbol, count in shares.items()]
