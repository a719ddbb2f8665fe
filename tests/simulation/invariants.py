"""What must hold once the world has healed. Each yields the ways in which it does not."""

import datetime as dt
import math
from collections import defaultdict
from typing import NamedTuple

from tests.simulation.market import VENDORS
from tests.simulation.mishaps import RECIPIENTS, START
from tests.simulation.operating import as_file
from tests.simulation.running import PARAMETERS
from tests.simulation.statements import audit_portfolios
from tests.support.world import World

BOUND = dt.timedelta(hours=24)  # in which nothing stands in the way
LATE = dt.timedelta(hours=3)
_BRIEFED = ("desk", "digest", "ann@example.com", "bob@example.com")
_COMPARED = ("status", "downside_alert", "loss_alert", "suspected_split", "doubt", "effective_date")


class Breach(NamedTuple):
    rule: str
    at: dt.datetime
    text: str
    about: tuple = ()  # words that pick its history


def breaches(run):
    checks = (
        _losses_told,
        _as_a_fresh_install,
        _portfolios_agree,
        _briefings,
        _sane_forecasts,
        _no_copies,
        _lateness_explained,
    )
    return [breach for check in checks for breach in check(run)]


def _deadline(run, since, recipient, fund=None, briefing_of=None):
    """The end of the first day after `since` in which no mishap bears on the message."""
    parties = {"service", recipient, *(VENDORS[fund.calendar] if fund else ())}
    for one in sorted(run.mishaps, key=lambda mishap: mishap.begins):
        is_others = one.funds and fund and fund.symbol not in one.funds
        is_another = one.kind == "refusing one briefing" and one.begins.date() != briefing_of
        if one.who in parties and not is_others and not is_another and one.begins < since + BOUND:
            since = max(since, one.ends)
    return since + BOUND


def _told(run, recipient, event, **data):
    return [
        one
        for one in run.receivers.messages
        if one.recipient == recipient
        and one.type.startswith(event)
        and data.items() <= one.data.items()
    ]


def _is_owed(run, fund, day):
    operator = run.operator
    return fund.symbol not in operator.retired_at and day > operator.muted_until.get(
        fund.symbol, dt.date.min
    )


def _losers(briefing):
    return {one["symbol"] for one in briefing.data["findings"] if "loss" in one["kinds"]}


def _losses_told(run):
    for fund in run.market.funds:
        for day in (day for day in fund.crashes if _is_owed(run, fund, day)):
            close = run.market.closes[fund.calendar][day]
            for recipient in RECIPIENTS:
                if recipient == "digest":
                    briefings = _told(
                        run, recipient, "briefing", calendar=fund.calendar, date=str(day)
                    )
                    told = [one for one in briefings if fund.symbol in _losers(one)]
                    stands = told and told[-1] is briefings[-1]
                else:
                    told = _told(
                        run, recipient, "alert.", symbol=fund.symbol, date=str(day), kind="loss"
                    )
                    stands = told and told[-1].type != "alert.retracted"
                deadline = _deadline(run, close, recipient, fund, day)
                if not stands or told[0].at > deadline:
                    text = f"{recipient} was not told in time of {fund.symbol}'s loss on {day}"
                    yield Breach("1. losses", deadline, text, (fund.symbol, recipient))


def _as_a_fresh_install(run):
    with _fresh_install(run) as fresh:
        signals, alerts = (
            [_by_fund(run, world.export(what)) for world in (run.world, fresh)]
            for what in ("signals", "alerts")
        )
    ours, true = ({(row["symbol"], row["date"]): row for row in rows} for rows in signals)
    spoiled = set()
    for symbol, day in sorted(ours.keys() | true.keys()):
        if symbol not in spoiled and (
            how := _difference(ours.get((symbol, day)), true.get((symbol, day)))
        ):
            spoiled.add(symbol)
            yield Breach("2. signals", _noon(day), f"{symbol} on {day}: {how}", (symbol,))
    ours, true = (
        {
            (row["symbol"], row["date"], row["kind"])
            for row in rows
            if row["state"] not in ("retracted", "resolved")
        }
        for rows in alerts
    )
    true |= {
        alert for alert in ours if alert[0].startswith("portfolio:")
    }  # the broker judges those
    for symbol, day, kind in sorted(ours ^ true):
        if symbol not in spoiled:
            how = "is missing" if (symbol, day, kind) in true else "stands"
            yield Breach(
                "2. alerts", _noon(day), f"{symbol}'s {kind} alert of {day} {how}", (symbol,)
            )
    last_words = {
        (one.recipient, one.data["symbol"], one.data["date"], one.data["kind"]): one.type
        for one in run.receivers.messages
        if one.type.startswith("alert.") and one.data["kind"] != "data"
    }
    last_briefings = {
        (one.data["calendar"], one.data["date"]): one for one in _told(run, "digest", "briefing")
    }
    for (_, day), briefing in last_briefings.items():
        last_words |= {("digest", symbol, day, "loss"): "told" for symbol in _losers(briefing)}
    for (recipient, symbol, day, kind), word in last_words.items():
        is_silenced = _is_cut_off(run, symbol) or symbol in run.operator.muted_until
        if word != "alert.retracted" and (symbol, day, kind) not in true and not is_silenced:
            text = f"{recipient} still believes {symbol}'s {kind} of {day}"
            yield Breach("2. retractions", _noon(day), text, (symbol, recipient))


def _by_fund(run, rows):
    return [row for row in rows if not _is_cut_off(run, row["symbol"])]


def _is_cut_off(run, symbol):
    """A retired fund, or a portfolio on its calendar."""
    retired = run.operator.retired_at
    calendars = tuple({fund.calendar for fund in run.market.funds if fund.symbol in retired})
    return symbol in retired or symbol.endswith(calendars)


def _follows_a_closure(run, alert):
    """Its limit is for two days until the closure is entered, and by then a loss is history."""
    name = alert["portfolio"].split()[-1]
    eve = max(day for day in run.market.closes[name] if str(day) < alert["date"])
    return eve in run.market.surprise_holidays[name]


def _portfolios_agree(run):
    """Each figure is the broker's, and each large loss was told."""
    for at, name, text in run.wrong_figures:
        yield Breach("6. undoubted figures", at, text, (name,))
    for at, name, text in audit_portfolios(run, is_healed=True):
        yield Breach("6. statements", at, text, (name,))
    for row in _by_fund(run, run.world.export("alerts", "--from", START.date())):
        is_loss = row["portfolio"] and row["kind"] == "loss" and row["state"] != "retracted"
        # The trader's backdated holdings can make a loss of a day that is long past.
        if (
            is_loss
            and not row["portfolio"].startswith("traded")
            and not _follows_a_closure(run, row)
        ):
            about = {name: row[name] for name in ("symbol", "date", "kind")}
            if not _told(run, "losses", "alert.raised", **about):
                text = f"losses never heard of {row['symbol']}'s loss on {row['date']}"
                yield Breach("1. portfolios' losses", _noon(row["date"]), text)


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
        for name in ("close_return", "var_99")
        if not math.isclose(float(ours[name] or 9), float(true[name] or 9), abs_tol=1e-5)
    ]
    return names and f"{names[0]} is {ours[names[0]]!r}, not {true[names[0]]!r}. {ours['notes']}"


def _briefings(run):
    for name, closes in run.market.closes.items():
        funds = [fund for fund in run.market.funds if fund.calendar == name]
        for day in (
            day
            for day in run.market.trading_days(name)
            if START < closes[day] < run.mishaps.heals_at
        ):
            crashed = [fund for fund in funds if day in fund.crashes and _is_owed(run, fund, day)]
            misquoted = {
                s
                for one in run.mishaps
                if (one.kind, one.begins) == ("misquoted", closes[day])
                for s in one.funds
            }
            is_deep = _is_deep_in_downtime(run, closes, day)
            owed_for = crashed if is_deep and crashed else [None]  # then it needs a loss's bars
            for recipient in _BRIEFED:
                told = _told(run, recipient, "briefing", calendar=name, date=str(day))
                deadline = min(
                    _deadline(run, closes[day], recipient, fund, day) for fund in owed_for
                )
                faults = _briefing_faults(run, told, deadline, is_deep and not crashed)
                if {fund.symbol for fund in crashed} - misquoted:
                    faults += [
                        "called it quiet" for one in told if "A quiet close" in one.data["summary"]
                    ]
                faults += ["gave up early" for one in told[:1] if _gave_up_early(run, one, name)]
                for fault in faults:
                    text = f"{recipient}'s briefing of {name} {day} {fault}"
                    yield Breach(
                        f"3. briefing {fault}",
                        closes[day] + BOUND,
                        text,
                        (recipient, *VENDORS[name]),
                    )


def _briefing_faults(run, told, deadline, is_skipped):
    if not told:
        return [] if is_skipped else ["never came"]
    faults = ["came late"] if told[0].at > deadline and not is_skipped else []
    if "complete" in told[0].data:
        last = told[-1].data
        lacking = {
            s
            for problem in last["data_problems"]
            for s in problem["symbols"]
            if "missing" in problem["text"]
        }
        if (
            (set(last["awaited"]) | lacking)
            - run.operator.retired_at.keys()
            - run.operator.muted_until.keys()
        ):
            faults.append("was never complete")
        firsts = {
            one.identity: one.data["effective_date"]
            for one in told
            if not one.data.get("follow_up")
        }
        if len(firsts) > len(set(firsts.values())):
            faults.append("came twice, unmarked")
    return faults


def _gave_up_early(run, briefing, name):
    """It says that nothing is known, although no vendor had been in trouble for hours."""
    said_at = briefing.data.get("made_at")
    return (
        said_at
        and "nothing is known" in briefing.data["summary"]
        and not any(
            one.who in VENDORS[name] and one.begins <= said_at < one.ends + LATE
            for one in run.mishaps
        )
    )


def _is_deep_in_downtime(run, closes, day):
    """Of the closes in a downtime, the last five are owed, and those with a loss."""
    resumed = next(moment for moment, *_ in run.rounds if moment > closes[day] + LATE)
    return sum(closes[day] < close <= resumed for close in closes.values()) >= 5


def _sane_forecasts(run):
    """No fund ever loses a seventh in a day, so a forecast of more was never the truth."""
    for one in _told(run, "digest", "briefing"):
        for outlook in (
            outlook for outlook in one.data["most_at_risk"] if outlook["var_99"] > 0.15
        ):
            text = f"{outlook['symbol']} was said to risk {outlook['var_99']:.0%}"
            yield Breach("2. forecasts", one.at, text, (outlook["symbol"],))


def _no_copies(run):
    last, last_words = {}, {}
    for one in run.receivers.messages:
        subject = one.recipient, *(one.data.get(name) for name in ("symbol", "date", "kind"))
        before = last.get((one.recipient, one.identity))
        if one.type.startswith("alert."):
            # The same words are news again after a retraction, and other words for it are not.
            before, last_words[subject] = last_words.get(subject), one
            is_news = not before or before.type != one.type or one.type == "alert.revised"
            before = (
                None
                if is_news or (one.data["kind"] == "data" and before.identity != one.identity)
                else before
            )
        if before and (before.acknowledged or before.identity != one.identity):
            yield Breach(
                "4. copies",
                one.at,
                f"{one.recipient} got it twice: {one.data['summary'][:60]!r}",
                (one.recipient,),
            )
        last[one.recipient, one.identity] = one


def _lateness_explained(run):
    explained = defaultdict(set)
    for one in _told(run, "desk", "briefing"):
        explained[one.data["date"]] |= {
            s for problem in one.data["data_problems"] for s in problem["symbols"]
        }
        explained[one.data["date"]] |= {found["symbol"] for found in one.data["findings"]}
    for fund in run.market.funds:
        for day in (day for day in fund.bars if _is_owed(run, fund, day)):
            close = run.market.closes[fund.calendar][day]
            after = [one for one in run.rounds if close + LATE <= one[0] < close + BOUND][:1]
            is_late = close > START and after and (fund.symbol, str(day)) not in after[0][2]
            alerts = _told(run, "desk", "alert.raised", symbol=fund.symbol, date=str(day))
            if is_late and fund.symbol not in explained[str(day)] and not alerts:
                yield Breach(
                    "5. lateness",
                    after[0][0],
                    f"nobody was told why {fund.symbol} was late on {day}",
                    (fund.symbol,),
                )
    yield from _outages_are_true(run)


def _outages_are_true(run):
    """Each is told to all who take alerts, and a vendor that answers for others has none."""
    for one in _told(run, "desk", "alert.raised", kind="data"):
        if vendor := one.data["vendor"]:
            raised = dt.datetime.fromisoformat(one.data["created_at"])
            providers = next(own for moment, own, _ in run.rounds if moment >= raised)
            served = [
                s
                for s, name in providers.items()
                if name == vendor and run.operator.retired_at.get(s, raised) >= raised
            ]
            recent = [
                m
                for m in run.mishaps
                if m.who == vendor and m.begins <= raised < m.ends + dt.timedelta(hours=1)
            ]
            failing = {s for m in recent if m.kind == "failing for some" for s in m.funds}
            if not {"down", "throttling"} & {m.kind for m in recent} and set(served) - failing:
                yield Breach("5. false outage", raised, f"{vendor} was said to be down", (vendor,))
            if not _told(run, "losses", "alert.raised", id=one.data["id"]):
                yield Breach(
                    "5. untold outage",
                    raised,
                    f"losses never heard that {vendor} was down",
                    (vendor,),
                )


def _noon(day):
    return dt.datetime.fromisoformat(f"{day}T12:00Z") + 3 * BOUND
