"""Each silence was explained, and no outage was made up."""

import datetime as dt
from collections import defaultdict

from tests.simulation.invariants.common import (
    BOUND,
    LATE,
    Breach,
    is_cut_off,
    is_owed,
    told_to,
)
from tests.simulation.mishaps import FILTERED_RECIPIENTS, START


def lateness_explained(run):
    explained = defaultdict(set)
    for briefing in told_to(run, "desk", "briefing"):
        explained[briefing.data["date"]] |= {
            s for problem in briefing.data["data_problems"] for s in problem["symbols"]
        }
        explained[briefing.data["date"]] |= {found["symbol"] for found in briefing.data["findings"]}
    for fund in run.market.funds:
        for day in (day for day in fund.bars if is_owed(run, fund, day)):
            close = run.market.closes[fund.calendar][day]
            after = [done for done in run.rounds if close + LATE <= done.at < close + BOUND][:1]
            is_late = (
                close > START and after and (fund.symbol, str(day)) not in after[0].with_return
            )
            alerts = told_to(run, "desk", "alert.raised", symbol=fund.symbol, date=str(day))
            alerts = [alert for alert in alerts if alert.data["kind"] != "warning"]
            if is_late and fund.symbol not in explained[str(day)] and not alerts:
                yield Breach(
                    "5. lateness",
                    after[0].at,
                    f"nobody was told why {fund.symbol} was late on {day}",
                    (fund.symbol,),
                )
    yield from _outages_are_true(run)


def _outages_are_true(run):
    """Each is told to all who take alerts, and a vendor that answers for others has none."""
    for alert in told_to(run, "desk", "alert.raised", kind="data"):
        if vendor := alert.data["vendor"]:
            raised = dt.datetime.fromisoformat(alert.data["created_at"])
            providers = next(done.providers for done in run.rounds if done.at >= raised)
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
            is_down = {"down", "throttling", "empty-handed"} & {m.kind for m in recent}
            if not is_down and set(served) - failing:
                yield Breach("5. false outage", raised, f"{vendor} was said to be down", (vendor,))
            if not told_to(run, "losses", "alert.raised", id=alert.data["id"]):
                yield Breach(
                    "5. untold outage",
                    raised,
                    f"losses never heard that {vendor} was down",
                    (vendor,),
                )


def blindness_told(run):
    """A target that takes only losses heard when one could not be seen, and when it could again."""
    for recipient in ("losses", *FILTERED_RECIPIENTS):
        spells = yield from _spells_of_blindness(run, recipient)
        for fund in run.market.funds:
            if (subject := _subject_for(run, recipient, fund)) is None:
                continue
            for day in (day for day in fund.bars if is_owed(run, fund, day)):
                close = run.market.closes[fund.calendar][day]
                after = [done for done in run.rounds if close + LATE <= done.at < close + BOUND]
                if close > START and after[1:] and (fund.symbol, str(day)) not in after[1].seen:
                    own = spells[subject] + spells[after[1].providers[fund.symbol]]
                    if not any(begins <= after[1].at and close < ends for begins, ends in own):
                        text = f"{recipient} was not told that {subject} was unseen on {day}"
                        yield Breach("8. blindness", after[1].at, text, (fund.symbol,))


def _subject_for(run, recipient, fund):
    """What this recipient knows the fund as, if it would hear of the fund's losses."""
    if recipient == "holder":
        is_shorted = fund is run.market.funds_on(fund.calendar)[3]
        return f"portfolio:short {fund.calendar}" if is_shorted else None
    return fund.symbol if recipient == "losses" or fund.symbol in run.tagged else None


def _spells_of_blindness(run, recipient):
    """Returns, by symbol or vendor, the spans in which the recipient was told that it was blind."""
    spells, begun = defaultdict(list), {}
    messages = {message.identity: message for message in told_to(run, recipient, "")}.values()
    for message in sorted(messages, key=lambda message: message.data["made_at"]):
        at = message.data["made_at"]
        if vendor := message.data.get("vendor"):
            (ended_at,) = run.world.sql(
                f"SELECT updated_at FROM alerts WHERE id = {message.data['id']}"
            )[0]
            ends = dt.datetime.fromisoformat(str(ended_at)).replace(tzinfo=dt.UTC)
            spells[vendor].append((at, ends + BOUND))
        for symbol in message.data["symbols"] if message.type.startswith("watch.") else ():
            if message.type == "watch.resumed":
                spells[symbol].append((begun.pop(symbol, at - 5 * BOUND), at))
            elif begun.setdefault(symbol, at) != at:
                text = f"{recipient} heard twice that {symbol} was unseen"
                yield Breach("8. blindness twice", at, text, (symbol,))
    for symbol, at in begun.items():
        spells[symbol].append((at, run.world.now))
        if not is_cut_off(run, symbol) and symbol not in run.operator.muted_until:
            text = f"{recipient} never heard that {symbol} could be seen again"
            yield Breach("8. blindness never ended", at, text, (symbol,))
    return spells
