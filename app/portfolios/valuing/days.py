"""Assesses a portfolio's closes, each with the holdings and the limit that it had then."""

import datetime as dt
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import sqlalchemy as sa

from app.portfolios import wording
from app.portfolios.model import DOUBTS, DayResult, PortfolioRisk, SoldHolding
from app.portfolios.store import Portfolio
from app.portfolios.tables import portfolio_signals
from app.portfolios.terms import Terms, terms_from
from app.portfolios.valuing.books import Book, open_book
from app.portfolios.valuing.losses import LargeLoss, large_loss, loss_if_no_split
from app.portfolios.valuing.panel import Panel
from app.portfolios.valuing.profit import DayProfit, assess_profit, days_without_a_close
from app.portfolios.valuing.risk import assess_risk, rounded
from app.scans.windows import fingerprint
from detector.checks import Floats

PortfolioAlertKind = Literal["loss", "split", "limit", "data"]
_UNUSUAL_DAY = {"hole", "stale", "bad_tick"}


class Finding(NamedTuple):
    """Something about a close that may call for an alert."""

    summary: str
    amount: float | None = None  # the loss, or the value at risk
    limit: float | None = None


class AssessedDay(NamedTuple):
    date: dt.date
    columns: dict[str, Any]  # of its signal
    findings: dict[PortfolioAlertKind, Finding]  # `limit` and `data` whether they are new or not


def assess_days(
    connection: sa.Connection, portfolio: Portfolio, terms: Terms, panel: Panel, days: range
) -> Iterator[AssessedDay]:
    """Assess each of these days on which something was held that has had a price."""
    assessor = _Assessor(connection, portfolio, terms, panel)
    return filter(None, map(assessor.assess, days))


class _Assessor:
    def __init__(
        self, connection: sa.Connection, portfolio: Portfolio, terms: Terms, panel: Panel
    ) -> None:
        self._connection, self._portfolio = connection, portfolio
        self._terms, self._panel, self._books = terms, panel, dict[dt.date, Book]()

    def assess(self, index: int) -> AssessedDay | None:
        calendar, name = self._panel.calendar, self._portfolio.name
        # Before the first date this is the first holdings, which gives that day a profit.
        eve, book = self._book_on(index - 1), self._book_on(index)
        if not _has_prices(book if book.members else eve, index):
            return None
        is_kept = calendar.day(index) == self._portfolio.kept_through
        profit = None
        if index and not is_kept:
            profit = assess_profit(eve, index, self._held_throughout(eve, index))
        risk, sold, left_out = self._risk_with_profits(eve, book, index, profit)
        loss = large_loss(eve, index, profit) if profit else None
        result = day_result(eve, index, profit, loss)
        if is_kept:
            result, sold = self._stored_profits(risk)
        mismatches = list(dict.fromkeys(book.mismatches() + eve.mismatches()))
        risk.notes = wording.notes_on(risk, mismatches, sold, left_out)
        risk.summary = wording.summary_of(name, risk, result, left_out)
        limit = self._terms.limit_on(max(risk.date, min(self._terms.holdings)))

        findings = _standing_findings(name, risk, limit)
        if is_kept and result.loss_alert:
            findings["loss"] = Finding(wording.kept_loss_text(name, risk, result))
        elif loss:
            text = wording.loss_text(name, risk, result, loss, sold, calendar)
            findings["loss"] = Finding(text, loss.amount)
        elif profit and (amount := loss_if_no_split(eve, index, profit)):
            jumped = [eve.members[k].symbol for k in np.flatnonzero(eve.guessed_ratios(index) != 1)]
            findings["split"] = Finding(wording.split_text(name, risk, jumped, amount), amount)

        columns = risk.model_dump() | dict(result) | {"sold": [dict(line) for line in sold]}
        columns |= {"var_limit": limit, "expires_at": calendar.close(index + 1)}
        columns["fingerprint"] = fingerprint(risk.model_dump_json(), result, sold, limit, findings)
        columns["holdings_digest"] = fingerprint(eve.since, eve.held, book.since, book.held, limit)
        return AssessedDay(risk.date, columns, findings)

    def _book_on(self, index: int) -> Book:
        # Holdings that date from a day which became a holiday apply from the close before it.
        last_day = self._panel.calendar.day(index + 1) - dt.timedelta(days=1)
        since = self._terms.date_in_force(last_day)
        if since not in self._books:
            held, unit = self._terms.holdings[since], self._portfolio.unit
            self._books[since] = open_book(self._connection, self._panel, since, held, unit)
        return self._books[since]

    def _held_throughout(self, eve: Book, index: int) -> Floats:
        """Return the part of each holding that has been held since its last known close."""
        calendar, parts = self._panel.calendar, np.ones(len(eve.members))
        days_behind = days_without_a_close(eve, index - 1) * (eve.days_unpriced(index) == 0)
        for place in np.flatnonzero(days_behind).tolist():
            last_close = calendar.day(max(index - 1 - int(days_behind[place]), 0))
            if last_close < eve.since < calendar.day(index):
                then = self._least_value_since(last_close, eve, place, index)
                parts[place] = np.clip(then / eve.values(index)[place], 0, 1)
        return np.nan_to_num(parts.round(9), nan=1)

    def _least_value_since(self, day: dt.date, eve: Book, place: int, index: int) -> float:
        """Return today's value of the least that was held of one holding since that day's close."""
        key, value_now = eve.members[place].id, eve.values(index)[place]
        dated = terms_from(self._connection, self._portfolio, day + dt.timedelta(days=1)).holdings
        if min(dated, default=dt.date.max) > day:
            return 0.0
        values = [value_now]
        for since, held in dated.items():
            if since < eve.since:
                if key not in held.amounts:
                    return 0.0
                alone = held._replace(amounts={key: held.amounts[key]})
                book = open_book(self._connection, self._panel, since, alone, self._portfolio.unit)
                values.append(book.values(index)[0])
        return float(min(values, key=lambda value: value * value_now))

    def _risk_with_profits(
        self, eve: Book, book: Book, index: int, profit: DayProfit | None
    ) -> tuple[PortfolioRisk, list[SoldHolding], list[str]]:
        """Return the risk with each holding's profit, what was sold, and whose profit is
        unknown.
        """
        valuation, profits, sold = book.valuation(index), dict[str, float | None](), []
        places = {fund.id: place for place, fund in enumerate(book.members)}
        if profit is None:
            return assess_risk(self._panel, valuation, index), [], []
        for place, fund in enumerate(eve.members):
            amount = rounded(profit.profits[place]) if profit.is_counted[place] else None
            profits[fund.symbol] = amount
            if fund.id in places:
                valuation.doubts[places[fund.id]].update(profit.doubts[place])
            else:
                doubts = sorted(profit.doubts[place], key=DOUBTS.index)
                sold.append(SoldHolding(symbol=fund.symbol, profit=amount, doubts=doubts))
        risk = assess_risk(self._panel, valuation, index)
        for holding in risk.holdings:
            holding.profit = profits.get(holding.symbol)
        unknown = [symbol for symbol, amount in profits.items() if amount is None]
        return risk, sold, unknown if len(unknown) < len(profits) else []

    def _stored_profits(self, risk: PortfolioRisk) -> tuple[DayResult, list[SoldHolding]]:
        """Give the holdings the profits that were stored before a sold one's instrument was
        removed, and return that day's result and what was sold.
        """
        query = portfolio_signals.select().filter_by(
            portfolio_id=self._portfolio.id, date=risk.date, superseded_at=None
        )
        if (row := self._connection.execute(query).first()) is None:
            return DayResult(), []
        profits = {line["symbol"]: line.get("profit") for line in row.holdings}
        for holding in risk.holdings:
            holding.profit = profits.get(holding.symbol)
        return DayResult(**row._mapping), [SoldHolding(**line) for line in row.sold or ()]


def _has_prices(book: Book, index: int) -> bool:
    """Whether some holding has had a price, and bars for this day are in or were expected."""
    day = book.panel.calendar.day(index)
    return not np.isnan(book.days_unpriced(index)).all() and any(
        fund.provider != "none" or day <= (fund.last_day or dt.date.min) for fund in book.members
    )


def day_result(eve: Book, index: int, day: DayProfit | None, loss: LargeLoss | None) -> DayResult:
    """Add up the holdings' profits, and say whether that is a whole day's, of all of them."""
    if day is None or not day.is_counted.any():
        return DayResult()
    profit, today = day.profits.sum(), eve.panel.calendar.day(index)
    nights = (eve.panel.nights[fund.id].get(today) for fund in eve.members)
    is_unusual = any(night and night.jump for night in nights) or any(
        doubts & _UNUSUAL_DAY for doubts in day.doubts
    )
    had_forecasts = (eve.column(eve.panel.volatility, index - 1) > 0).all()
    return DayResult(
        profit=rounded(profit),
        close_return=round(profit / (np.abs(day.last_values[day.is_counted]).sum() or 1), 10),
        profit_is_whole=bool(day.is_counted.all() and had_forecasts and not is_unusual),
        loss_alert=loss is not None,
    )


def _standing_findings(
    name: str, risk: PortfolioRisk, limit: float | None
) -> dict[PortfolioAlertKind, Finding]:
    """Return the findings that last for as long as their cause does."""
    findings: dict[PortfolioAlertKind, Finding] = {}
    if limit is not None and (risk.var_99 or 0) > limit:
        findings["limit"] = Finding(wording.limit_text(name, risk, limit), risk.var_99, limit)
    if risk.leaves_much_out:
        findings["data"] = Finding(wording.uncovered_text(name, risk))
    return findings
