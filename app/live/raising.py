"""Decides which warnings a market's latest figures call for, and which must be withdrawn."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.alerts.warnings import (
    StandingWarning,
    WarnedPrice,
    WarningFigures,
    WarningWriter,
    standing_warnings,
)
from app.core.text import some_of
from app.live import wording
from app.live.funds import FundDay, measure_fund
from app.live.morning import MarketBeforeOpen
from app.live.portfolios import HoldingsAtLastClose, PortfolioDay, counted_profits
from app.portfolios.wording import money
from app.risk.intraday import level_of

_FAR_WORSE = 0.5  # a further loss, as a part of the loss at the quote before


class _Subject(NamedTuple):
    """A fund or a portfolio that a warning can be raised for, with its figures for today."""

    key: int  # an instrument's id, or a portfolio's negated
    name: str
    is_muted: bool
    figures: FundDay | PortfolioDay
    funds: list[FundDay]  # the fund itself, or the portfolio's holdings
    stake: HoldingsAtLastClose | None = None


def raise_warnings(
    connection: sa.Connection,
    morning: MarketBeforeOpen,
    funds: Mapping[int, FundDay],
    portfolios: Mapping[int, PortfolioDay],
    now: dt.datetime,
) -> bool:
    """During the trading day, warn of each fund or portfolio whose loss has reached a new level.

    `morning` is what was known before the open, and `funds` and `portfolios` hold the latest
    figures. Level 1 is past the loss limit, and level 2 past twice that limit. Two quotes in a row
    must reach the level. A warning raised while muted can be raised again after unmuting. An
    earlier warning is withdrawn only if a corrected last close shows that it overstated the fall.
    Return whether any warning was raised or withdrawn.
    """
    day, has_changed = morning.day, False
    standing = standing_warnings(connection, day.date)
    for subject in _subjects(morning, funds, portfolios):
        writer = WarningWriter(connection, subject.key, subject.is_muted, *day, now)
        warned = standing.get(subject.key)
        if warned and (restated := _restated_funds_that_undo(warned, subject)):
            symbols = some_of([morning.funds[key].symbol for key in restated], 4)
            writer.withdraw(wording.withdrawal(subject.name, symbols))
            warned, has_changed = None, True
        level_notified = (
            warned.level if warned and (subject.is_muted or not warned.was_muted) else 0
        )
        if subject.figures.confirmed_level > level_notified:
            _warn(writer, _at_a_safe_quote(subject, morning))
            has_changed = True
    return has_changed


def _subjects(
    morning: MarketBeforeOpen, funds: Mapping[int, FundDay], portfolios: Mapping[int, PortfolioDay]
) -> list[_Subject]:
    """Return what may get a warning: the given portfolios, and then the funds not retired."""
    subjects = []
    for key, figures in portfolios.items():
        stake = morning.stakes[key]
        held = [funds[fund_id] for fund_id in stake.fund_ids]
        subjects.append(_Subject(-key, stake.name, False, figures, held, stake))
    for key, fund in morning.funds.items():
        if key in funds and not fund.retired:
            is_muted = fund.is_muted(morning.day.date)
            subjects.append(_Subject(key, fund.symbol, is_muted, funds[key], [funds[key]]))
    return subjects


def _restated_funds_that_undo(warned: StandingWarning, subject: _Subject) -> list[int]:
    """Return the ids of the funds whose last close has changed, if that makes a warning wrong.

    A last close changes when a split becomes known, for example. The warning is wrong if the prices
    that raised it now give a lower warning level, or under two thirds of the loss that it stated.
    Otherwise the list is empty.
    """
    warned_prices = {row.instrument_id: row for row in warned.prices}
    restated = [
        fund.instrument_id
        for fund in subject.funds
        if fund.last_close
        and fund.instrument_id in warned_prices
        and not math.isclose(
            fund.last_close, warned_prices[fund.instrument_id].last_close, rel_tol=1e-6
        )
    ]
    if not restated or not subject.figures.loss_limit:
        return []
    prices = [
        row.price if (row := warned_prices.get(f.instrument_id)) else None for f in subject.funds
    ]
    loss = _loss_at(subject, prices)
    level = level_of(np.array([loss]), subject.figures.loss_limit)
    return restated if level < warned.level or (1 + _FAR_WORSE) * loss < warned.loss else []


def _loss_at(subject: _Subject, prices: Sequence[float | None]) -> float:
    """Return the loss at the given prices: money for a portfolio, or a fraction for a fund."""
    if subject.stake:
        return -float(counted_profits(subject.stake, subject.funds, prices).sum())
    return -subject.funds[0].gain_at(prices[0]) / subject.funds[0].kept


def _at_a_safe_quote(subject: _Subject, morning: MarketBeforeOpen) -> _Subject:
    """Return the fund or portfolio with the figures that its warning should state.

    The latest quote is used, unless its loss exceeds the previous quote's by more than half (of the
    earlier loss or of the loss limit, whichever is larger). The latest may then be a bad print
    during a true fall, so the previous quote is used, with a caveat.
    """
    day, funds = subject.figures, subject.funds
    latest = _loss_at(subject, [fund.price for fund in funds])
    before = _loss_at(subject, [fund.previous_price for fund in funds])
    if latest - before <= _FAR_WORSE * max(before, day.loss_limit or 0):
        return subject
    earlier = [
        replace(fund, price=fund.previous_price, quote_time=fund.previous_time, previous_price=None)
        for fund in funds
    ]
    if isinstance(day, PortfolioDay):
        time = max(fund.quote_time for fund in earlier if fund.quote_time)
        change = (day.change or 0) * before / latest
        day = replace(day, quote_time=time, profit=-before, change=change)
    else:
        day, key = earlier[0], subject.key
        measure_fund(day, morning.baselines[key], morning.actions[key], morning.day)
    later = ("loss", money(latest)) if subject.stake else ("price", f"{funds[0].price:g}")
    unconfirmed = wording.unconfirmed(*later)
    day.caveat = " ".join(filter(None, [unconfirmed, day.caveat]))
    day.confirmed_level, day.var_99_to_close = subject.figures.confirmed_level, None
    return subject._replace(figures=day, funds=earlier)


def _warn(writer: WarningWriter, subject: _Subject) -> None:
    """Write and store a warning for the fund or portfolio, with the prices that raised it."""
    day = subject.figures
    figures = WarningFigures.model_validate(
        {"profit": None, **vars(day), "level": day.confirmed_level}
    )
    if subject.stake:
        text = _portfolio_text(subject.stake, subject.funds, figures)
    else:
        text = _fund_text(subject.name, subject.funds[0], figures)
    summary = wording.timed(text, day.caveat, figures.quote_time, writer.calendar, writer.now)
    prices = [
        WarnedPrice(fund.instrument_id, fund.price, fund.last_close)
        for fund in subject.funds
        if fund.price and fund.last_close
    ]
    writer.warn(summary, figures, prices)


def _fund_text(symbol: str, fund: FundDay, figures: WarningFigures) -> str:
    level, at_risk = figures.level, figures.var_99_to_close
    if fund.is_from_open and fund.price and fund.open:
        return wording.fund_warning_from_open(symbol, 1 - fund.price / fund.open, level, at_risk)
    return wording.fund_warning(symbol, -figures.change, figures.loss_limit, level, at_risk)


def _portfolio_text(
    stake: HoldingsAtLastClose, held: Sequence[FundDay], figures: WarningFigures
) -> str:
    """Return the text of a portfolio's warning, with any caveat of the holding that lost most."""
    losses = -counted_profits(stake, held, [fund.price for fund in held])
    worst = int(np.argmax(losses))
    text = wording.portfolio_warning(
        stake.name,
        float(losses.sum()),
        figures.loss_limit,
        figures.level,
        figures.var_99_to_close,
        (stake.symbols[worst], losses.item(worst)),
    )
    return f"{text} {stake.symbols[worst]}: {held[worst].caveat}" if held[worst].caveat else text
