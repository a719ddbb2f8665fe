"""Recomputes stored verdicts and portfolio signals, and reports any that differ."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel

from app.bars.days import days_between, grid_from_bars
from app.bars.rows import unpack
from app.bars.timing import expected_days
from app.context import Context
from app.core.database import raise_if_outage
from app.core.errors import describe
from app.core.targets import PORTFOLIO_PREFIX
from app.core.work import Work
from app.jobs.engines import Engine
from app.jobs.portfolios import DAYS_AT_ONCE
from app.jobs.scanning import packed_for_calendar
from app.markets.instruments import Instrument, instruments_on
from app.portfolios.model import PortfolioSignal
from app.portfolios.store import Portfolio, portfolios_where
from app.portfolios.tables import portfolio_signals
from app.portfolios.terms import terms_from
from app.portfolios.valuing.days import assess_days
from app.portfolios.valuing.panel import Panel
from app.scans.planning import plan
from app.scans.tables import verdicts
from app.scans.verdict import Outcome, Risk, Verdict

_TOLERANCE = 1e-6  # another processor may round differently


class Difference(BaseModel):
    """A mismatch between a stored result and its recomputation, or a failure to check."""

    symbol: str
    date: dt.date | None  # None: the whole instrument
    problem: str


def verify(
    context: Context, instruments: Sequence[Instrument], engine: Engine, work: Work
) -> Iterator[Difference]:
    """Recompute the instruments' verdicts from their bars, and yield each difference found."""
    for done, unpacked in enumerate(instruments, 1):
        problems: list[tuple[dt.date | None, str]] = []
        try:
            instrument = packed_for_calendar(context, unpacked)
            problems += _check_bars(context, instrument)
            problems += _check_verdicts(context, instrument, engine, work)
        except Exception as error:
            raise_if_outage(error)
            problems.append((None, f"it could not be checked. {describe(error)}"))
        for day, problem in problems:
            yield Difference(symbol=unpacked.symbol, date=day, problem=problem)
        work.progress(done, len(instruments))


def _check_bars(context: Context, instrument: Instrument) -> Iterator[tuple[dt.date, str]]:
    """Yield the date and a message for each day whose two stored copies of its bars differ.

    Bars are stored both as one row each and as one binary array for the day. Editing the rows in
    SQL makes them differ.
    """
    calendar = context.calendars.get(instrument.calendar)
    with context.database.read() as connection:
        for day in days_between(connection, instrument, dt.date.min, dt.date.max):
            index = calendar.index_of(day.date)
            if index is not None:
                grid = grid_from_bars(connection, instrument, calendar, index)
                if not np.array_equal(grid, unpack(day.packed), equal_nan=True):
                    yield day.date, "the bars were changed in SQL; run `rangewatch rebuild`"


def _check_verdicts(
    context: Context, instrument: Instrument, engine: Engine, work: Work
) -> Iterator[tuple[dt.date, str]]:
    """Yield the date and problem of each day whose stored and recomputed verdicts differ."""
    calendar = context.calendars.get(instrument.calendar)
    current = verdicts.select().where(
        verdicts.c.instrument_id == instrument.id, verdicts.c.superseded_at.is_(None)
    )
    with context.database.read() as connection:
        stored = {row.date: Verdict(**row._mapping) for row in connection.execute(current)}
    first, last = (
        expected_days(context, instrument, calendar).start,
        max(stored, default=dt.date.min),
    )
    span = range(
        min(first, calendar.index_from(min(stored, default=dt.date.max))),
        calendar.index_through(last) + 1,
    )
    plans = plan(context, instrument, calendar, span, recompute=True)
    for _, result in engine.judge((None, planned.task) for planned in plans):
        if isinstance(result, Exception):
            raise result
        for fresh in result:
            work.counts["verdicts"] += 1
            if problem := _compare(stored.pop(fresh.date, None), fresh):
                yield fresh.date, problem
    for day in stored:
        yield day, "the day could not be recomputed; run `rangewatch scan`"


def _compare(stored: Verdict | None, fresh: Verdict) -> str | None:
    """Return how a stored verdict differs from the recomputed verdict, or None if they agree."""
    if stored is None:
        return "no verdict is stored"
    if stored.fingerprint != fresh.fingerprint:
        return "its bars or parameters have changed; run `rangewatch scan`"
    differing = [
        f"{name} is {getattr(stored, name)}, recomputed {getattr(fresh, name)}"
        for name in (*Outcome.model_fields, *Risk.model_fields)
        if not _agree(getattr(stored, name), getattr(fresh, name))
    ]
    old, new = (np.frombuffer(verdict.profile or b"", "<f8") for verdict in (stored, fresh))
    if (
        len(old) != len(new)
        or not np.allclose(old, new, _TOLERANCE, 1e-12, equal_nan=True)
        or not _agree(stored.share_factor, fresh.share_factor)
        or (stored.night is None) != (fresh.night is None)
    ):
        differing.append("the prices and returns kept for portfolios differ")
    return "; ".join(differing) or None


def _agree(stored: Any, fresh: Any) -> bool:
    """Return whether two values are equal, allowing floats to differ by rounding."""
    if isinstance(stored, float) and isinstance(fresh, float):
        return math.isclose(stored, fresh, rel_tol=_TOLERANCE, abs_tol=1e-12)
    return bool(stored == fresh)


def verify_portfolios(context: Context, work: Work) -> Iterator[Difference]:
    """Recompute every portfolio's signals, and yield each difference from the stored signals.

    The signals are recomputed from stored verdicts. `verify` checks those against the bars.
    """
    with context.database.read() as connection:
        for portfolio in portfolios_where(connection):
            try:
                problems = list(_check_portfolio(connection, context, portfolio, work))
            except Exception as error:
                raise_if_outage(error)
                problems = [(None, f"it could not be checked. {describe(error)}")]
            for day, problem in problems:
                yield Difference(
                    symbol=PORTFOLIO_PREFIX + portfolio.name, date=day, problem=problem
                )


def _check_portfolio(
    connection: sa.Connection, context: Context, portfolio: Portfolio, work: Work
) -> Iterator[tuple[dt.date | None, str]]:
    """Yield the date and problem of each close whose stored and recomputed signals differ."""
    calendar = context.calendars.get(portfolio.calendar)
    terms = terms_from(connection, portfolio, dt.date.min)
    members = instruments_on(connection, calendar.name)
    held = [fund for fund in members if fund.id in terms.instrument_ids]
    days = range(
        terms.first_index(portfolio, calendar, held),
        calendar.index_through(portfolio.last_day or dt.date.min) + 1,
    )
    current = portfolio_signals.select().filter_by(portfolio_id=portfolio.id, superseded_at=None)
    later = current.where(portfolio_signals.c.date >= calendar.day(days.start))
    stored = {row.date: row._mapping for row in connection.execute(later)}
    for start in range(0, len(days), DAYS_AT_ONCE):
        batch_days = days[start : start + DAYS_AT_ONCE]
        panel = Panel(connection, held, calendar, batch_days)
        for fresh in assess_days(connection, portfolio, terms, panel, batch_days):
            work.counts["closes_of_portfolios"] += 1
            if (old := stored.pop(fresh.date, None)) is None:
                yield fresh.date, "no signal is stored"
            elif differing := [
                f"{name} is {old[name]}, recomputed {value}"
                for name, value in fresh.columns.items()
                if name in PortfolioSignal.model_fields and not _agree(old[name], value)
            ]:
                yield fresh.date, "; ".join(differing)
    for day in stored:
        yield day, "the day could not be recomputed; run `rangewatch scan`"
