"""Defines `Analysis`, the result that `rangewatch.analyze` returns."""

import datetime as dt
from functools import partial
from typing import TYPE_CHECKING

from app.alerts.listing import Alert, list_alerts
from app.alerts.signals import Signal, list_signals
from app.analysis.frames import as_frame
from app.analysis.plots import stacked
from app.backtest.accounting import Accounting
from app.backtest.history import stored_history
from app.backtest.report import LARGEST_COST_BPS, Backtest
from app.backtest.stored import stored_backtest
from app.context import Context
from app.core.errors import InvalidInput
from app.core.paging import Selection, every_item
from app.core.text import counted, some_of
from app.figures.day import day_figures
from app.figures.history import closes_of, instrument_figures
from app.imports.report import ImportReport
from app.markets.instruments import Instrument, get_instruments
from app.risk.forecast import FEWEST_DAYS
from app.scans.detail import day_detail

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

DateLike = str | dt.date


class Analysis:
    """The result of `rangewatch.analyze`: signals and alerts, with their backtest and charts.

    `signals` and `alerts` are DataFrames with the columns of the CSV exports, oldest first.
    `reports` say how the bars were read, and `notes` lists the remarks in those reports.
    """

    def __init__(self, context: Context, reports: list[ImportReport], notes: list[str]) -> None:
        self._context, self.reports, self.notes = context, reports, notes
        with context.database.read() as connection:
            self._instruments = {fund.symbol: fund for fund in get_instruments(connection)}
            signals = partial(list_signals, connection, now=context.clock(), oldest_first=True)
            alerts = partial(list_alerts, connection, oldest_first=True)
            self._signals = list(every_item(signals, Selection()))
            self.signals = as_frame(Signal, self._signals)
            raised: list[Alert] = list(every_item(alerts, Selection()))
            self.alerts = as_frame(Alert, raised)

    def backtest(
        self,
        symbol: str | None = None,
        *,
        accounting: Accounting = "paper",
        cost_bps: float = 0,
        first: DateLike | None = None,
        last: DateLike | None = None,
    ) -> Backtest:
        """Backtest one symbol's risk forecast, warnings during trading, and exit rule.

        The exit rule is out of the market on the day after each downside alert. `accounting` is
        "paper" for open-to-close returns only, or "holder" to count overnight moves too. The
        forecast's record is under `risk`. That record and the result itself each have a
        `conclusion` in words.
        """
        if accounting not in ("paper", "holder") or not 0 <= cost_bps <= LARGEST_COST_BPS:
            raise InvalidInput(
                f'accounting is "paper" or "holder", and cost_bps from 0 to {LARGEST_COST_BPS:g}.'
            )
        instrument = self._instrument_for(symbol)
        with self._context.database.read() as connection:
            history = stored_history(connection, instrument)
        if not (history.judged.any() or history.forecast_days.any()):
            raise InvalidInput(f"A backtest needs over {FEWEST_DAYS} days of bars.")
        start, end = (None if day is None else _date(day) for day in (first, last))
        with self._context.database.read() as connection:
            return stored_backtest(
                connection, self._context, instrument, accounting, cost_bps, start, end
            )

    def plot(self, day: DateLike | None = None, symbol: str | None = None) -> "Figure":
        """Return a Plotly figure of a symbol's whole history, or of one day if `day` is given.

        The charts are the dashboard's. `symbol` may be left out if only one was analyzed.
        """
        if isinstance(day, str) and symbol is None and day.upper() in self._instruments:
            day, symbol = None, day
        instrument = self._instrument_for(symbol)
        calendar = self._context.calendars.get(instrument.calendar)
        with self._context.database.read() as connection:
            if day is None:
                signals = [signal for signal in self._signals if signal.symbol == instrument.symbol]
                return stacked(
                    instrument.symbol,
                    instrument_figures(signals, closes_of(connection, instrument)),
                )
            detail = day_detail(connection, instrument, calendar, _date(day))
        if not (figures := day_figures(detail)):
            raise InvalidInput(f"{instrument.symbol} has no bars on {detail.date}.")
        return stacked(f"{instrument.symbol} on {detail.date}", figures)

    def __repr__(self) -> str:
        names, alerts = some_of(list(self._instruments)), counted(len(self.alerts), "alert")
        lines = [f"Analysis of {names}: {counted(len(self.signals), 'signal')}, {alerts}."]
        readings = (
            f"Times: {read.timezone}, stamped at the {read.stamp} ({read.stamp_reason})."
            for report in self.reports
            for read in report.read_as
        )
        latest = {signal.symbol: signal for signal in self._signals}.values()
        unjudged = [
            f"{signal.symbol} on {signal.date}: {signal.reason}"
            for signal in latest
            if signal.reason
        ][:10]
        return "\n".join([*lines, *dict.fromkeys(readings), *self.notes[:10], *unjudged])

    def _instrument_for(self, symbol: str | None) -> Instrument:
        """Return the instrument with this symbol, or the only instrument if no symbol is given."""
        if symbol is None and len(self._instruments) == 1:
            return next(iter(self._instruments.values()))
        if instrument := self._instruments.get((symbol or "").upper()):
            return instrument
        raise InvalidInput(f"Give symbol=, as one of {some_of(list(self._instruments))}.")


def _date(day: DateLike) -> dt.date:
    try:
        return dt.date.fromisoformat(str(day)[:10])
    except ValueError:
        raise InvalidInput(f"{day!r} is not a date. Write it as 2025-04-08.") from None
