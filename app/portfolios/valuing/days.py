"""Computes a portfolio's value, profit and risk at each close, with its holdings of that day."""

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
    """A fact about a portfolio's close that may call for an alert, such as a large loss."""

    summary: str
    amount: float | None = None  # the loss, or the value at risk
    limit: float | None = None  # the risk limit, if that is what was exceeded


class AssessedDay(NamedTuple):
    """A portfolio's value, profit and risk at one close, with any reasons for an alert."""

    date: dt.date
    columns: dict[str, Any]  # the values for the day's row in portfolio_signals
    findings: dict[PortfolioAlertKind, Finding]  # has `limit` and `data` even if they are not new


def assess_days(
    connection: sa.Connection, portfolio: Portfolio, terms: Terms, panel: Panel, days: range
) -> Iterator[AssessedDay]:
    """Yield a portfolio's value, profit, risk and reasons for an alert on each of `days`.

    `days` are calendar indexes. A day is skipped if none of its holdings has had a price yet, or if
    none has a data provider and all their bars end before that day.
    """
    assessor = _Assessor(connection, portfolio, terms, panel)
    return filter(None, map(assessor.assess, days))


class _Assessor:
    """A helper that computes one portfolio's value, profit and risk day by day.

    It caches the `Book` that values each set of holdings.
    """

    def __init__(
        self, connection: sa.Connection, portfolio: Portfolio, terms: Terms, panel: Panel
    ) -> None:
        self._connection, self._portfolio = connection, portfolio
        self._terms, self._panel, self._books = terms, panel, dict[dt.date, Book]()

    def assess(self, index: int) -> AssessedDay | None:
        """Return the portfolio's value, profit, risk and reasons for an alert on one day.

        `index` is the day's position in the trading calendar. The result is None if the holdings
        have no prices for that day.
        """
        calendar, name = self._panel.calendar, self._portfolio.name
        # On the first day, `previous` is the first holdings too, so that the day has a profit.
        previous, book = self._book_on(index - 1), self._book_on(index)
        if not _has_prices(book if book.members else previous, index):
            return None
        is_kept = calendar.day(index) == self._portfolio.kept_through
        profit = None
        if index and not is_kept:
            profit = assess_profit(previous, index, self._held_throughout(previous, index))
        risk, sold, left_out = self._risk_with_profits(previous, book, index, profit)
        loss = large_loss(previous, index, profit) if profit else None
        result = day_result(previous, index, profit, loss)
        if is_kept:
            result, sold = self._stored_profits(risk)
        mismatches = list(dict.fromkeys(book.mismatches() + previous.mismatches()))
        risk.notes = wording.notes_on(risk, mismatches, sold, left_out)
        risk.summary = wording.summary_of(name, risk, result, left_out)
        limit = self._terms.limit_on(max(risk.date, min(self._terms.holdings)))

        findings = _standing_findings(name, risk, limit)
        if is_kept and result.loss_alert:
            findings["loss"] = Finding(wording.kept_loss_text(name, risk, result))
        elif loss:
            text = wording.loss_text(name, risk, result, loss, sold, calendar)
            findings["loss"] = Finding(text, loss.amount)
        elif profit and (amount := loss_if_no_split(previous, index, profit)):
            jumped = [
                previous.members[place].symbol
                for place in np.flatnonzero(previous.guessed_ratios(index) != 1)
            ]
            findings["split"] = Finding(wording.split_text(name, risk, jumped, amount), amount)

        columns = risk.model_dump() | dict(result) | {"sold": [dict(holding) for holding in sold]}
        columns |= {"var_limit": limit, "expires_at": calendar.close(index + 1)}
        columns["fingerprint"] = fingerprint(risk.model_dump_json(), result, sold, limit, findings)
        columns["holdings_digest"] = fingerprint(
            previous.since, previous.held, book.since, book.held, limit
        )
        return AssessedDay(risk.date, columns, findings)

    def _book_on(self, index: int) -> Book:
        """Return the portfolio's holdings at the close of the day at calendar `index`."""
        # Holdings that date from a day which became a holiday apply from the close before it.
        last_day = self._panel.calendar.day(index + 1) - dt.timedelta(days=1)
        since = self._terms.date_in_force(last_day)
        if since not in self._books:
            held, unit = self._terms.holdings[since], self._portfolio.unit
            self._books[since] = open_book(self._connection, self._panel, since, held, unit)
        return self._books[since]

    def _held_throughout(self, previous: Book, index: int) -> Floats:
        """Return the fraction of each holding that has been held since its last known close.

        `previous` has the holdings of the day before `index`. The fraction is under 1 only if
        shares were bought while the fund's closes were missing.
        """
        calendar, parts = self._panel.calendar, np.ones(len(previous.members))
        days_behind = days_without_a_close(previous, index - 1) * (
            previous.days_unpriced(index) == 0
        )
        for place in np.flatnonzero(days_behind).tolist():
            last_close = calendar.day(max(index - 1 - int(days_behind[place]), 0))
            if last_close < previous.since < calendar.day(index):
                least_value = self._least_value_since(last_close, previous, place, index)
                parts[place] = np.clip(least_value / previous.values(index)[place], 0, 1)
        return np.nan_to_num(parts.round(9), nan=1)

    def _least_value_since(self, day: dt.date, previous: Book, place: int, index: int) -> float:
        """Return the value of the smallest position held in one fund since the close of `day`.

        The fund is `previous.members[place]`, and it is valued on the day at calendar `index`.
        """
        instrument_id, value_now = previous.members[place].id, previous.values(index)[place]
        holdings_by_date = terms_from(
            self._connection, self._portfolio, day + dt.timedelta(days=1)
        ).holdings
        if min(holdings_by_date, default=dt.date.max) > day:
            return 0.0
        values = [value_now]
        for since, held in holdings_by_date.items():
            if since < previous.since:
                if instrument_id not in held.amounts:
                    return 0.0
                this_fund_only = held._replace(amounts={instrument_id: held.amounts[instrument_id]})
                book = open_book(
                    self._connection, self._panel, since, this_fund_only, self._portfolio.unit
                )
                values.append(book.values(index)[0])
        return float(min(values, key=lambda value: value * value_now))

    def _risk_with_profits(
        self, previous: Book, book: Book, index: int, profit: DayProfit | None
    ) -> tuple[PortfolioRisk, list[SoldHolding], list[str]]:
        """Assess the risk of the day's holdings, `book`, and add each holding's profit to it.

        Return the risk, the holdings of `previous` that were sold at this close, and the symbols
        whose profit is unknown. The last list is empty if no holding's profit is known.
        """
        valuation, profits, sold = book.valuation(index), dict[str, float | None](), []
        places = {fund.id: place for place, fund in enumerate(book.members)}
        if profit is None:
            return assess_risk(self._panel, valuation, index), [], []
        for place, fund in enumerate(previous.members):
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
        """Copy each holding's profit into `risk` from the figures already stored for that day.

        Return the stored total profit and sold holdings too. This is for a day whose profit cannot
        be recomputed, because a fund that was sold on it has since been deleted.
        """
        query = portfolio_signals.select().filter_by(
            portfolio_id=self._portfolio.id, date=risk.date, superseded_at=None
        )
        if (row := self._connection.execute(query).first()) is None:
            return DayResult(), []
        profits = {stored["symbol"]: stored.get("profit") for stored in row.holdings}
        for holding in risk.holdings:
            holding.profit = profits.get(holding.symbol)
        return DayResult(**row._mapping), [SoldHolding(**stored) for stored in row.sold or ()]


def _has_prices(book: Book, index: int) -> bool:
    """Return whether the holdings can be valued on the day at calendar `index`.

    Some holding must have had a price by then, and some holding must have a provider or bars that
    reach that day.
    """
    day = book.panel.calendar.day(index)
    return not np.isnan(book.days_unpriced(index)).all() and any(
        fund.provider != "none" or day <= (fund.last_day or dt.date.min) for fund in book.members
    )


def day_result(
    previous: Book, index: int, day: DayProfit | None, loss: LargeLoss | None
) -> DayResult:
    """Add up the holdings' profits into the portfolio's result for the day at calendar `index`.

    `previous` has the holdings of the previous close. The result also says whether the profit
    covers exactly one day and every holding.
    """
    if day is None or not day.is_counted.any():
        return DayResult()
    profit, today = day.profits.sum(), previous.panel.calendar.day(index)
    nights = (previous.panel.nights[fund.id].get(today) for fund in previous.members)
    is_unusual = any(night and night.jump for night in nights) or any(
        doubts & _UNUSUAL_DAY for doubts in day.doubts
    )
    had_forecasts = (previous.column(previous.panel.volatility, index - 1) > 0).all()
    return DayResult(
        profit=rounded(profit),
        close_return=round(profit / (np.abs(day.last_values[day.is_counted]).sum() or 1), 10),
        profit_is_whole=bool(day.is_counted.all() and had_forecasts and not is_unusual),
        loss_alert=loss is not None,
    )


def _standing_findings(
    name: str, risk: PortfolioRisk, limit: float | None
) -> dict[PortfolioAlertKind, Finding]:
    """Return the reasons for an alert that can last for days, by kind of alert.

    "limit" means that the 99% value at risk is over the risk limit, and "data" that the risk
    forecast leaves out much of the value.
    """
    findings: dict[PortfolioAlertKind, Finding] = {}
    if limit is not None and (risk.var_99 or 0) > limit:
        findings["limit"] = Finding(wording.limit_text(name, risk, limit), risk.var_99, limit)
    if risk.leaves_much_out:
        findings["data"] = Finding(wording.uncovered_text(name, risk))
    return findings
