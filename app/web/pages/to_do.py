"""Works out the overview's list of what a person has to do before the open."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from urllib.parse import quote, urlencode

import sqlalchemy as sa

from app.alerts.listing import Alert, alerts_where, matching
from app.alerts.tables import alerts
from app.core.paging import Selection
from app.core.text import some_of
from app.portfolios.detail import PortfolioSummary
from app.status.standings import Standing

_MOST_NAMED = 3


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
    steps += _portfolio_steps(portfolios)
    if split:
        steps.append(_alert_step("Confirm or deny a split in", split, split[0].summary, tag))
    if data:
        reason = "A data alert is open, so a loss may go unseen."
        steps.append(_alert_step("Check the data of", data, reason, tag))
    if unwatched := [fund.instrument.symbol for fund in funds if _is_unwatched(fund)]:
        reason = "A signal is missing or out of date, or a fetch or scan has failed."
        steps.append(Step(f"Check {some_of(unwatched, _MOST_NAMED)}", reason, "#instruments"))
    return steps


def gravest_first(portfolios: Sequence[PortfolioSummary]) -> list[PortfolioSummary]:
    """Sort the portfolios that hold something: over their risk limit, unknown, and then by risk."""

    def gravity(portfolio: PortfolioSummary) -> tuple[bool, bool, float]:
        at_risk = portfolio.signal.var_99 if portfolio.signal else None
        return _is_over_limit(portfolio), _has_unknown_risk(portfolio), at_risk or 0

    held = [
        portfolio
        for portfolio in portfolios
        if portfolio.error or portfolio.signal is None or not portfolio.signal.is_sold_out
    ]
    return sorted(held, key=gravity, reverse=True)


def _portfolio_steps(portfolios: Sequence[PortfolioSummary]) -> Iterator[Step]:
    """Yield a step for the portfolios over their risk limit, and one for those of unknown risk."""
    for action, applies, reason in (
        ("Cut the risk of", _is_over_limit, "The value at risk is over the risk limit."),
        (
            "Check the risk of",
            _has_unknown_risk,
            "It is not known, or leaves out much of the value.",
        ),
    ):
        if names := [portfolio.name for portfolio in portfolios if applies(portfolio)]:
            address = "/portfolios" if names[1:] else f"/portfolios/{quote(names[0], safe='')}"
            yield Step(f"{action} {some_of(names, _MOST_NAMED)}", reason, address)


def _alert_step(action: str, alike: Sequence[Alert], reason: str, tag: str) -> Step:
    """Return a step that names the subjects of some alerts of one kind, and links to the alerts."""
    subjects = list(dict.fromkeys(map(_subject_name, alike)))
    address = f"/alerts/{alike[0].id}"
    if len(alike) > 1:
        since = min(alert.date for alert in alike)
        address = f"/alerts?{urlencode({'kind': alike[0].kind, 'from': since, 'tag': tag})}"
    return Step(f"{action} {some_of(subjects, _MOST_NAMED)}", reason, address)


def _subject_name(alert: Alert) -> str:
    """Return what an alert is about, such as "SPY", "portfolio Core" or "vendor Yahoo"."""
    if alert.portfolio:
        return f"portfolio {alert.portfolio}"
    return f"vendor {alert.vendor.capitalize()}" if alert.vendor else alert.symbol


def _is_over_limit(portfolio: PortfolioSummary) -> bool:
    """Return whether a portfolio's latest value at risk, even if stale, is over its risk limit."""
    return portfolio.signal is not None and portfolio.signal.is_over_limit


def _has_unknown_risk(portfolio: PortfolioSummary) -> bool:
    """Return whether a portfolio has no value at risk, or one that leaves out much of its value."""
    signal = portfolio.signal
    return bool(portfolio.error) or not signal or signal.var_99 is None or signal.leaves_much_out


def _is_unwatched(fund: Standing) -> bool:
    """Return whether a fund has an error, or lacks a signal that no provider will bring."""
    if fund.instrument.retired:
        return False
    if fund.fault or fund.fetch_error or fund.overdue:
        return True
    lacks_signal = fund.signal is None or fund.signal.stale
    return lacks_signal and not fund.instrument.is_fetched
