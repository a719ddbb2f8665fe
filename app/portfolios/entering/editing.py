"""Sets a portfolio's holdings and risk limit in one transaction, and adds any new instruments."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

import sqlalchemy as sa

from app.context import Context
from app.core.errors import Conflict, InvalidInput
from app.core.text import some_of
from app.markets.currencies import QUOTED_IN_SEVERAL_UNITS, known_code, unit_of
from app.markets.instruments import Instrument, instruments_on
from app.portfolios.currencies import AS_QUOTED, set_currency
from app.portfolios.entering import differences
from app.portfolios.entering.dating import EditDates, dates_of_edit
from app.portfolios.entering.history import RiskLimitEdit, record_change
from app.portfolios.entering.positions import (
    LARGEST_AMOUNT,
    Positions,
    positions_of,
    refuse_mixed_currencies,
)
from app.portfolios.outdating import outdate
from app.portfolios.store import Portfolio, ensure_portfolio, find_portfolio, portfolio_name
from app.portfolios.tables import portfolios
from app.portfolios.terms import Amount, Holdings, terms_from
from app.portfolios.valuing.books import Book, open_book
from app.portfolios.valuing.panel import Panel
from app.watchlists.adding import Watchlist
from app.watchlists.reading import ListedSymbol


class HoldingsSet(NamedTuple):
    """The result of editing a portfolio: what it now holds, what changed, and any warnings."""

    portfolio: Portfolio
    since: dt.date
    held: list[Instrument]
    added: list[Instrument]  # the instruments that were not watched before
    changes: list[str]  # a sentence for each change
    notes: list[str]  # warnings


def set_portfolio(
    context: Context,
    name: str,
    entries: Sequence[ListedSymbol],
    *,
    since: dt.date | None = None,
    limit: RiskLimitEdit = "unchanged",
    defaults: Mapping[str, Any] | None = None,
    file_notes: Sequence[str] = (),
    store: Literal["all", "instruments", "nothing"] = "all",
) -> HoldingsSet:
    """Replace a portfolio's holdings with `entries`, set its risk limit, or both, from `since` on.

    The portfolio is created if it does not exist. With neither entries nor a risk limit, the latest
    holdings are given the date `since`. Symbols not yet watched are added with the settings in
    `defaults`. `file_notes` are warnings from reading a broker's file, passed on in the result.

    `store="nothing"` only tries the edit. `store="instruments"` adds the new instruments and leaves
    the portfolio as it is, so that their bars can be fetched first.
    """
    name, now = portfolio_name(name), context.clock()
    if isinstance(limit, int | float) and not 0 < limit < LARGEST_AMOUNT:
        raise InvalidInput("The limit must be an amount above 0.")
    with context.database.write() as connection:
        positions, added = _watch_entries(connection, entries, defaults or {}, now)
        with connection.begin_nested() as portfolio_changes:
            edit = _Edit(connection, context, _lock(connection, name, positions, now), now)
            result = edit.apply(positions, since, limit, file_notes)._replace(added=added)
            if store != "all":
                portfolio_changes.rollback()
        if store == "nothing":
            connection.rollback()
    return result


def _watch_entries(
    connection: sa.Connection,
    entries: Sequence[ListedSymbol],
    defaults: Mapping[str, Any],
    now: dt.datetime,
) -> tuple[Positions | None, list[Instrument]]:
    """Turn the entries into positions, and start watching any instrument that is new.

    Return the positions, which are None if there are no entries, and the added instruments.
    """
    watchlist, added = Watchlist(connection, defaults), []

    def find_or_add(entry: ListedSymbol) -> Instrument:
        if (instrument := watchlist.find(entry)) is None:
            added.append(instrument := watchlist.add(entry, now))
        elif code := known_code(entry.fields.get("price_currency", "")):
            set_currency(connection, instrument, code, "file")
        return instrument

    return (positions_of(entries, find_or_add) if entries else None), added


def _lock(
    connection: sa.Connection, name: str, positions: Positions | None, now: dt.datetime
) -> Portfolio:
    """Lock and return the named portfolio, creating it if it is new.

    Raise `Conflict` if the positions are on a different calendar from the portfolio. Raise
    `InvalidInput` if it is new and there are no positions.
    """
    calendar = positions.calendar if positions else None
    if calendar is None and (existing := find_portfolio(connection, name)):
        calendar = existing.calendar
    if calendar is None:
        wanted = "at least one holding that is not zero" if positions else "its holdings"
        raise InvalidInput(f"There is no portfolio {name!r} yet. Give {wanted}.")
    portfolio = ensure_portfolio(connection, name, calendar, now)
    if portfolio.calendar != calendar:
        raise Conflict(
            f"{portfolio.name} is on the {portfolio.calendar} calendar, and these holdings are "
            f"on {calendar}. Make another portfolio for them."
        )
    return portfolio


class _Edit:
    """A helper that checks, describes and stores one edit of a locked portfolio."""

    def __init__(
        self, connection: sa.Connection, context: Context, locked: Portfolio, now: dt.datetime
    ) -> None:
        self._connection, self._portfolio, self._now = connection, locked, now
        self._calendar = context.calendars.get(locked.calendar)
        self._funds = {fund.id: fund for fund in instruments_on(connection, locked.calendar)}
        self._terms = terms_from(connection, locked, dt.date.max)  # the latest holdings alone
        self._latest = next(iter(self._terms.holdings.values()), None)

    def apply(
        self,
        positions: Positions | None,
        since: dt.date | None,
        limit: RiskLimitEdit,
        file_notes: Sequence[str],
    ) -> HoldingsSet:
        """Store the new holdings, the new risk limit or both, and return what changed."""
        dates = self._dates(positions, since)
        self._terms = terms_from(self._connection, self._portfolio, dates.since)
        held, changes, notes = None, list[str](), list(file_notes)
        if positions or limit == "unchanged":
            held, changes, warnings = self._new_holdings(positions, dates)
            notes += warnings
        if limit != "unchanged":
            later = [day for day in self._terms.limits if day > dates.since]
            changes += [differences.limit_difference(self._terms.limit_on(dates.since), limit)]
            changes += differences.replaced_changes("limits", later)
        members = self._members(held or self._latest)
        if not self._is_stored_already(dates.since, held, limit):
            description = changes + notes
            record_change(
                self._connection, self._portfolio, dates.since, held, limit, description, self._now
            )
        if held and not self._terms.holdings:
            first = self._terms._replace(holdings={dates.since: held})
            first_index = first.first_index(self._portfolio, self._calendar, members)
            outdate(self._connection, [self._portfolio.id], self._calendar.day(first_index))
        return HoldingsSet(self._portfolio, dates.since, members, [], changes, notes)

    def _dates(self, positions: Positions | None, since: dt.date | None) -> EditDates:
        """Return the close from which this edit applies, and when its shares were counted.

        That close is `since`, or by default the last close or the latest holdings' date, if later.
        """
        # Count the old holdings' bars too, or the edit could be dated before days they were held.
        members = self._members(self._latest) + (positions.members if positions else [])
        dates = dates_of_edit(self._calendar, members, since, self._now)
        latest_date = max(self._terms.holdings, default=dt.date.min)
        if since is None and latest_date > dates.since:
            return EditDates(latest_date, latest_date, latest_date)
        return dates

    def _new_holdings(
        self, positions: Positions | None, dates: EditDates
    ) -> tuple[Holdings, list[str], list[str]]:
        """Return the holdings to store, sentences on how they differ from before, and warnings.

        Without `positions`, the latest holdings are reused.
        """
        day, holdings_by_date = dates.since, self._terms.holdings
        old = (
            self._book(day, holdings_by_date[self._terms.date_in_force(day)])
            if holdings_by_date
            else None
        )
        if old:
            self._pin_unit(old)
        if positions:
            amounts = self._with_shares_before(positions, old, day)
            held = Holdings(amounts, day, dates.counted_on, dates.entered_after)
        else:
            if not (self._latest and self._latest.amounts):
                raise InvalidInput(
                    f"{self._portfolio.name} holds nothing. Give holdings with --since."
                )
            held = self._latest
        new = self._book(day, held)
        refuse_mixed_currencies(new)
        self._refuse_another_currency(old, new)
        before = self._amounts_on(old, day) if old and min(holdings_by_date) <= day else {}
        after = self._amounts_by_symbol(held) if positions else self._amounts_on(new, day)
        changes = differences.holding_differences(before, after)
        changes += differences.replaced_changes(
            "holdings", [later for later in holdings_by_date if later > day]
        )
        return held, changes, new.mismatches() + _unit_warning(new)

    def _with_shares_before(
        self, positions: Positions, old: Book | None, day: dt.date
    ) -> dict[int, Amount]:
        """Return the new positions by instrument id, each with `shares_before` filled in.

        That is how many shares the previous holdings, `old`, had on `day`. Comparing the two later
        tells whether the new number was counted after a split, as when 100 becomes 200.
        """
        before: dict[int, float | None] = {}
        if old:
            shares = old.shares(self._calendar.index_through(day)).tolist()
            for (instrument_id, amount), count in zip(
                old.held.amounts.items(), shares, strict=True
            ):
                before[instrument_id] = None if math.isnan(count) else count
                if old.held.counted_on > day and not amount.counted_on:
                    # The old shares were entered this same morning, so go by those before them.
                    before[instrument_id] = amount.shares_before
        # Shares that are typed again as `show` gives them include no split that is yet to be
        # reported, whether or not its bars have come.
        last_counted = old.last_counted_on(day) if old else {}
        amounts = {}
        for instrument_id, amount in positions.amounts.items():
            is_retyped = amount.value is None and amount.shares == before.get(instrument_id)
            counted_on = (
                last_counted[instrument_id]
                if is_retyped and last_counted[instrument_id] < day
                else None
            )
            amounts[instrument_id] = amount._replace(
                shares_before=before.get(instrument_id), counted_on=counted_on
            )
        return amounts

    def _last_book_in_shares(self) -> Book | None:
        """Return the latest holdings that were given in shares, or None if none ever were.

        Only such holdings tell the portfolio's currency.
        """
        holdings_by_date = terms_from(self._connection, self._portfolio, dt.date.min).holdings
        for since, held in reversed(holdings_by_date.items()):
            if any(amount.shares for amount in held.amounts.values()):
                return self._book(since, held)
        return None

    def _refuse_another_currency(self, old: Book | None, new: Book) -> None:
        """Raise `Conflict` if the new holdings are in a different currency from the old ones.

        The edit passes if either currency is unknown, or if the old holdings mixed currencies.
        Pence and pounds count as one currency.
        """
        if old and new.currency and not old.currency:
            old = self._last_book_in_shares()
        old_currency, new_currency = (
            unit_of(book.currency).currency if book and book.currency else None
            for book in (old, new)
        )
        # If the old holdings turn out to mix currencies, the new ones may be in either.
        if (
            old
            and old_currency
            and new_currency
            and old_currency != new_currency
            and not old.is_in_another_currency.any()
        ):
            raise Conflict(
                f"{self._portfolio.name} is in {old_currency}, as its limit and its history are, "
                f"and these holdings are in {new_currency}. Make another portfolio for them."
            )

    def _pin_unit(self, old: Book) -> None:
        """Fix the unit of money, such as pence, of a portfolio that release 1.2 created.

        Such a portfolio is counted in the unit of its holdings' prices. Storing the unit of the
        `old` holdings keeps new ones from changing it. Other portfolios are left alone.
        """
        if self._portfolio.unit == AS_QUOTED and old.currency:
            unit = None if unit_of(old.currency).size == 1 else old.currency
            update = portfolios.update().filter_by(id=self._portfolio.id)
            self._connection.execute(update.values(unit=unit))

    def _is_stored_already(
        self, since: dt.date, held: Holdings | None, limit: RiskLimitEdit
    ) -> bool:
        """Return whether the portfolio already has these holdings and risk limit from `since`.

        Such an edit, as from a retried request, is not recorded, so that one `undo` is enough.
        """
        holdings_by_date, limits = self._terms
        same_holdings = held is None or (
            max(holdings_by_date, default=None) == since
            and _comparable(holdings_by_date[since]) == _comparable(held)
        )
        same_limit = limit == "unchanged" or (
            max(limits, default=since) <= since and self._terms.limit_on(since) == limit
        )
        return same_holdings and same_limit

    def _book(self, day: dt.date, held: Holdings) -> Book:
        """Return a `Book` that can give the shares and values of the holdings `held` on `day`."""
        index = self._calendar.index_through(day)
        panel = Panel(
            self._connection, self._members(held), self._calendar, range(index, index + 1)
        )
        return open_book(self._connection, panel, day, held, self._portfolio.unit)

    def _members(self, held: Holdings | None) -> list[Instrument]:
        return [self._funds[instrument_id] for instrument_id in held.amounts] if held else []

    def _amounts_by_symbol(self, held: Holdings) -> dict[str, Amount]:
        return {
            self._funds[instrument_id].symbol: amount
            for instrument_id, amount in held.amounts.items()
        }

    def _amounts_on(self, book: Book, day: dt.date) -> dict[str, Amount]:
        """Return each holding's shares and value at the close of `day`, by symbol."""
        index = self._calendar.index_through(day)
        amounts = map(Amount, book.shares(index).tolist(), book.values(index).tolist())
        return {fund.symbol: amount for fund, amount in zip(book.members, amounts, strict=True)}


def _comparable(held: Holdings) -> Holdings:
    """Return the holdings with `line` and `shares_before` cleared, for comparing two edits.

    Those two fields may differ although the user entered the same holdings.
    """
    amounts = {
        instrument_id: amount._replace(line=None, shares_before=None)
        for instrument_id, amount in held.amounts.items()
    }
    return held._replace(amounts=amounts)


def _unit_warning(book: Book) -> list[str]:
    """Return a warning, in a list, if some holdings' prices may be in hundredths such as pence.

    That applies to shares entered without a value, in a fund of unknown currency, on an exchange
    that quotes some prices in hundredths. Otherwise the list is empty.
    """
    unknown = [
        fund.symbol
        for fund, amount in zip(book.members, book.held.amounts.values(), strict=True)
        if amount.value is None and not fund.currency
    ]
    if not unknown or book.panel.calendar.name not in QUOTED_IN_SEVERAL_UNITS:
        return []
    return [
        f"The currency of {some_of(unknown)} is not known, and this exchange quotes some prices in "
        "hundredths. Give it with `rangewatch set SYMBOL --currency CODE`, such as GBp for pence."
    ]
