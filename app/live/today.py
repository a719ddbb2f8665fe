"""Reports each fund's and portfolio's move, loss limit and status while its market is open."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Literal, get_args

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.alerts.warnings import standing_warnings
from app.context import Context
from app.core.paging import Page, Selection, page_of
from app.core.targets import PORTFOLIO_PREFIX
from app.live.funds import FundDay
from app.live.portfolios import PortfolioDay
from app.live.sight import Visibility, view_of
from app.live.store import fund_days, portfolio_days
from app.live.tables import live_markets
from app.live.trading_day import TradingDay
from app.live.watching import coming_days
from app.markets.instruments import instruments_on, of_symbol
from app.markets.tables import instruments
from app.portfolios.store import get_portfolio, holds_something, portfolios_where
from app.portfolios.tables import portfolios

Status = Literal["past_limit", "blind", "waiting", "within_limit"]
NOT_WATCHED = "Nothing is watching its quotes. `rangewatch serve --live` does."
_MISSED_CHECKS = 3


class TodayRow(BaseModel):
    """The move and status of one fund or portfolio so far today.

    A fund's losses are fractions of its price, and a portfolio's are money.
    """

    symbol: str = Field(description="The instrument's symbol, or portfolio:NAME.", examples=["SPY"])
    portfolio: str | None = Field(description="Set if the row is a portfolio's.")
    calendar: str = Field(examples=["XNYS"])
    date: dt.date
    status: Status = Field(description="`blind`: a fall would not be seen now. `note` says why.")
    warning: int = Field(
        description="Today's highest warning: 0 for none, 1 past the loss limit, or 2 past twice "
        "that limit."
    )
    quote_time: dt.datetime | None
    price: float | None = Field(examples=[531.2])
    change: float | None = Field(
        description="The return from the last close, net of splits and distributions.",
        examples=[-0.029],
    )
    profit: float | None = Field(description="A portfolio's profit from the last close, in money.")
    loss_limit: float | None = Field(
        description="Today's loss limit: a loss beyond it raises a warning.", examples=[0.026]
    )
    share_of_limit: float | None = Field(
        description="The loss divided by the loss limit.", examples=[1.12]
    )
    var_99_to_close: float | None = Field(
        description="What is lost from here to the close on 1 such day in 100.", examples=[0.031]
    )
    note: str | None
    simulated: bool


def open_days(connection: sa.Connection, context: Context) -> list[TradingDay]:
    """Return the trading day of each market that is open now, or at its lunch break."""
    return [day for day in coming_days(connection, context) if day.is_open(context.clock())]


def today(connection: sa.Connection, context: Context) -> list[TodayRow]:
    """Return a row for each fund and portfolio whose market is open.

    Portfolios come before funds, and within each group the most serious status comes first.
    """
    rows = [
        row for day in open_days(connection, context) for row in _rows(connection, context, day)
    ]
    return sorted(rows, key=_gravest_first)


def today_page(connection: sa.Connection, selection: Selection, context: Context) -> Page[TodayRow]:
    """Return a page of today's fund and portfolio rows, filtered by the selection.

    The rows' order changes as prices move.
    """
    rows = today(connection, context)
    if (selection.symbol or "").lower().startswith(PORTFOLIO_PREFIX):
        name = get_portfolio(connection, (selection.symbol or "").partition(":")[2]).name
        rows = [row for row in rows if row.portfolio == name]
    elif picked := of_symbol(connection, selection, instruments.c.id):
        symbols = set(connection.execute(sa.select(instruments.c.symbol).where(*picked)).scalars())
        rows = [row for row in rows if row.symbol in symbols]
    first, last = selection.first or dt.date.min, selection.last or dt.date.max
    return page_of([row for row in rows if first <= row.date <= last], selection)


def _rows(connection: sa.Connection, context: Context, day: TradingDay) -> Iterator[TodayRow]:
    """Yield today's move and status for each of one market's funds, and then its portfolios."""
    now, name = context.clock(), day.calendar.name
    market = connection.execute(
        live_markets.select().filter_by(calendar=name, date=day.date)
    ).first()
    longest_pause = dt.timedelta(seconds=_MISSED_CHECKS * max(context.settings.live_seconds, 60))
    since = market.watched_since if market and now - market.checked_at <= longest_pause else None
    unwatched = Visibility("lapsed", NOT_WATCHED)
    warned = {
        key: warning.level for key, warning in standing_warnings(connection, day.date).items()
    }
    funds, days = instruments_on(connection, name), fund_days(connection, day)
    for fund in (fund for fund in funds if not fund.retired and fund.id in days):
        view = view_of(days[fund.id], day, since, now) if since else unwatched
        if since and days[fund.id].measured_with is None:
            view = Visibility("waiting", "It was added a moment ago.")
        about = {
            "symbol": fund.symbol,
            "portfolio": None,
            "simulated": fund.provider == "simulated",
        }
        yield _row(day, days[fund.id], view, warned.get(fund.id, 0), about)
    held = portfolio_days(connection, day)
    is_simulated = bool(funds) and all(fund.provider == "simulated" for fund in funds)
    in_force = holds_something(day.date - dt.timedelta(days=1))
    for portfolio in portfolios_where(connection, portfolios.c.calendar == name, in_force):
        if figures := held.get(portfolio.id):
            symbol = PORTFOLIO_PREFIX + portfolio.name
            about = {"symbol": symbol, "portfolio": portfolio.name, "simulated": is_simulated}
            view = Visibility(figures.sight) if since else unwatched
            yield _row(day, figures, view, warned.get(-portfolio.id, 0), about)


def _row(
    day: TradingDay,
    figures: FundDay | PortfolioDay,
    view: Visibility,
    warning: int,
    about: Mapping[str, object],
) -> TodayRow:
    """Build one fund's or portfolio's row of the table of today's moves.

    `view` says whether a fall would raise a warning now, and `warning` is today's highest warning
    level, 0 to 2. `about` has the row's `symbol`, `portfolio` and `simulated` fields.
    """
    status: Status = "waiting" if view.sight == "waiting" else "blind"
    if view.sight == "seen":
        status = "past_limit" if figures.level else "within_limit"
    move = figures.change if isinstance(figures, FundDay) else figures.profit
    limit = figures.loss_limit
    return TodayRow.model_validate(
        {"price": None, "profit": None, **vars(figures), **about}
        | {
            "calendar": day.calendar.name,
            "status": status,
            "warning": warning,
            "share_of_limit": -move / limit if move is not None and limit else None,
            "var_99_to_close": figures.var_99_to_close if view.sight == "seen" else None,
            "note": " ".join(filter(None, [view.why, figures.caveat])) or None,
        }
    )


def _gravest_first(row: TodayRow) -> tuple[bool, int, float, str]:
    weight = get_args(Status).index(row.status)
    return row.portfolio is None, weight, -(row.share_of_limit or 0), row.symbol
