"""Reads the last 40 days of the overview's instruments, for its sparklines and its heat map."""

import datetime as dt
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import sqlalchemy as sa

from app.scans.tables import in_force, verdicts
from app.status.standings import Standing

_DAYS = 40
_SPAN = dt.timedelta(days=70)  # holds _DAYS on any calendar
_WIDTH, _HEIGHT, _MARGIN = 96, 26, 2
_MARK = sa.case(
    (verdicts.c.loss_alert, "loss"),
    (verdicts.c.downside_alert, "downside"),
    (sa.and_(verdicts.c.short_event, verdicts.c.status == "normal"), "short_event"),
    else_=verdicts.c.status,
)


class Recent(NamedTuple):
    """The dates and cells of the heat map, and the sparklines, of one page of instruments."""

    dates: list[dt.date]
    marks: dict[str, dict[dt.date, str]]  # by symbol: one word for each verdict
    sparklines: dict[str, str]  # by symbol: the points of an SVG polyline


def recent_days(connection: sa.Connection, shown: Sequence[Standing]) -> Recent:
    marks, sparklines = {}, {}
    query = sa.select(verdicts.c.date, _MARK.label("mark"), verdicts.c.close_return).where(
        verdicts.c.instrument_id == sa.bindparam("instrument"),
        verdicts.c.date > sa.bindparam("after"),
        in_force(verdicts),
    )
    query = query.order_by(verdicts.c.date)
    for standing in shown:
        instrument = standing.instrument
        if standing.signal:
            wanted = {"instrument": instrument.id, "after": standing.signal.date - _SPAN}
            days = connection.execute(query, wanted).all()[-_DAYS:]
            marks[instrument.symbol] = {day: mark for day, mark, _ in days}
            sparklines[instrument.symbol] = _sparkline([change or 0.0 for _, _, change in days])
    dates = sorted({day for fund_marks in marks.values() for day in fund_marks})[-_DAYS:]
    return Recent(dates, marks, sparklines)


def _sparkline(returns: Sequence[float]) -> str:
    """Return the points of an SVG line that draws the price path of these daily returns.

    It is drawn from returns and not from prices, so that a split shows no cliff.
    """
    prices = list(accumulate(returns, lambda price, change: price * (1 + change), initial=1.0))
    top, spread = max(prices), max(prices) - min(prices) or 1.0
    step = _WIDTH / max(len(returns), 1)
    return " ".join(
        f"{day * step:.1f},{_MARGIN + (_HEIGHT - 2 * _MARGIN) * (top - price) / spread:.1f}"
        for day, price in enumerate(prices)
    )
