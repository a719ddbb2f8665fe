"""Decides which warnings a market's figures call for, and which no longer stand."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.alerts.warnings import StandingWarning, WarningFigures, WarningWriter, standing_warnings
from app.core.text import some_of
from app.live import wording
from app.live.funds import FundDay
from app.live.morning import Morning
from app.live.portfolios import PortfolioDay, Stake, profits_of

_NO_WARNING = StandingWarning(0, [])


class _Warning(NamedTuple):
    text: str
    caveat: str | None
    gapped_funds: list[int]


def raise_warnings(
    connection: sa.Connection,
    morning: Morning,
    funds: Mapping[int, FundDay],
    portfolios: Mapping[int, PortfolioDay],
    now: dt.datetime,
) -> bool:
    """Warn of each level that is confirmed for the first time today. Return if anything was said.

    A warning is withdrawn only if a split or a distribution has since explained its fall.
    """
    day, has_warned = morning.day, False
    standing = standing_warnings(connection, day.date)
    subjects: dict[int, FundDay | PortfolioDay] = {-key: own for key, own in portfolios.items()}
    subjects |= {key: own for key, own in funds.items() if not morning.funds[key].retired}
    for subject, figures in subjects.items():
        warned = standing.get(subject, _NO_WARNING)
        explained = [key for key in warned.gapped_funds if key in funds and funds[key].is_restated]
        is_explained = bool(explained) and figures.level == 0
        if not is_explained and figures.confirmed_level <= warned.level:
            continue
        is_muted = subject > 0 and morning.funds[subject].is_muted(day.date)
        writer = WarningWriter(connection, subject, is_muted, day.calendar, day.number, now)
        name = morning.funds[subject].symbol if subject > 0 else morning.stakes[-subject].name
        if is_explained:
            symbols = some_of([morning.funds[key].symbol for key in explained], 4)
            why = f"a split or a distribution of {symbols} explains the fall"
            writer.withdraw(f"The warning for {name} is withdrawn, as {why}.")
        elif isinstance(figures, FundDay):
            _warn(writer, figures, _of_fund(name, figures))
        else:
            _warn(writer, figures, _of_portfolio(morning.stakes[-subject], figures, funds))
        has_warned = True
    return has_warned


def _warn(writer: WarningWriter, day: FundDay | PortfolioDay, warning: _Warning) -> None:
    figures = WarningFigures.model_validate(
        {"profit": None, **vars(day), "level": day.confirmed_level}
    )
    summary = wording.timed(
        warning.text, warning.caveat, figures.quote_time, writer.calendar, writer.now
    )
    writer.warn(summary, figures, warning.gapped_funds)


def _of_fund(symbol: str, fund: FundDay) -> _Warning:
    level, at_risk = fund.confirmed_level, fund.var_99_to_close
    if fund.is_from_open and fund.price and fund.open:
        text = wording.fund_warning_from_open(symbol, 1 - fund.price / fund.open, level, at_risk)
    else:
        text = wording.fund_warning(
            symbol, -(fund.change or 0), fund.loss_limit or 0, level, at_risk
        )
    return _Warning(text, fund.caveat, [fund.instrument_id] * _may_be_explained(fund))


def _of_portfolio(stake: Stake, day: PortfolioDay, funds: Mapping[int, FundDay]) -> _Warning:
    held = [funds[key] for key in stake.fund_ids]
    losses = -profits_of(stake, held)
    worst = int(np.argmax(losses))
    text = wording.portfolio_warning(
        stake.name,
        -(day.profit or 0),
        stake.loss_limit,
        day.confirmed_level,
        day.var_99_to_close,
        (stake.symbols[worst], losses.item(worst)),
    )
    caveats = [held[worst].caveat and f"{stake.symbols[worst]}: {held[worst].caveat}", day.caveat]
    gapped = [fund.instrument_id for fund in held if _may_be_explained(fund)]
    return _Warning(text, " ".join(filter(None, caveats)), gapped)


def _may_be_explained(fund: FundDay) -> bool:
    """Whether the fund opened with a large gap, which no split or distribution has explained."""
    return not fund.is_restated and fund.has_large_gap
