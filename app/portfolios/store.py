"""Portfolios, with their dated holdings and limits."""

import datetime as dt
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from app.core.batches import OWNERS
from app.core.database import upsert
from app.core.errors import Conflict, InvalidInput, NotFound
from app.core.text import some_of
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.portfolios.tables import holdings, portfolio_limits, portfolios

_VALID_NAME = re.compile(r"\w[\w .&+-]{0,39}")
_HOLDERS = (
    sa.select(holdings.c.portfolio_id, holdings.c.instrument_id)
    .where(holdings.c.instrument_id.in_(OWNERS))
    .distinct()
)


@dataclass(frozen=True)
class Portfolio:
    id: int
    key: str
    name: str
    calendar: str
    created_at: dt.datetime
    assess_from: dt.date
    version: int
    last_day: dt.date | None
    kept_through: dt.date | None
    error: str | None


class Amount(NamedTuple):
    """How much is held: shares, a value at the close of the holdings' date, or both."""

    shares: float | None = None
    value: float | None = None


Holdings = dict[int, Amount]  # by instrument id


class Terms(NamedTuple):
    """What the user has said of a portfolio, by the date from which it applies, oldest first."""

    holdings: dict[dt.date, Holdings]
    limits: dict[dt.date, float | None]

    @property
    def instrument_ids(self) -> set[int]:
        return set().union(*self.holdings.values())

    def first_index(self, portfolio: Portfolio, calendar: Calendar) -> int:
        """Of the first day that these holdings can assess."""
        return calendar.index_through(
            max(min(self.holdings), portfolio.kept_through or dt.date.min)
        )

    def limit_on(self, day: dt.date) -> float | None:
        return next((self.limits[since] for since in reversed(self.limits) if since <= day), None)


def portfolio_name(text: str) -> str:
    if not _VALID_NAME.fullmatch(name := " ".join(text.split())):
        raise InvalidInput(
            f"{text[:60]!r} is no name for a portfolio: use up to 40 letters, digits, spaces "
            "and . & + - _"
        )
    return name


def find_portfolio(connection: sa.Connection, name: str) -> Portfolio | None:
    found = portfolios_where(connection, portfolios.c.key == portfolio_name(name).lower())
    return found[0] if found else None


def get_portfolio(connection: sa.Connection, name: str) -> Portfolio:
    if portfolio := find_portfolio(connection, name):
        return portfolio
    raise NotFound(f"There is no portfolio {name!r}. `rangewatch portfolio set` makes one.")


def portfolios_where(
    connection: sa.Connection, *conditions: sa.ColumnElement[bool], lock: bool = False
) -> list[Portfolio]:
    """By name, which is also the one order in which writers lock them."""
    query = portfolios.select().where(*conditions).order_by(portfolios.c.key)
    rows = connection.execute(query.with_for_update(key_share=True) if lock else query)
    return [Portfolio(**row._mapping) for row in rows]


def ensure_portfolio(
    connection: sa.Connection, name: str, calendar: str, now: dt.datetime
) -> Portfolio:
    """Made if need be, and locked."""
    name = portfolio_name(name)
    row = {"key": name.lower(), "name": name, "calendar": calendar, "created_at": now}
    new = upsert(connection, portfolios).values(**row, assess_from=dt.date.max, version=0)
    connection.execute(new.on_conflict_do_nothing())
    return portfolios_where(connection, portfolios.c.key == name.lower(), lock=True)[0]


def store_holdings(
    connection: sa.Connection, portfolio: Portfolio, since: dt.date, held: Holdings
) -> None:
    rows = [{"instrument_id": key, **amount._asdict()} for key, amount in held.items()]
    _replace_from(connection, holdings, portfolio, since, rows)


def store_limit(
    connection: sa.Connection, portfolio: Portfolio, since: dt.date, amount: float | None
) -> None:
    _replace_from(connection, portfolio_limits, portfolio, since, [{"amount": amount}])


def terms_of(
    connection: sa.Connection, ids: Collection[int], *, whole: bool = False
) -> dict[int, Terms]:
    """Unless `whole`, without the holdings that ended before the days still to be assessed."""
    found = {key: Terms({}, {}) for key in ids}
    query = holdings.select().where(holdings.c.portfolio_id.in_(ids))
    if not whole:
        earlier = holdings.alias("earlier")
        in_force = sa.select(sa.func.max(earlier.c.date)).where(
            earlier.c.portfolio_id == portfolios.c.id, earlier.c.date < portfolios.c.assess_from
        )
        first = sa.func.coalesce(in_force.scalar_subquery(), portfolios.c.assess_from)
        needed = sa.select(portfolios.c.id, first.label("first")).subquery()
        query = query.join(
            needed,
            sa.and_(needed.c.id == holdings.c.portfolio_id, holdings.c.date >= needed.c.first),
        )
    rows = connection.execute(query.order_by(holdings.c.date, holdings.c.instrument_id))
    for key, day, instrument_id, shares, value in rows.all():
        found[key].holdings.setdefault(day, {})[instrument_id] = Amount(shares, value)
    limits = portfolio_limits.select().where(portfolio_limits.c.portfolio_id.in_(ids))
    for key, day, amount in connection.execute(limits.order_by(portfolio_limits.c.date)):
        found[key].limits[day] = amount
    return found


def outdate_holders(connection: sa.Connection, first_changes: Mapping[int, dt.date]) -> None:
    """In the transaction that changes those instruments' verdicts, each from its date on."""
    rows = (
        connection.execute(_HOLDERS, {"owners": list(first_changes)}).all() if first_changes else []
    )
    since: dict[int, dt.date] = {}
    for portfolio_id, instrument_id in rows:
        since[portfolio_id] = min(
            first_changes[instrument_id], since.get(portfolio_id, dt.date.max)
        )
    if since:
        portfolios_where(connection, portfolios.c.id.in_(since), lock=True)
    for day in set(since.values()):
        _outdate(connection, [key for key in since if since[key] == day], day)


def release_instrument(connection: sa.Connection, instrument: Instrument) -> None:
    """Before it is removed. Refused if it is still held."""
    own = holdings.c.instrument_id == instrument.id
    holders = portfolios.c.id.in_(sa.select(holdings.c.portfolio_id).where(own))
    found = portfolios_where(connection, holders, lock=True)
    sold_on, still = {}, []
    for portfolio in found:
        dated = terms_of(connection, [portfolio.id], whole=True)[portfolio.id].holdings
        last_held = max(day for day, held in dated.items() if instrument.id in held)
        sale = min((day for day in dated if day > last_held), default=None)
        if sale is None:
            still.append(portfolio.name)
        elif portfolio.last_day and portfolio.assess_from <= sale:
            raise Conflict(
                f"{portfolio.name} held {instrument.symbol} until the close of {sale}, which has "
                "yet to be assessed. Remove it after that, or retire it."
            )
        else:
            sold_on[portfolio.id] = max(sale, portfolio.kept_through or sale)
    if still:
        raise Conflict(
            f"{instrument.symbol} is held in {some_of(still)}. Take it out with `rangewatch "
            "portfolio set` first, or retire it."
        )
    for key, day in sold_on.items():
        kept = {"kept_through": day, "version": portfolios.c.version + 1}
        connection.execute(portfolios.update().filter_by(id=key).values(kept))
    connection.execute(holdings.delete().where(own))


def _replace_from(
    connection: sa.Connection,
    table: sa.Table,
    portfolio: Portfolio,
    since: dt.date,
    rows: Iterable[Mapping[str, object]],
) -> None:
    own = table.c.portfolio_id == portfolio.id
    connection.execute(table.delete().where(own, table.c.date >= since))
    key = {"portfolio_id": portfolio.id, "date": since}
    connection.execute(table.insert(), [{**key, **row} for row in rows])
    _outdate(connection, [portfolio.id], since)
    if portfolio.kept_through and since <= portfolio.kept_through and table is holdings:
        connection.execute(
            portfolios.update().filter_by(id=portfolio.id).values(kept_through=since)
        )


def _outdate(connection: sa.Connection, locked_ids: list[int], since: dt.date) -> None:
    earlier = sa.case((portfolios.c.assess_from > since, since), else_=portfolios.c.assess_from)
    update = portfolios.update().where(portfolios.c.id.in_(locked_ids))
    connection.execute(update.values(assess_from=earlier, version=portfolios.c.version + 1))
