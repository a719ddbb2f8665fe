"""Signals and alerts are those of a fresh install on the true data."""

import datetime as dt
import math

from tests.simulation.invariants.common import (
    BOUND,
    Breach,
    days_of_hidden_actions,
    is_cut_off,
    losers,
    noon,
    told_to,
    without_cut_off,
)
from tests.simulation.operating import as_file
from tests.simulation.running import PARAMETERS
from tests.support.world import World

_COMPARED = ("status", "downside_alert", "loss_alert", "suspected_split", "doubt", "effective_date")


def as_a_fresh_install(run):
    with _fresh_install(run) as fresh:
        signals, alerts = (
            [without_cut_off(run, world.export(what)) for world in (run, fresh)]
            for what in ("signals", "alerts")
        )
    ours, true = ({(row["symbol"], row["date"]): row for row in rows} for rows in signals)
    spoiled = set()
    for symbol, day in sorted(ours.keys() | true.keys()):
        if symbol not in spoiled and (
            how := _difference(ours.get((symbol, day)), true.get((symbol, day)))
        ):
            spoiled.add(symbol)
            yield Breach("2. signals", noon(day), f"{symbol} on {day}: {how}", (symbol,))
    ours, true = (
        {
            (row["symbol"], row["date"], row["kind"])
            for row in rows
            if row["state"] not in ("retracted", "resolved") and row["kind"] != "warning"
        }
        for rows in alerts
    )
    true |= {
        alert for alert in ours if alert[0].startswith("portfolio:")
    }  # the broker judges those
    # A split by hand is asked about on its own day, and one from Sina on the next.
    either_day = {
        (fund.symbol, str(day), "data")
        for fund in run.market.funds
        for ex_date, asked_on in days_of_hidden_actions(run, fund).items()
        for day in (ex_date, asked_on)
        if asked_on != ex_date
    }
    for symbol, day, kind in sorted((ours ^ true) - either_day):
        if symbol not in spoiled:
            how = "is missing" if (symbol, day, kind) in true else "stands"
            yield Breach(
                "2. alerts", noon(day), f"{symbol}'s {kind} alert of {day} {how}", (symbol,)
            )
    last_words = {
        (
            message.recipient,
            message.data["symbol"],
            message.data["date"],
            message.data["kind"],
        ): message.type
        for message in run.receivers.messages
        if message.type.startswith("alert.") and message.data["kind"] not in ("data", "warning")
    }
    last_briefings = {
        (briefing.data["calendar"], briefing.data["date"]): briefing
        for briefing in told_to(run, "digest", "briefing")
    }
    for (_, day), briefing in last_briefings.items():
        last_words |= {("digest", symbol, day, "loss"): "told" for symbol in losers(briefing)}
    for (recipient, symbol, day, kind), word in last_words.items():
        is_silenced = is_cut_off(run, symbol) or symbol in run.operator.muted_until
        is_silenced |= kind == "limit" and _was_rewritten_once_past(run, symbol, day)
        if word != "alert.retracted" and (symbol, day, kind) not in true and not is_silenced:
            text = f"{recipient} still believes {symbol}'s {kind} of {day}"
            yield Breach("2. retractions", noon(day), text, (symbol, recipient))


def _was_rewritten_once_past(run, symbol, day):
    """Whether the trader's own edit took back a `limit` alert whose signal had already expired.

    The manual's table says that such a retraction is not sent.
    """
    trader = next(trader for trader in run.traders if symbol == f"portfolio:{trader.name}")
    closes = run.market.closes[trader.calendar]
    expired_at = next(close for later, close in closes.items() if str(later) > day)
    retractions = run.world.sql(
        "SELECT h.at FROM alert_history h JOIN alerts a ON a.id = h.alert_id "
        f"JOIN portfolios p ON p.id = a.portfolio_id WHERE p.name = '{trader.name}' "
        f"AND a.date = '{day}' AND a.kind = 'limit' AND h.action = 'retracted'"
    )
    moments = [dt.datetime.fromisoformat(str(at)).replace(tzinfo=dt.UTC) for (at,) in retractions]
    return any(
        expired_at <= at and edited_at <= at < edited_at + BOUND
        for at in moments
        for edited_at in trader.rewritten_at
    )


def _fresh_install(run):
    fresh = World(run.folder / "fresh")
    fresh.set_time(run.world.now)
    for name, days in run.market.surprise_holidays.items():
        for day in days:
            fresh.run("holidays", "add", name, day)
    for fund in run.market.funds:
        fresh.watch(fund.symbol, calendar=fund.calendar, **PARAMETERS)
        closed = [day for day in fund.bars if run.market.closes[fund.calendar][day] <= fresh.now]
        fresh.load(as_file(fund.bars, closed), fund.symbol, stamp="start")
        for day, kind, value in fund.actions:
            fresh.run("actions", kind, fund.symbol, day, value)
    fresh.run("scan", "--workers", 1)
    return fresh


def _difference(ours, true):
    if ours is None or true is None:
        return "no signal" if true else "a signal too many"
    names = [name for name in _COMPARED if ours[name] != true[name]] + [
        name
        # A jump up is published only once a vendor has denied a split, and files deny none.
        for name in ("var_99", *["close_return"] * (true["doubt"] != "jump"))
        if not math.isclose(float(ours[name] or 9), float(true[name] or 9), abs_tol=1e-5)
    ]
    return names and f"{names[0]} is {ours[names[0]]!r}, not {true[names[0]]!r}. {ours['notes']}"
