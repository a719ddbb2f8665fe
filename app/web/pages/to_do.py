"""Works out the overview's list of what a person has to do before the open."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import quote

import sqlalchemy as sa

from app.alerts.inbox import Conditions
from app.alerts.listing import alerts_where
from app.alerts.tables import alerts
from app.briefings.model import Briefing
from app.core.text import some_of
from app.status.standings import Standing

_MOST_NAMED = 3
# For each kind of alert that asks for more than reading: the action, and the reason for it.
_STEPS_FOR_ALERTS = {
    "warning": ("Look at", "A fall passed the loss limit during trading."),
    "split": ("Confirm or deny a split in", "A price jumped overnight, with no known cause."),
    "data": ("Check the data of", "A data alert is open, so a loss may go unseen."),
}


class Step(NamedTuple):
    """One thing to do: a short order that links to `address`, and the reason for it."""

    action: str
    reason: str
    address: str


def steps_to_take(
    connection: sa.Connection,
    briefings: Sequence[Briefing],
    funds: Sequence[Standing],
    in_inbox: Conditions,
) -> list[Step]:
    """Return the few most urgent things to do. `in_inbox` selects the alerts that are open."""
    steps = list(_portfolio_steps(briefings))[:_MOST_NAMED]
    for kind, (action, reason) in _STEPS_FOR_ALERTS.items():
        open_alerts = alerts_where(connection, [*in_inbox, alerts.c.kind == kind])
        subjects = sorted({alert.portfolio or alert.symbol for alert in open_alerts})
        if subjects:
            address = f"/alerts?view=inbox&kind={kind}"
            steps.append(Step(f"{action} {some_of(subjects, _MOST_NAMED)}", reason, address))
    if unwatched := [fund.instrument.symbol for fund in funds if _is_unwatched(fund)]:
        reason = "A signal is missing or out of date, or a fetch or scan has failed."
        steps.append(Step(f"Check {some_of(unwatched, _MOST_NAMED)}", reason, "#instruments"))
    return steps


def _portfolio_steps(briefings: Sequence[Briefing]) -> Iterator[Step]:
    """Yield a step for each portfolio that is over its risk limit, or whose risk is not known."""
    for briefing in briefings:
        for portfolio in briefing.portfolios:
            address = f"/portfolios/{quote(portfolio.name, safe='')}"
            if portfolio.signal is None and not briefing.awaited:
                yield Step(f"Check {portfolio.name}", "Its risk is not known.", address)
            elif portfolio.signal and portfolio.signal.is_over_limit and not briefing.stale:
                yield Step(f"Cut {portfolio.name}'s risk", "It is over its risk limit.", address)


def _is_unwatched(fund: Standing) -> bool:
    """Return whether a fund has an error, or lacks a signal that no provider will bring."""
    if fund.instrument.retired:
        return False
    if fund.fault or fund.fetch_error or fund.overdue:
        return True
    lacks_signal = fund.signal is None or fund.signal.stale
    return lacks_signal and not fund.instrument.is_fetched
