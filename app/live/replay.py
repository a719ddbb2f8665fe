"""Replays stored bars as if they were live quotes, to show which warnings they would raise."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel

from app.bars.days import StoredDay, days_between
from app.bars.rows import CLOSE, HIGH, LOW, OPEN, unpack
from app.core.clock import from_epoch
from app.live.baselines import Baseline, baseline_of, read_overnight
from app.live.trading_day import TradingDay
from app.markets.calendar import BAR_SECONDS, Calendar, Integers
from app.markets.instruments import Instrument
from app.portfolios.valuing.panel import Panel
from app.prices.action_store import actions_of_each
from app.prices.actions import Action
from app.risk.forecast import LONG_ABSENCE
from app.risk.intraday import Path, confirmed_levels, measure_path
from detector.checks import Indices

_DAYS_AT_ONCE = 500


class ReplayRow(BaseModel):
    """A fund's return and risk after one stored bar is replayed as a quote, with any warning."""

    symbol: str
    timestamp: dt.datetime  # the bar's start. The figures are as at its end
    change: float
    loss_limit: float
    var_99_to_close: float
    warning: int  # the level that is first reached on this row, or 0


class ReplayedDay(NamedTuple):
    """The figures and warnings from replaying one fund's bars of one day as live quotes.

    Each array has an entry for each of the day's bars.
    """

    date: dt.date
    starts: Integers
    seconds_left: Integers  # of trading, after each bar
    loss_limit: float
    path: Path
    warnings: Indices

    def rows(self, symbol: str) -> Iterator[ReplayRow]:
        """Yield a row for each of the day's bars, labelled with `symbol`."""
        columns = self.starts, self.path.change, self.path.var_99_to_close, self.warnings
        for start, change, at_risk, warning in zip(*(c.tolist() for c in columns), strict=True):
            yield ReplayRow(
                symbol=symbol,
                timestamp=from_epoch(start),
                change=change,
                loss_limit=self.loss_limit,
                var_99_to_close=at_risk,
                warning=warning,
            )


def replay(
    connection: sa.Connection,
    fund: Instrument,
    calendar: Calendar,
    first: dt.date | None = None,
    last: dt.date | None = None,
) -> Iterator[ReplayedDay]:
    """Yield the warnings and figures of each stored day that had a forecast, oldest first.

    Each bar's close is treated as a live quote.
    """
    if fund.first_day is None or fund.last_day is None:
        return
    first, last = max(first or dt.date.min, fund.first_day), min(last or dt.date.max, fund.last_day)
    span = calendar.span(first, last)
    for start in span[::_DAYS_AT_ONCE]:
        yield from _replay_span(
            connection, fund, calendar, range(start, min(start + _DAYS_AT_ONCE, span.stop))
        )


def _replay_span(
    connection: sa.Connection, fund: Instrument, calendar: Calendar, span: range
) -> Iterator[ReplayedDay]:
    """Replay the fund's bars as live quotes, and yield the result of each day in `span`.

    `span` has calendar indexes, and all its days are loaded at once. A day without bars or without
    a forecast is skipped.
    """
    dates = calendar.day(max(span.start - LONG_ABSENCE - 1, 0)), calendar.day(span[-1])
    stored = {day.date: day for day in days_between(connection, fund, *dates) if day.bar_count}
    actions = actions_of_each(connection, [fund.id], *dates)[fund.id]
    panel = Panel(connection, [fund], calendar, span)
    for index in span:
        day = TradingDay(calendar, index)
        if day.date in stored and (baseline := baseline_of(panel, 0, index)):
            overnight = [a for a in baseline.actions_since(actions) if a.date <= day.date]
            if replayed := _replay_day(baseline, day, stored, overnight):
                yield replayed


def _replay_day(
    baseline: Baseline, day: TradingDay, stored: dict[dt.date, StoredDay], actions: Sequence[Action]
) -> ReplayedDay | None:
    """Return the figures and warnings that one day's bars would have given as live quotes.

    Return None if the day's trading hours have changed since its bars were stored.
    """
    today, previous_day = stored[day.date], stored.get(baseline.last_close_date)
    grid, starts = unpack(today.packed), day.calendar.bar_starts(day.number)
    if len(grid) != len(starts):
        return None  # the calendar's hours have changed, and the next scan packs the day again
    slots = np.flatnonzero(~np.isnan(grid[:, CLOSE]))
    bars = grid[slots]
    factors = (previous_day and previous_day.quote_factor) or 1.0, today.quote_factor or 1.0
    overnight = read_overnight(baseline, day, bars.item(0, OPEN), actions, factors)
    day_ranges = np.maximum.accumulate(bars[:, HIGH]) / np.minimum.accumulate(bars[:, LOW])
    path = measure_path(
        baseline.expected, overnight.opening, bars[:, CLOSE], day_ranges, (slots + 1) / len(grid)
    )
    reached = np.maximum.accumulate(confirmed_levels(path.level))
    warnings = reached * (np.diff(reached, prepend=0) > 0)
    seconds_left = (len(grid) - 1 - slots) * BAR_SECONDS
    limit = baseline.expected.loss_limit
    return ReplayedDay(day.date, starts[slots], seconds_left, limit, path, warnings)
