"""Values a set of holdings on any day, applying reported splits to the shares."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.markets.currencies import QUOTED_IN_SEVERAL_UNITS, unit_of
from app.markets.instruments import Instrument
from app.portfolios.currencies import AS_QUOTED, portfolio_currency
from app.portfolios.model import HoldingDoubt
from app.portfolios.terms import Holdings
from app.portfolios.valuing.counting import count_shares, possible_scales, price_factor
from app.portfolios.valuing.panel import DatedPrice, Panel, nearest_prices
from app.portfolios.valuing.splits import splits_of
from app.risk.portfolio import CORRELATION_DAYS
from detector.checks import Floats, Mask


class Valuation(NamedTuple):
    """The shares and values of a set of holdings at one close, and why any of them may be wrong.

    Each array has an entry for each of `members`, which is NaN if unknown.
    """

    members: list[Instrument]
    shares: Floats
    values: Floats
    doubts: list[set[HoldingDoubt]]
    currency: str | None
    mismatches: list[str]  # a sentence for each stated value that disagrees with our price


class Book:
    """A set of holdings, entered for the date `since`, that can be valued on any day of a `Panel`.

    The panel supplies the prices. Most methods take a day's position in the trading calendar,
    `index`, and return an entry for each of the held funds, `members`.
    """

    def __init__(
        self,
        panel: Panel,
        since: dt.date,
        held: Holdings,
        prices: Mapping[int, Sequence[DatedPrice]],
        kept_unit: str | None = None,
    ) -> None:
        """Work out each holding's splits, currency and sensitivity to its price.

        `prices` has our closes, by instrument id, for the holdings that were entered with a value
        in money. The first close of each is the one nearest to `held.valued_on`. `kept_unit` is the
        unit of money, such as pence, to count in, or None for the holdings' whole currency.
        """
        self.panel, self.since, self.held = panel, since, held
        self.rows = [panel.rows[instrument_id] for instrument_id in held.amounts]
        self.members = [panel.members[row] for row in self.rows]
        self._amounts, self._splits = list(held.amounts.values()), splits_of(panel, self.members)
        self._prices = [prices.get(fund.id, ()) for fund in self.members]
        self._counts = [
            count_shares(amount, held, splits, fund_prices, panel.calendar, possible_scales(fund))
            for fund, amount, splits, fund_prices in zip(
                self.members, self._amounts, self._splits, self._prices, strict=True
            )
        ]
        self._kept_unit = kept_unit
        self._stated_shares = np.array([amount.shares for amount in self._amounts], float)
        self._stated_values = np.array([amount.value for amount in self._amounts], float)
        self._is_by_value = np.isnan(self._stated_shares)
        self._in_hundredths = np.array([count.price_scale == 100 for count in self._counts], bool)
        self.currency = portfolio_currency(
            [self.members[place] for place in np.flatnonzero(~self._is_by_value)],
            kept_unit,
            has_converted_values=bool(self._in_hundredths.any()),
        )
        places = range(len(self.members))
        self.is_in_another_currency = np.array([*map(self._is_foreign, places)], bool)
        self._stated_values[self.is_in_another_currency] = np.nan
        self._money_per_point = np.array(
            [self._money_per_price_point(place) for place in places], float
        )
        self._lasting_doubts = [set(self._doubts_about_the_entry(place)) for place in places]
        self._with_splits = [place for place in places if self._splits[place]]

    def column(self, array: Floats, index: int) -> Floats:
        """Return each holding's entry for one day from a `Panel` array, such as `panel.close`."""
        return array[self.rows, index - self.panel.start]

    def shares(self, index: int) -> Floats:
        """Return each holding's shares on one day, after the reported splits.

        The entry is NaN for a holding that was given as a value.
        """
        shares, day = self._stated_shares.copy(), self.panel.calendar.day(index)
        for place in self._with_splits:
            included_through = self._counts[place].includes_splits_through
            for split in self._splits[place]:
                if not split.is_guess:
                    # 1 applies a later split, and -1 undoes one that had not happened by `day`.
                    steps = (split.date <= day) - (split.date <= included_through)
                    shares[place] *= split.ratio**steps
        return shares

    def values(self, index: int) -> Floats:
        """Return each holding's value on one day, at its latest price up to that day.

        A holding without a price has the value that was entered for it, or else NaN. Shares that
        are priced in another currency than the portfolio's have NaN.
        """
        values = self._money_per_point * self.column(self.panel.close, index)
        for place in self._with_splits:
            values[place] *= self._price_factor(place, index)
        return np.where(np.isnan(values), self._stated_values, values)

    def guessed_ratios(self, index: int) -> Floats:
        """Return the ratio of each holding's guessed split on day `index`, or 1 if it has none.

        A split is guessed when the price jumps overnight and none was reported. 2 means 2-for-1.
        """
        ratios, day = np.ones(len(self.members)), self.panel.calendar.day(index)
        for place in self._with_splits:
            for split in self._splits[place]:
                ratios[place] *= split.ratio if split.is_guess and split.date == day else 1
        return ratios

    def last_counted_on(self, day: dt.date) -> dict[int, dt.date]:
        """Return, by instrument id, the date through which the shares on `day` reflect splits.

        That is the date of the fund's last reported split up to `day` or, if later, the date as of
        which the entered shares were counted.
        """
        dates = {}
        for fund, count, splits in zip(self.members, self._counts, self._splits, strict=True):
            applied = [
                split.date
                for split in splits
                if not split.is_guess and split.ratio != 1 and split.date <= day
            ]
            dates[fund.id] = max([count.includes_splits_through, *applied])
        return dates

    def days_unpriced(self, index: int) -> Floats:
        """Return the age in trading days of each holding's latest price, or NaN if it has none."""
        return index - self.column(self.panel.priced_on, index)

    def doubts(self, index: int) -> list[set[HoldingDoubt]]:
        """Return the reasons why each holding's shares or value may be wrong on one day."""
        doubts = [set(lasting) for lasting in self._lasting_doubts]
        unpriced, panel = self.days_unpriced(index), self.panel
        masks: dict[HoldingDoubt, Mask] = {
            "no_price": np.isnan(unpriced),
            "stale": (unpriced > 0) | (self.column(panel.stopped_early, index) > 0),
            "bad_tick": self.column(panel.has_odd_print, index) > 0,
        }
        for doubt, mask in masks.items():
            for place in np.flatnonzero(mask).tolist():
                doubts[place].add(doubt)
        for place in self._with_splits:
            doubts[place].update(self._doubts_about_splits(place, index))
        return doubts

    def mismatches(self) -> list[str]:
        """Return a sentence for each holding whose stated value disagrees with our price."""
        return [
            f"{fund.symbol} is priced at {abs(amount.value / amount.shares):,.6g} "
            f"{f'on line {amount.line} of its file' if amount.line else 'as it was given'}, "
            f"but our close is {count.our_price:,.6g}."
            for fund, amount, count in zip(self.members, self._amounts, self._counts, strict=True)
            if count.our_price and amount.value and amount.shares
        ]

    def valuation(self, index: int) -> Valuation:
        """Return the holdings' shares and values on one day, and why any of them may be wrong."""
        figures = self.shares(index), self.values(index), self.doubts(index)
        return Valuation(self.members, *figures, self.currency, self.mismatches())

    def _price_factor(self, place: int, index: int) -> float:
        return price_factor(self._splits[place], self._counts[place].includes_splits_through, index)

    def _is_foreign(self, place: int) -> bool:
        """Return whether a holding in shares is priced in a currency other than the portfolio's."""
        fund_currency = self.members[place].currency
        if self._is_by_value[place] or not fund_currency or not self.currency:
            return False
        return unit_of(fund_currency).currency != unit_of(self.currency).currency

    def _money_per_price_point(self, place: int) -> float:
        """Return what holding number `place` gains when its price rises by 1, ignoring splits.

        The result is NaN if it is priced in another currency than the portfolio's, or if it was
        entered as an amount of money and has no price.
        """
        if self._is_by_value[place]:
            if not self._prices[place]:
                return math.nan
            purchase = self._prices[place][0]
            factor = self._price_factor(place, self.panel.calendar.index_through(purchase.date))
            return float(self._stated_values[place]) / (purchase.head.close * factor)
        if self.is_in_another_currency[place]:
            return math.nan
        portfolios_unit = unit_of(self.currency or "").size
        fund_currency = self.members[place].currency
        prices_unit = unit_of(fund_currency).size if fund_currency else portfolios_unit
        if self._in_hundredths[place]:
            prices_unit = min(prices_unit, 0.01)
        return float(self._stated_shares[place]) * prices_unit / portfolios_unit

    def _doubts_about_the_entry(self, place: int) -> Iterator[HoldingDoubt]:
        """Yield labels for what may be wrong with holding number `place`, as it was entered.

        For example, "mismatch" means that its entered value disagrees with its shares at our price.
        The labels apply on every day, until the holdings are set again.
        """
        count, prices = self._counts[place], self._prices[place]
        if count.our_price:
            yield "mismatch"
        if not count.is_sure:
            yield "split"
        if self._is_by_value[place] and prices and not prices[0].is_close_of(self.held.valued_on):
            yield "purchase_price"
        if self.is_in_another_currency[place]:
            yield "other_currency"
        elif self._is_unit_unknown(place):
            yield "unknown_unit"

    def _is_unit_unknown(self, place: int) -> bool:
        """Return whether a holding's value may be 100 times off, as when pence pass for pounds."""
        fund = self.members[place]
        exchange_has_hundredths = self.panel.calendar.name in QUOTED_IN_SEVERAL_UNITS
        if self._is_by_value[place]:  # release 1.2 did not record if a value was in pence
            return self._kept_unit == AS_QUOTED and unit_of(self.currency or "").size != 1
        if self._in_hundredths[place]:
            return not exchange_has_hundredths and not fund.currency
        if not exchange_has_hundredths or not self.currency:
            return False
        if not fund.currency:
            return True
        # A broker's file may give pounds for a fund that the exchange quotes in pence.
        may_be_misnamed = fund.currency_source == "file" and unit_of(fund.currency).size == 1
        is_confirmed_by_value = self._counts[place].price_scale is not None
        return may_be_misnamed and not is_confirmed_by_value

    def _doubts_about_splits(self, place: int, index: int) -> Iterator[HoldingDoubt]:
        """Yield a label for each uncertain split affecting holding number `place` on day `index`.

        "split" is a reported split that the prices do not confirm. "jump" is an overnight price
        jump that may be an unreported split.
        """
        calendar = self.panel.calendar
        counted_on = self._amounts[place].counted_on or dt.date.max
        stated_on = min(self.since, self.held.valued_on, counted_on)
        matters_through = max(calendar.day(index), self._counts[place].includes_splits_through)
        # A jump affects the correlations for a while, and the value until it is entered again.
        jumps_after = min(stated_on, calendar.day(max(index - CORRELATION_DAYS, 0)))
        for split in self._splits[place]:
            matters_after = jumps_after if split.is_guess else stated_on
            if not split.doubt or split.date <= matters_after:
                continue
            # Prices that are adjusted for a split depend on it even before its date.
            is_in_adjusted_prices = split.doubt == "split" and split.ratio != 1
            if split.date <= matters_through or is_in_adjusted_prices:
                yield split.doubt


def open_book(
    connection: sa.Connection,
    panel: Panel,
    since: dt.date,
    held: Holdings,
    kept_unit: str | None = None,
) -> Book:
    """Return a `Book`, which values the holdings `held` on any day that `panel` has prices for.

    For holdings entered with a value in money, this reads the closes that turn the value into
    shares, or check it against them. `since` is the holdings' date. `kept_unit` is the unit of
    money, such as pence, to count in, or None for the holdings' whole currency.
    """
    valued = {key for key, amount in held.amounts.items() if amount.value is not None}
    with_shares = {key for key in valued if held.amounts[key].shares is not None}
    first_prices = nearest_prices(connection, valued, held.valued_on)
    unpriced = valued - first_prices.keys() - with_shares
    first_prices |= nearest_prices(connection, unpriced, held.valued_on, after=True)
    prices = {instrument_id: [price] for instrument_id, price in first_prices.items()}
    # A file may have the prices of the last close before its entry, or of the close before that.
    for day in (held.entered_after - dt.timedelta(days=1), held.entered_after):
        for instrument_id, price in nearest_prices(connection, with_shares, day).items():
            prices.setdefault(instrument_id, []).append(price)
    return Book(panel, since, held, prices, kept_unit)
