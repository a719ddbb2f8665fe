"""Loads what was known of a market before its open: last closes, forecasts and holdings.

The result is reused until a scan, new bars or a user's edit changes one of its inputs.
"""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.tables import days as stored_days
from app.live.baselines import Baseline, baseline_of
from app.live.portfolios import HoldingsAtLastClose
from app.live.trading_day import TradingDay
from app.markets.instruments import Instrument, instruments_on
from app.portfolios.store import Portfolio, portfolios_where
from app.portfolios.tables import portfolios
from app.portfolios.terms import terms_of
from app.portfolios.valuing.books import Book, open_book
from app.portfolios.valuing.panel import Panel
from app.prices.action_store import actions_of_each
from app.prices.actions import StoredAction
from app.risk.forecast import LONG_ABSENCE
from app.risk.losses import Exposure


class MarketBeforeOpen(NamedTuple):
    """What was known of a market's funds and portfolios before a trading day opened.

    Each mapping is keyed by the fund's or the portfolio's id.
    """

    day: TradingDay
    funds: dict[int, Instrument]  # retired ones too, as a portfolio may hold them
    version: object  # changes when any input of the fields below does
    baselines: dict[int, Baseline]  # of the funds with a forecast
    actions: dict[int, list[StoredAction]]  # on record, since each fund's last close
    stakes: dict[int, HoldingsAtLastClose]  # of the portfolios that hold something


def fund_version(fund: Instrument) -> str:
    """Return a cache key for the fund's forecast, last close, splits and distributions.

    The key changes whenever any of those may have changed.
    """
    return f"{fund.bars_version} {fund.scan_from} {fund.scanned_with} {fund.ahead_with}"


def load_morning(
    connection: sa.Connection, day: TradingDay, known: MarketBeforeOpen | None
) -> MarketBeforeOpen:
    """Load the market's last closes, forecasts and holdings as they were before the day's open.

    `known` is the result of an earlier call. Its figures are reused if their inputs are unchanged.
    """
    funds = {fund.id: fund for fund in instruments_on(connection, day.calendar.name)}
    held = portfolios_where(connection, portfolios.c.calendar == day.calendar.name)
    version = (
        day.date,
        day.calendar.signature,
        [(fund.symbol, fund_version(fund), fund.ahead_until) for fund in funds.values()],
        [(portfolio.id, portfolio.version) for portfolio in held],
    )
    if known and known.version == version:
        return known._replace(funds=funds)
    panel = Panel(connection, list(funds.values()), day.calendar, range(day.number, day.number + 1))
    baselines = _baselines(connection, panel, day)
    actions = _actions(connection, baselines, day)
    return MarketBeforeOpen(
        day, funds, version, baselines, actions, _stakes(connection, panel, day, held, baselines)
    )


def _baselines(connection: sa.Connection, panel: Panel, day: TradingDay) -> dict[int, Baseline]:
    """Return each fund's last close, forecast and loss limit for the day, by fund id.

    A fund without a recent forecast is left out. If a fund's stored prices were rescaled, its last
    close is converted back to the scale on which it is quoted.
    """
    rescaled = sa.select(*stored_days.c["instrument_id", "date", "quote_factor"]).where(
        stored_days.c.instrument_id.in_(panel.rows),
        stored_days.c.date >= _earliest_last_close(day),
        stored_days.c.quote_factor.is_not(None),
    )
    factors = {(key, date): factor for key, date, factor in connection.execute(rescaled)}
    baselines = {}
    for key, row in panel.rows.items():
        if baseline := baseline_of(panel, row, day.number):
            factor = factors.get((key, baseline.last_close_date), 1.0)
            baselines[key] = baseline._replace(last_close=baseline.last_close / factor)
    return baselines


def _actions(
    connection: sa.Connection, baselines: dict[int, Baseline], day: TradingDay
) -> dict[int, list[StoredAction]]:
    """Return, by fund id, the stored splits and distributions from each last close up to `day`."""
    recent = actions_of_each(connection, baselines, _earliest_last_close(day), day.date)
    return {key: baselines[key].actions_since(actions) for key, actions in recent.items()}


def _earliest_last_close(day: TradingDay) -> dt.date:
    """Return the date 11 trading days before `day`. An older close is too old to measure from."""
    return day.calendar.day(max(day.number - 1 - LONG_ABSENCE, 0))


def _stakes(
    connection: sa.Connection,
    panel: Panel,
    day: TradingDay,
    held: Sequence[Portfolio],
    baselines: dict[int, Baseline],
) -> dict[int, HoldingsAtLastClose]:
    """Return, by id, what each portfolio held at the last close, omitting empty portfolios."""
    terms = terms_of(connection, [portfolio.id for portfolio in held], from_day=day.date)
    stakes = {}
    for portfolio in held:
        if not (portfolio_terms := terms[portfolio.id]).holdings:
            continue  # removed since we began to read
        since = portfolio_terms.date_in_force(day.date - dt.timedelta(days=1))
        holdings = portfolio_terms.holdings[since]
        if holdings.amounts and holdings.amounts.keys() <= panel.rows.keys():
            book = open_book(connection, panel, since, holdings, portfolio.unit)
            stakes[portfolio.id] = _stake(portfolio.name, book, day.number - 1, baselines)
    return stakes


def _stake(
    name: str, book: Book, previous_index: int, baselines: dict[int, Baseline]
) -> HoldingsAtLastClose:
    """Return a portfolio's holdings at the last close, with their values, risk and loss limit.

    `previous_index` is the calendar index of that close. `book` values the holdings, and
    `baselines` has each fund's forecast, by id.
    """
    values = np.nan_to_num(book.values(previous_index))
    held_baselines = [baselines.get(fund.id) for fund in book.members]
    volatilities = np.array(
        [baseline.expected.volatility if baseline else 0.0 for baseline in held_baselines]
    )
    usual = np.array(
        [baseline.usual_volatility if baseline else 0.0 for baseline in held_baselines]
    )
    correlations = book.panel.correlations(book.rows, values, previous_index)
    # As at the close, a holding without a forecast is left out, or its wide loss limit would
    # hide the other holdings' losses.
    exposure = Exposure(values * (volatilities > 0), volatilities, usual, correlations.combined)
    doubts = zip(book.members, book.doubts(previous_index), strict=True)
    return HoldingsAtLastClose(
        name=name,
        fund_ids=[fund.id for fund in book.members],
        symbols=[fund.symbol for fund in book.members],
        values=values,
        volatilities=volatilities,
        has_last_close=(values != 0)
        & [bool(baseline and baseline.is_yesterdays_close) for baseline in held_baselines],
        correlations=correlations,
        loss_limit=exposure.loss_limit(1),
        doubted=[fund.symbol for fund, fund_doubts in doubts if fund_doubts],
    )
