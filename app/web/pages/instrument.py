"""Serves the page of an instrument, and the page of each of its trading days."""

import datetime as dt

import sqlalchemy as sa
from fastapi import APIRouter, Request, Response

from app.alerts.inbox import as_entries, list_entries
from app.alerts.listing import list_alerts, matching
from app.alerts.signals import list_signals
from app.backtest.accounting import Accounting
from app.backtest.history import stored_history
from app.backtest.presentation import WARNINGS_EXPLAINED, risk_tables, text_tables, warning_tables
from app.backtest.report import backtest
from app.backtest.warnings import warning_evidence
from app.bars.coverage import count_states, day_coverage
from app.briefings.model import Sharing
from app.context import Context
from app.core.paging import Selection, every_item
from app.figures.day import day_figures
from app.figures.history import closes_of, instrument_figures, strategy_figure
from app.markets.instruments import PROVIDER_NAMES, Instrument, get_instrument
from app.markets.parameters import Parameters
from app.prices.action_store import list_actions
from app.scans.detail import DayDetail, day_detail
from app.status.briefings import read_briefing
from app.status.standings import standings
from app.web.api.instruments import CostBps
from app.web.pages.rendering import render
from app.web.state import Ctx

router = APIRouter(prefix="/instruments/{symbol}")


@router.get("")
def instrument_page(
    request: Request,
    context: Ctx,
    symbol: str,
    accounting: Accounting = "paper",
    cost_bps: CostBps = 0,
) -> Response:
    with context.database.read() as connection:
        (standing,) = standings(connection, context, symbol)
        instrument = standing.instrument
        signals = every_item(
            lambda page: list_signals(connection, page, context.clock(), oldest_first=True),
            Selection(symbol),
        )
        # With a fault, the page shows it beside what is stored, and leaves out what may raise it.
        closes = {} if standing.fault else closes_of(connection, instrument)
        coverage = [] if standing.fault else day_coverage(connection, context, instrument)
        figures = instrument_figures(list(signals), closes)
        history = stored_history(connection, instrument)
        warnings = warning_evidence(connection, context, instrument)
        its_alerts = matching(connection, Selection(symbol))
        entries = list_entries(connection, its_alerts, Selection(limit=4)).items
        actions = list_actions(connection, instrument, Selection(limit=20)).items
    report = None
    if history.judged.any() or history.forecast_days.any():
        report = backtest(instrument.symbol, history, accounting=accounting, cost_bps=cost_bps)
        figures["value"] = strategy_figure(report)
    return render(
        request,
        "instrument.html",
        standing=standing,
        figures=figures,
        counts=count_states(coverage),
        gaps=[day for day in reversed(coverage) if day.state != "complete"],
        entries=entries,
        actions=actions,
        providers=PROVIDER_NAMES,
        parameter_fields=Parameters.model_json_schema()["properties"],
        report=report,
        risk_tables=risk_tables(report.risk) if report and report.risk else [],
        warning_tables=warning_tables(warnings) if warnings else [],
        warnings_explained=WARNINGS_EXPLAINED,
        tables=text_tables(report) if report else [],
    )


@router.get("/days/{date}")
def day_page(request: Request, context: Ctx, symbol: str, date: dt.date) -> Response:
    with context.database.read() as connection:
        instrument = get_instrument(connection, symbol)
        calendar = context.calendars.get(instrument.calendar)
        detail = day_detail(connection, instrument, calendar, date)

        def nearest(first: dt.date | None, last: dt.date | None) -> dt.date | None:
            selection = Selection(symbol, first, last, limit=1)
            signals = list_signals(
                connection, selection, context.clock(), oldest_first=bool(first)
            ).items
            return signals[0].date if signals else None

        one_day = dt.timedelta(days=1)
        return render(
            request,
            "day.html",
            instrument=instrument,
            detail=detail,
            figures=day_figures(detail),
            entries=as_entries(list_alerts(connection, Selection(symbol, date, date)).items),
            sharing=_sharing(connection, context, instrument, detail),
            previous=nearest(None, date - one_day),
            following=nearest(date + one_day, None),
        )


def _sharing(
    connection: sa.Connection, context: Context, instrument: Instrument, detail: DayDetail
) -> Sharing | None:
    """Return how many other funds moved like this one on the day, to tell if it was market-wide.

    Return None if that day's briefing (the summary of its close) reports no alert for the fund.
    """
    if (
        detail.verdict is None
        or context.calendars.get(instrument.calendar).index_of(detail.date) is None
    ):
        return None
    findings = read_briefing(connection, context, instrument.calendar, detail.date).findings
    return next(
        (finding.sharing for finding in findings if finding.symbol == instrument.symbol), None
    )
