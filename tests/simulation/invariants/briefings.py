"""Each close was briefed, and nobody got a message twice."""

from tests.simulation.invariants.common import BOUND, LATE, Breach, deadline_for, is_owed, told_to
from tests.simulation.market import VENDORS
from tests.simulation.mishaps import START

_BRIEFED = ("desk", "digest", "ann@example.com", "bob@example.com")


def briefings(run):
    for name, closes in run.market.closes.items():
        funds = [fund for fund in run.market.funds if fund.calendar == name]
        for day in (
            day
            for day in run.market.trading_days(name)
            if START < closes[day] < run.mishaps.heals_at
        ):
            crashed = [fund for fund in funds if day in fund.crashes and is_owed(run, fund, day)]
            misquoted = {
                s
                for mishap in run.mishaps
                if (mishap.kind, mishap.begins) == ("misquoted", closes[day])
                for s in mishap.funds
            }
            is_deep = _is_deep_in_downtime(run, closes, day)
            owed_for = crashed if is_deep and crashed else [None]  # then it needs a loss's bars
            for recipient in _BRIEFED:
                told = told_to(run, recipient, "briefing", calendar=name, date=str(day))
                deadline = min(
                    deadline_for(run, closes[day], recipient, fund, day) for fund in owed_for
                )
                faults = _briefing_faults(run, told, deadline, is_deep and not crashed)
                if {fund.symbol for fund in crashed} - misquoted:
                    faults += [
                        "called it quiet"
                        for message in told
                        if "A quiet close" in message.data["summary"]
                    ]
                faults += [
                    "gave up early" for message in told[:1] if _gave_up_early(run, message, name)
                ]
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
            message.identity: message.data["effective_date"]
            for message in told
            if not message.data.get("follow_up")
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
            mishap.who in VENDORS[name] and mishap.begins <= said_at < mishap.ends + LATE
            for mishap in run.mishaps
        )
    )


def _is_deep_in_downtime(run, closes, day):
    """Of the closes in a downtime, the last five are owed, and those with a loss."""
    resumed = next(moment for moment, *_ in run.rounds if moment > closes[day] + LATE)
    return sum(closes[day] < close <= resumed for close in closes.values()) >= 5


def no_copies(run):
    last, last_words = {}, {}
    for message in run.receivers.messages:
        subject = (
            message.recipient,
            *(message.data.get(name) for name in ("symbol", "date", "kind")),
        )
        before = last.get((message.recipient, message.identity))
        if message.type.startswith("alert."):
            # The same words are news again after a retraction, and other words for it are not.
            before, last_words[subject] = last_words.get(subject), message
            is_news = not before or before.type != message.type or message.type == "alert.revised"
            before = (
                None
                if is_news
                or (message.data["kind"] == "data" and before.identity != message.identity)
                else before
            )
        if message.type == "briefing":
            # A follow-up may take back the one before it, and so repeat an earlier edition.
            close = (message.recipient, message.data["calendar"], message.data["date"])
            before = before if last_words.get(close) is before else None
            last_words[close] = message
        if before and (before.acknowledged or before.identity != message.identity):
            yield Breach(
                "4. copies",
                message.at,
                f"{message.recipient} got it twice: {message.data['summary'][:60]!r}",
                (message.recipient,),
            )
        last[message.recipient, message.identity] = message
