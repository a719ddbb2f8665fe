"""Works out the overview's list of what a person has to do before the open."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple
from urllib.parse import quote, urlencode

import sqlalchemy as sa

from app.alerts.listing import Alert, alerts_where, matching
from app.alerts.tables import alerts
from app.context import Context
from app.core.paging import Selection, every_item
from app.core.text import some_of
from app.live.today import today
from app.notifications.backlog import count_stuck
from app.portfolios.detail import PortfolioSummary, list_portfolios
from app.portfolios.store import holds_something, portfolios_where
from app.status.standings import Standing

_MOST_NAMED = 3
_LONGEST_WAIT_FOR_A_SIGNAL = dt.timedelta(hours=6)  # after a close


class Step(NamedTuple):
    """One thing to do: a short order that links to `address`, and the reason for it."""

    action: str
    reason: str
    address: str


def unresolved_alerts(connection: sa.Connection, tag: str) -> list[Alert]:
    """Return the `warning`, `split` and `data` alerts that still call for action.

    A warning or a suspected split counts even once it is acknowledged, as that does not answer it.
    Portfolios' alerts come first, as they state money, and then the newest. With a `tag`, only the
    alerts of instruments that have it are returned.
    """
    calls_for_action = sa.or_(
        sa.and_(alerts.c.state == "open", alerts.c.kind.in_(["warning", "split", "data"])),
        sa.and_(alerts.c.state == "acknowledged", alerts.c.kind.in_(["warning", "split"])),
    )
    conditions = [calls_for_action, alerts.c.historical == sa.false()]
    conditions += matching(connection, Selection(tag=tag or None))
    return sorted(
        alerts_where(connection, conditions), key=lambda alert: (not alert.portfolio, -alert.id)
    )


def steps_to_take(
    portfolios: Sequence[PortfolioSummary],
    funds: Sequence[Standing],
    unresolved: Sequence[Alert],
    tag: str,
    now: dt.datetime,
) -> list[Step]:
    """Return the things to do, the most urgent first. Each names up to three subjects."""
    retired = {fund.instrument.symbol for fund in funds if fund.instrument.retired}
    warned, split, data = (
        [alert for alert in unresolved if alert.kind == kind and alert.symbol not in retired]
        for kind in ("warning", "split", "data")
    )
    steps = []
    if warned:
        reason = "A fall has passed the loss limit during trading."
        steps.append(_alert_step("Look at", warned, reason, tag))
    steps += _portfolio_steps(portfolios, now)
    if split:
        steps.append(_alert_step("Confirm or deny a split in", split, split[0].summary, tag))
    if data:
        reason = "A data alert is open, so a loss may go unseen."
        steps.append(_alert_step("Check the data of", data, reason, tag))
    if unwatched := [fund.instrument.symbol for fund in funds if _is_unwatched(fund)]:
        reason = "A signal is missing or out of date, or a fetch or scan has failed."
        steps.append(Step(f"Check {some_of(unwatched, _MOST_NAMED)}", reason, "#instruments"))
    return steps


def steps_for_the_service(connection: sa.Connection, context: Context) -> Iterator[Step]:
    """Yield a step if live quotes are failing, and one if messages cannot be sent."""
    rows = today(connection, context) if context.settings.live else []
    if blind := [row.portfolio or row.symbol for row in rows if row.status == "blind"]:
        reason = "A fall during trading would not be seen."
        yield Step(f"Check the quotes of {some_of(blind, _MOST_NAMED)}", reason, "/today")
    if targets := list(count_stuck(connection)):
        reason = "Some could not be sent."
        yield Step(f"Check the messages to {some_of(targets, _MOST_NAMED)}", reason, "/deliveries")


def portfolios_by_gravity(connection: sa.Connection, now: dt.datetime) -> list[PortfolioSummary]:
    """Return the portfolios that hold something: over their risk limit, unknown, then by risk."""

    def gravity(portfolio: PortfolioSummary) -> tuple[bool, bool, float]:
        at_risk = portfolio.signal.var_99 if portfolio.signal else None
        return _is_over_limit(portfolio), _has_unknown_risk(portfolio, now), at_risk or 0

    holding = {row.name for row in portfolios_where(connection, holds_something(dt.date.max))}
    every_portfolio = every_item(partial(list_portfolios, connection, now=now), Selection())
    held = [portfolio for portfolio in every_portfolio if portfolio.name in holding]
    return sorted(held, key=gravity, reverse=True)


def _portfolio_steps(portfolios: Sequence[PortfolioSummary], now: dt.datetime) -> Iterator[Step]:
    """Yield a step for the portfolios over their risk limit, and one for those of unknown risk."""
    over = [portfolio.name for portfolio in portfolios if _is_over_limit(portfolio)]
    unknown = [portfolio.name for portfolio in portfolios if _has_unknown_risk(portfolio, now)]
    for action, names, reason in (
        ("Cut the risk of", over, "The value at risk is over the risk limit."),
        ("Check the risk of", unknown, "It is missing, out of date, or covers only a part."),
    ):
        if names:
            address = "/portfolios" if names[1:] else f"/portfolios/{quote(names[0], safe='')}"
            yield Step(f"{action} {some_of(names, _MOST_NAMED)}", reason, address)


def _alert_step(action: str, of_one_kind: Sequence[Alert], reason: str, tag: str) -> Step:
    """Return a step that names the subjects of some alerts of one kind, and links to the alerts."""
    subjects = list(dict.fromkeys(map(_subject_name, of_one_kind)))
    address = f"/alerts/{of_one_kind[0].id}"
    if len(of_one_kind) > 1:
        since = min(alert.date for alert in of_one_kind)
        address = f"/alerts?{urlencode({'kind': of_one_kind[0].kind, 'from': since, 'tag': tag})}"
    return Step(f"{action} {some_of(subjects, _MOST_NAMED)}", reason, address)


def _subject_name(alert: Alert) -> str:
    """Return what an alert is about, such as "SPY", "portfolio Core" or "vendor Yahoo"."""
    if alert.portfolio:
        return f"portfolio {alert.portfolio}"
    return f"vendor {alert.vendor.capitalize()}" if alert.vendor else alert.symbol


def _is_over_limit(portfolio: PortfolioSummary) -> bool:
    """Return whether a portfolio's latest value at risk, even if stale, is over its risk limit."""
    return portfolio.signal is not None and portfolio.signal.is_over_limit


def _has_unknown_risk(portfolio: PortfolioSummary, now: dt.datetime) -> bool:
    """Return whether a portfolio's value at risk is missing, overdue or leaves out much value."""
    if portfolio.signal is None or not portfolio.has_whole_risk:
        return True
    return now > portfolio.signal.expires_at + _LONGEST_WAIT_FOR_A_SIGNAL


def _is_unwatched(fund: Standing) -> bool:
    """Return whether a fund has an error, or lacks a signal that no provider will bring."""
    if fund.instrument.retired:
        return False
    if fund.fault or fund.fetch_error or fund.overdue:
        return True
    lacks_signal = fund.signal is None or fund.signal.stale
    return lacks_signal and not fund.instrument.is_fetched
