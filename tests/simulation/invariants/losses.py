"""Each large loss was told, and each return and loss alert was true."""

import datetime as dt
import json
import math

from tests.simulation.invariants.common import (
    Breach,
    days_of_hidden_actions,
    deadline_for,
    is_owed,
    losers,
    noon,
    told_to,
    without_cut_off,
)
from tests.simulation.market import VENDORS
from tests.simulation.mishaps import RECIPIENTS, START
from tests.simulation.statements import audit_portfolios

_CLOSE_CALL = 0.03  # of a threshold: so near to it, either answer is right
_ORDINARY = 0.05  # the largest return of a day without a crash or a rally
_SLIGHT = 0.002  # of a return
_HIDE_ACTIONS = (
    "late action",
    "wrong action",
    "without actions",
    "empty-handed",
    "down",
    "throttling",
)


def losses_told(run):
    for fund in run.market.funds:
        for day in (day for day in fund.crashes if is_owed(run, fund, day)):
            close = run.market.closes[fund.calendar][day]
            for recipient in (*RECIPIENTS, *["tagged"] * (fund.symbol in run.tagged)):
                if recipient == "digest":
                    briefings = told_to(
                        run, recipient, "briefing", calendar=fund.calendar, date=str(day)
                    )
                    told = [briefing for briefing in briefings if fund.symbol in losers(briefing)]
                    stands = told and told[-1] is briefings[-1]
                else:
                    told = told_to(
                        run, recipient, "alert.", symbol=fund.symbol, date=str(day), kind="loss"
                    )
                    stands = told and told[-1].type != "alert.retracted"
                deadline = deadline_for(run, close, recipient, fund, day)
                if not stands or told[0].at > deadline:
                    text = f"{recipient} was not told in time of {fund.symbol}'s loss on {day}"
                    yield Breach("1. losses", deadline, text, (fund.symbol, recipient))


def portfolios_agree(run):
    """Each figure is the broker's, and each large loss was told."""
    for at, name, text in run.wrong_figures:
        yield Breach("6. undoubted figures", at, text, (name,))
    for at, name, text in audit_portfolios(run, is_healed=True):
        yield Breach("6. statements", at, text, (name,))
    for row in without_cut_off(run, run.export("alerts", "--from", START.date())):
        name = row["portfolio"]
        # The trader's backdated holdings can make a loss of a day that is long past.
        if name and row["kind"] == "loss" and row["state"] != "retracted" and "traded" not in name:
            about = {field: row[field] for field in ("symbol", "date", "kind")}
            for recipient in ("losses", *["holder"] * name.startswith("short")):
                if not told_to(run, recipient, "alert.raised", **about):
                    text = f"{recipient} never heard of {row['symbol']}'s loss on {row['date']}"
                    yield Breach("1. portfolios' losses", noon(row["date"]), text)


def losses_near_the_threshold(run):
    """Falls on either side of the threshold are judged as the plain forecast judges them."""
    alerted = {
        (row["symbol"], row["date"]) for row in run.export("signals") if row["loss_alert"] == "true"
    }
    for fund in run.market.funds:
        unknowable = days_of_hidden_actions(run, fund)
        for day in run.market.trading_days(fund.calendar):
            if not (START.date() <= day < run.market.last_day and is_owed(run, fund, day)):
                continue
            if day in unknowable:
                continue
            share = _share_of_threshold(run, fund, day)
            about = {"symbol": fund.symbol, "date": str(day), "kind": "loss"}
            if abs(share - 1) > _CLOSE_CALL and (share > 1) != ((fund.symbol, str(day)) in alerted):
                text = f"{fund.symbol} lost {share:.2f} of its threshold on {day}, and is misjudged"
                yield Breach("7. thresholds", noon(day), text, (fund.symbol,))
            elif share > 1 + _CLOSE_CALL and not told_to(run, "losses", "alert.raised", **about):
                text = f"losses never heard that {fund.symbol} passed its threshold on {day}"
                yield Breach("1. smaller losses", noon(day), text, (fund.symbol,))


def returns_were_true(run):
    """No verdict, even for a while, was sure of a wrong return or saw a loss in a harmless hole."""
    funds = {fund.ticker: fund for fund in run.market.funds}
    unknowable = {fund: days_of_hidden_actions(run, fund) for fund in run.market.funds}
    for ticker, day, made_at, change, doubt, is_loss, move in run.world.sql(
        "SELECT symbol, date, v.created_at, close_return, doubt, loss_alert, move FROM verdicts v "
        "JOIN instruments i ON i.id = instrument_id WHERE close_return IS NOT NULL"
    ):
        fund, day = funds[ticker], dt.date.fromisoformat(str(day))
        move = json.loads(move) if isinstance(move, str) else move
        made_at = dt.datetime.fromisoformat(str(made_at)).replace(tzinfo=dt.UTC)
        if (
            day < START.date()
            or day in unknowable[fund]
            or _was_lied_about(run, fund, day, made_at)
        ):
            continue
        true = run.market.risk[fund.calendar].day_return(fund.symbol, day)
        if doubt is None and abs(change - true) > _SLIGHT:
            text = f"{fund.symbol} on {day} was sure of {change:.2%}, not {true:.2%}"
            yield Breach("7. returns", made_at, text, (fund.symbol,))
        if is_loss and doubt == "hole" and move["days"] > 1 and not move["from_open"]:
            since = dt.date.fromisoformat(move["since"])
            daily = run.market.risk[fund.calendar].loss_threshold({fund.symbol: 1}, since)
            if -change < 0.85 * daily * math.sqrt(move["days"]):
                text = f"{fund.symbol}'s {change:.2%} over {move['days']} days to {day} was a loss"
                yield Breach("7. holes", made_at, text, (fund.symbol,))


def jumps_were_real(run):
    """No made-up split or payout, even for a while, turned an ordinary night into a jump."""
    funds = {fund.ticker: fund for fund in run.market.funds}
    for ticker, day, made_at, move in run.world.sql(
        "SELECT symbol, date, v.created_at, move FROM verdicts v "
        "JOIN instruments i ON i.id = instrument_id WHERE doubt = 'jump'"
    ):
        fund, day = funds[ticker], dt.date.fromisoformat(str(day))
        move = json.loads(move) if isinstance(move, str) else move
        made_at = dt.datetime.fromisoformat(str(made_at)).replace(tzinfo=dt.UTC)
        since = dt.date.fromisoformat(move["since"])
        has_action = any(since <= on <= day for on, _, _ in fund.actions)
        largest = max(abs(moves.sum()) for on, moves in fund.moves.items() if since <= on <= day)
        if not (has_action or largest > _ORDINARY or _was_lied_about(run, fund, day, made_at)):
            text = f"{fund.symbol}'s ordinary night before {day} was taken for a jump"
            yield Breach("7. jumps", made_at, text, (fund.symbol,))


def _share_of_threshold(run, fund, day):
    risk = run.market.risk[fund.calendar]
    eve = risk.days[risk.days.index(day) - 1]
    return -risk.day_return(fund.symbol, day) / risk.loss_threshold({fund.symbol: 1}, eve)


def _was_lied_about(run, fund, day, made_at):
    """Whether a vendor had misquoted that day or the last, or may have kept back its action."""
    days, closes = run.market.trading_days(fund.calendar), run.market.closes[fund.calendar]
    has_action = any(on == day for on, _, _ in fund.actions)
    for mishap in run.mishaps:
        is_its_own = mishap.who in VENDORS[fund.calendar] and fund.symbol in (
            mishap.funds or [fund.symbol]
        )
        if is_its_own and run.mishaps.may_mislead_at(mishap, made_at):
            is_near = mishap.begins in (closes[day], closes[days[days.index(day) - 1]])
            is_offline = mishap.kind == "offline" and made_at < mishap.ends
            hides_actions = mishap.kind in _HIDE_ACTIONS or is_offline
            if (mishap.kind == "misquoted" and is_near) or (has_action and hides_actions):
                return True
    return False


def sane_forecasts(run):
    """No fund ever loses a seventh in a day, so a forecast of more was never the truth."""
    for briefing in told_to(run, "digest", "briefing"):
        for outlook in (
            outlook for outlook in briefing.data["most_at_risk"] if outlook["var_99"] > 0.15
        ):
            text = f"{outlook['symbol']} was said to risk {outlook['var_99']:.0%}"
            yield Breach("2. forecasts", briefing.at, text, (outlook["symbol"],))
