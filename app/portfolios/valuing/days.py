"""Assesses a portfolio's closes, each with the holdings and the limit that it had then."""

import datetime as dt
from collections.abc import Iterator
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.portfolios import wording
from app.portfolios.model import DayResult
from app.portfolios.store import Portfolio, Terms
from app.portfolios.tables import portfolio_signals
from app.portfolios.valuing.books import Book, open_book
from app.portfolios.valuing.panel import Panel
from app.portfolios.valuing.risk import ProfitReading, assess_profit, assess_risk
from app.risk.forecast import LONG_ABSENCE
from app.scans.windows import fingerprint


class AssessedDay(NamedTuple):
    date: dt.date
    columns: dict[str, Any]  # of its signal
    loss_text: str | None
    limit_text: str | None  # if it is over the limit, newly or not


def assess_days(
    connection: sa.Connection, portfolio: Portfolio, terms: Terms, panel: Panel, days: range
) -> Iterator[AssessedDay]:
    """A day gets a signal if some holding has a verdict for it, and some has a recent price."""
    name, calendar, books = portfolio.name, panel.calendar, dict[dt.date, Book]()

    def book_on(index: int) -> Book:
        """Before the first date, the first holdings, which gives that day a profit."""
        begun = [day for day in terms.holdings if calendar.index_through(day) <= index]
        since = max(begun, default=min(terms.holdings))
        if since not in books:
            books[since] = open_book(connection, panel, since, terms.holdings[since])
        return books[since]

    for index in days:
        book, eve = book_on(index), book_on(index - 1)
        if not (book.days_unpriced(index) <= LONG_ABSENCE).any() or not book.is_judged(index):
            continue
        reading = assess_profit(eve, index) if index else ProfitReading(DayResult())
        if calendar.day(index) == portfolio.kept_through:
            reading = ProfitReading(_stored_result(connection, portfolio), is_kept=True)
        risk, limit = assess_risk(book, index), terms.limit_on(calendar.day(index))
        risk.notes = wording.notes_on(risk, reading.left_out)
        risk.summary = wording.summary_of(name, risk, reading.result)
        columns = risk.model_dump() | dict(reading.result)
        columns |= {"var_limit": limit, "expires_at": calendar.close(index + 1)}
        columns["fingerprint"] = fingerprint(risk.model_dump_json(), reading.result, limit)
        columns["holdings_digest"] = fingerprint(eve.since, eve.held, book.since, book.held, limit)
        loss = wording.loss_text(name, risk, reading) if reading.result.loss_alert else None
        excess = limit and (risk.var_99 or 0) > limit and wording.limit_text(name, risk, limit)
        yield AssessedDay(risk.date, columns, loss, excess or None)


def _stored_result(connection: sa.Connection, portfolio: Portfolio) -> DayResult:
    query = sa.select(*portfolio_signals.c[tuple(DayResult.model_fields)])
    day = query.filter_by(
        portfolio_id=portfolio.id, date=portfolio.kept_through, superseded_at=None
    )
    row = connection.execute(day).first()
    return DayResult(**row._mapping) if row else DayResult()
