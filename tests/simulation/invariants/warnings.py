"""Each lasting breach was warned of or its lapse was told, and nothing else was warned of.

A fund or a portfolio is judged on the live days on which its stored last close was the true one.
"""

import datetime as dt
import math
from typing import NamedTuple

from tests.simulation.invariants.common import Breach, is_cut_off, is_owed, told_to
from tests.simulation.market import VENDORS
from tests.simulation.quoting import POLL

_LASTING = 4  # polls in a row
_CLOSE_CALL = 0.07  # of a limit
_SMALL_PAYOUT = 0.005  # of the price
_DOUBTS_THE_GAP = ("are not known yet", "may be a split")


class _Watched(NamedTuple):
    symbol: str
    values: dict  # of each fund that it is, or holds
    limit: float


def warnings_are_true(run):
    for (name, day), mornings in run.mornings.items():
        polls = run.quoting.polls[name, day]
        for watched in _soundly_watched(run, name, day, mornings):
            told = told_to(run, "pager", "alert.", symbol=watched.symbol, date=str(day))
            told = list({m.identity: m for m in told if m.type != "alert.retracted"}.values())
            yield from _false_warnings(run, watched, day, told)
            if len(mornings) == len(polls):  # the service was never stopped
                yield from _missed_breaches(run, watched, day, polls, told)


def warnings_came_once_and_in_time(run):
    levels = {}
    for message in {(m.recipient, m.identity): m for m in run.receivers.messages}.values():
        if message.type.startswith("alert.") and message.data["kind"] == "warning":
            symbol, day = message.data["symbol"], dt.date.fromisoformat(message.data["date"])
            key, level = (
                (message.recipient, symbol, day),
                message.data.get("warning", {}).get("level", 0),
            )
            name = "XSHG" if symbol.startswith("51") or symbol.endswith("XSHG") else "XNYS"
            if 0 < level <= levels.get(key, 0) or message.at >= run.market.closes[name][day]:
                text = f"{message.recipient} was warned of {symbol} on {day} again, or too late"
                yield Breach("9. warnings twice or late", message.at, text, (symbol,))
            levels[key] = level


def _soundly_watched(run, name, day, mornings):
    risk = run.market.risk[name]
    eve, funds = risk.days[risk.days.index(day) - 1], {}
    for fund in run.market.funds_on(name):
        true = risk.day_return(fund.symbol, eve), risk.value_at_risk({fund.symbol: 1}, eve)
        is_sound = all(
            fund.symbol in figures
            and math.isclose(figures[fund.symbol][0] or 9, true[0], abs_tol=2e-4)
            and math.isclose(figures[fund.symbol][1] or 9, true[1], rel_tol=0.01)
            for figures in mornings
        )
        if is_sound and is_owed(run, fund, day) and not _has_wrong_actions(run, fund, day):
            funds[fund.symbol] = fund
            yield _Watched(fund.symbol, {fund: 1}, risk.loss_threshold({fund.symbol: 1}, eve))
    for trader in run.traders:
        if trader.calendar != name or "traded" in trader.name or is_cut_off(run, trader.name):
            continue
        values = trader.account.statement(eve).values
        true = risk.value_at_risk(values, eve)
        if values.keys() <= funds.keys() and all(
            math.isclose(figures.get(trader.name, [0, 0])[1] or 0, true, rel_tol=0.01)
            for figures in mornings
        ):
            held = {funds[symbol]: value for symbol, value in values.items()}
            yield _Watched(f"portfolio:{trader.name}", held, risk.loss_threshold(values, eve))


def _has_wrong_actions(run, fund, day):
    """Whether a vendor said that there was no action today, when there was one."""
    close = run.market.closes[fund.calendar][day]
    return any(on == day for on, _, _ in fund.actions) and any(
        mishap.kind in ("late action", "wrong action", "empty-handed")
        and fund.symbol in (mishap.funds or [fund.symbol])
        and mishap.begins <= close
        and close - dt.timedelta(hours=8) < mishap.ends
        for mishap in run.mishaps
    )


def _true_loss(run, watched, day, moment):
    held = watched.values.items()
    return -sum(value * run.quoting.true_change(fund, day, moment) for fund, value in held)


def _has_action(watched, day):
    return any(on == day for fund in watched.values for on, _, _ in fund.actions)


def _payouts_never_asked_about(run, watched, day, moment):
    """What the day's small payouts seem to cost. Yahoo is asked only after a large gap."""
    earlier = [done for done in run.rounds if done.at <= moment]
    providers = (earlier[-1] if earlier else run.rounds[0]).providers
    shares = [
        (value, cash / fund.bars[day][0, 1])
        for fund, value in watched.values.items()
        for on, kind, cash in fund.actions
        if (on, kind, providers[fund.symbol]) == (day, "distribution", "yahoo")
    ]
    return sum(value * share for value, share in shares if value > 0 and share < _SMALL_PAYOUT)


def _false_warnings(run, watched, day, told):
    for message in told:
        figures, summary = message.data["warning"], message.data["summary"]
        if _has_action(watched, day) and any(words in summary for words in _DOUBTS_THE_GAP):
            continue
        moment = dt.datetime.fromisoformat(figures["quote_time"]) + dt.timedelta(seconds=1)
        # A portfolio adds up quotes of several ages, so the worst moment so far counts.
        ages = range(0, 400, 5) if len(watched.values) > 1 else [0]
        worst = max(_true_loss(run, watched, day, moment - dt.timedelta(minutes=m)) for m in ages)
        # A bad print can set the size of a warning, but only the quote before it can be its cause.
        had_bad_print = len(watched.values) == 1 and any(
            "bad print" in run.quoting.trouble(message.at, VENDORS[fund.calendar], fund.symbol)
            for fund in watched.values
        )
        if had_bad_print:
            moments = (moment - dt.timedelta(minutes=m) for m in range(0, 400, 5))
            worst = max(_true_loss(run, watched, day, earlier) for earlier in moments)
        worst += _payouts_never_asked_about(run, watched, day, message.at)
        if worst < (1 - _CLOSE_CALL) * figures["level"] * watched.limit:
            text = f"{watched.symbol} had lost {worst / watched.limit:.2f} of its limit: {summary}"
            yield Breach("9. false warnings", message.at, text, _about(watched))


def _missed_breaches(run, watched, day, polls, told):
    if _has_action(watched, day) and len(watched.values) > 1:
        return  # until the action is known, one holding's gap may hide the others' loss
    is_past = [
        _true_loss(run, watched, day, poll) > (1 + _CLOSE_CALL) * watched.limit for poll in polls
    ]
    for last in range(_LASTING - 1, len(polls)):
        first, deadline = polls[last + 1 - _LASTING], polls[last] + POLL / 2
        if all(is_past[last + 1 - _LASTING : last + 1]):
            was_warned = any(message.at <= deadline for message in told)
            if not was_warned and not _was_told_of_a_lapse(run, watched.symbol, first, deadline):
                text = f"{watched.symbol} was past its limit from {first:%H:%M} on {day}, untold"
                yield Breach("9. missed breaches", deadline, text, _about(watched))
            return


def _was_told_of_a_lapse(run, symbol, first, last):
    news = [m for m in told_to(run, "pager", "watch.") if symbol in m.data["symbols"]]
    before = [m.type for m in news if m.at < first][-1:]
    return "watch.lapsed" in before + [m.type for m in news if first <= m.at <= last]


def _about(watched):
    return (*(fund.symbol for fund in watched.values), "quotes")
