"""Builds the charts of an instrument's or a portfolio's history."""

import datetime as dt
from collections.abc import Callable, Collection, Mapping, Sequence

import sqlalchemy as sa

from app.alerts.signals import Signal
from app.backtest.report import Backtest
from app.bars.days import days_between
from app.bars.rows import open_and_close, unpack
from app.figures.style import Figure, Trace, Values, as_text, bars, date_axis, figure, line, marks
from app.markets.instruments import Instrument
from app.portfolios.model import PortfolioSignal

# The markers on the price chart: legend name, colour, marker shape, and which days get one.
_FINDINGS: list[tuple[str, str, str, Callable[[Signal], bool]]] = [
    ("Loss", "downside", "triangle-down", lambda day: day.loss_alert),
    ("Downside", "downside", "triangle-down-open", lambda day: day.downside_alert),
    (
        "Abnormal",
        "abnormal",
        "triangle-up",
        lambda day: day.status == "abnormal" and not day.downside_alert,
    ),
    ("Intraday event", "event", "diamond-open", lambda day: day.short_event),
]


def closes_of(connection: sa.Connection, instrument: Instrument) -> dict[dt.date, float]:
    """Return an instrument's closing price for each stored day that has bars."""
    days = days_between(connection, instrument, dt.date.min, dt.date.max)
    return {day.date: open_and_close(unpack(day.packed)).close for day in days if day.bar_count}


def instrument_figures(
    signals: Sequence[Signal], closes: Mapping[dt.date, float]
) -> dict[str, Figure]:
    """Return an instrument's "returns", "price" and "distance" charts.

    `signals` must be oldest first. The distance is the outlier score, drawn against its cutoff.
    """
    days = [signal.date for signal in signals]
    x, axis = as_text(days), date_axis(days)
    returns = _against_forecast(
        "Return",
        x,
        [signal.close_return for signal in signals],
        [signal.var_99 for signal in signals],
    )
    price = [line("Close", x, [closes.get(day) for day in days], "accent")] + [
        marks(
            name,
            [
                (str(signal.date), closes.get(signal.date))
                for signal in filter(has_finding, signals)
            ],
            tone,
            symbol,
        )
        for name, tone, symbol, has_finding in _FINDINGS
    ]
    distance = [
        line("Distance", x, [signal.distance for signal in signals], "accent", width=1),
        line("Cutoff", x, [signal.cutoff for signal in signals], "text", dash="dot"),
    ]
    return {
        "returns": figure(returns, axis, {"tickformat": ".1~%", "hoverformat": ".2%"}),
        "price": figure(price, axis, {}),
        "distance": figure(distance, axis, {"type": "log", "dtick": 1, "hoverformat": ",.1f"}),
    }


def strategy_figure(report: Backtest) -> Figure:
    """Return a chart of the growth of 1 when exiting after downside alerts, and when holding."""
    value = report.net_asset_value
    traces = [
        line("Exit after alerts", as_text(value.dates), value.strategy, "accent"),
        line("Stay invested", as_text(value.dates), value.benchmark, "text", dash="dot"),
    ]
    return figure(traces, {}, {"hoverformat": ".3f"})


def profit_figure(signals: Sequence[PortfolioSignal]) -> Figure:
    """Return a chart of a portfolio's daily profit against its 99% value at risk."""
    days = [signal.date for signal in signals]
    traces = _against_forecast(
        "Profit",
        as_text(days),
        [signal.profit for signal in signals],
        [signal.var_99 for signal in signals],
        untested={str(signal.date) for signal in signals if not signal.profit_is_whole},
    )
    return figure(
        traces,
        {"type": "date", "hoverformat": "%Y-%m-%d"},
        {"tickformat": "~s", "hoverformat": ",.0f"},
    )


def _against_forecast(
    name: str, x: Sequence[str], changes: Values, var_99: Values, untested: Collection[str] = ()
) -> list[Trace]:
    """Return traces of the daily changes, the 99% value at risk, and the days that breached it.

    Each day is compared with the forecast made the day before, so the first day is not drawn. Dates
    in `untested` are never marked as breaches.
    """
    x, changes, limits = x[1:], changes[1:], [loss and -loss for loss in var_99[:-1]]
    breaches = [
        (day, change)
        for day, change, limit in zip(x, changes, limits, strict=True)
        if limit and change is not None and change < limit and day not in untested
    ]
    return [
        bars(name, x, changes),
        line("Value at risk", x, limits, "abnormal", shape="hvh", width=1.3),
        marks("Breach", breaches, "downside", "circle"),
    ]
