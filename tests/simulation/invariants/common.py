"""What the invariants share: a breach, deadlines, and who was told what."""

import datetime as dt
from operator import attrgetter
from typing import NamedTuple

from tests.simulation.market import VENDORS

BOUND = dt.timedelta(hours=24)  # in which nothing stands in the way
LATE = dt.timedelta(hours=3)


class Breach(NamedTuple):
    rule: str
    at: dt.datetime
    text: str
    about: tuple = ()  # words that pick its history


def deadline_for(run, since, recipient, fund=None, briefing_of=None):
    """The end of the first day after `since` in which no mishap bears on the message."""
    parties = {"service", recipient, *(VENDORS[fund.calendar] if fund else ())}
    for mishap in sorted(run.mishaps, key=attrgetter("begins")):
        is_others = mishap.funds and fund and fund.symbol not in mishap.funds
        is_another = mishap.kind == "refusing one briefing" and mishap.begins.date() != briefing_of
        bears_on_it = mishap.who in parties and not is_others and not is_another
        if bears_on_it and mishap.begins < since + BOUND:
            since = max(since, _asked_again_at(run, mishap, fund))
    return since + BOUND


def _asked_again_at(run, mishap, fund):
    """A whole but false day, or one over three days late, is asked for only with a later close."""
    length = mishap.ends - mishap.begins
    is_given_up = mishap.kind == "late" and length >= 3 * BOUND
    if not fund or not (is_given_up or mishap.kind == "misquoted"):
        # With a weekend, four days make a week without bars, and such a fund is asked for daily.
        is_dormant = (
            fund and mishap.kind in ("failing for some", "empty-handed") and length >= 4 * BOUND
        )
        return mishap.ends + BOUND if is_dormant else mishap.ends
    later = (close for close in run.market.closes[fund.calendar].values() if close >= mishap.ends)
    return min(later, default=mishap.ends + 3 * BOUND)


def told_to(run, recipient, event, **data):
    return [
        message
        for message in run.receivers.messages
        if message.recipient == recipient
        and message.type.startswith(event)
        and data.items() <= message.data.items()
    ]


def is_owed(run, fund, day):
    operator = run.operator
    return fund.symbol not in operator.retired_at and day > operator.muted_until.get(
        fund.symbol, dt.date.min
    )


def days_of_hidden_actions(run, fund):
    """The days of a fund's actions that a gap up hid, and the desk was told were not applied.

    Each maps to the day of that alert, which is the next one for a split from Sina.
    """
    days, found = run.market.trading_days(fund.calendar), {}
    for ex_date, kind, _ in fund.actions_hidden_by_a_rally:
        for day in days[days.index(ex_date) :][: 1 + (kind == "split")]:
            told = told_to(
                run, "desk", "alert.raised", symbol=fund.symbol, date=str(day), kind="data"
            )
            if any("was not applied" in alert.data["summary"] for alert in told):
                found[ex_date] = day
    return found


def losers(briefing):
    return {
        finding["symbol"] for finding in briefing.data["findings"] if "loss" in finding["kinds"]
    }


def without_cut_off(run, rows):
    return [row for row in rows if not is_cut_off(run, row["symbol"])]


def is_cut_off(run, symbol):
    """A retired fund, or a portfolio on its calendar."""
    retired = run.operator.retired_at
    calendars = tuple({fund.calendar for fund in run.market.funds if fund.symbol in retired})
    return symbol in retired or symbol.endswith(calendars)


def noon(day):
    return dt.datetime.fromisoformat(f"{day}T12:00Z") + 3 * BOUND
