"""Works out whether entered shares were counted before or after a split, and checks their value.

Shares "include" a split if they were counted after it.
"""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

from app.markets.calendar import Calendar
from app.markets.currencies import QUOTED_IN_SEVERAL_UNITS, unit_of
from app.markets.instruments import Instrument
from app.portfolios.terms import Amount, Holdings
from app.portfolios.valuing.panel import DatedPrice
from app.portfolios.valuing.splits import Split

# A file's price may be from any moment of a day, so it need only be near our close.
_TOLERANCE, _TOLERANCE_IN_VOLATILITIES = 0.1, 3
_SAME_SHARES = 0.01


class Count(NamedTuple):
    """The result of checking a holding that a user entered against its fund's splits and prices.

    It says up to which date the entered shares reflect splits, and whether the entered value is
    about the shares times our price.
    """

    includes_splits_through: dt.date  # the entered shares include the splits up to this date
    is_sure: bool = True  # false if a split on the day of entry may or may not be included
    # Shares times our price over the stated value: 1, or 100 or 0.01 if one is in hundredths.
    price_scale: float | None = None
    our_price: float | None = None  # per stated share; set only if the stated value disagrees


def possible_scales(fund: Instrument) -> tuple[float, ...]:
    """Return the acceptable ratios of shares times our price to the value that a user entered.

    1 is always acceptable. 100 means that only our prices are in hundredths, such as pence, and
    0.01 that only the entered value is. If a user or a vendor gave the fund a whole currency, such
    as USD, only 1 is accepted, as an exchange rate can be near 100 too.
    """
    if fund.currency and unit_of(fund.currency).size != 1:
        return 1, 100, 0.01
    may_be_misnamed = fund.currency_source == "file" and fund.calendar in QUOTED_IN_SEVERAL_UNITS
    return (1, 100) if may_be_misnamed or not fund.currency else (1,)


def price_factor(splits: Sequence[Split], included_through: dt.date, index: int) -> float:
    """Return the factor that turns a day's stored price into the value of one share as entered.

    For shares entered before a 2-for-1 split, it is 2 after the split. The shares were counted
    after the splits up to `included_through`, and `index` is the day's calendar index.
    """
    # The exponent is 1 if only the price includes the split, -1 if only the shares do, or else 0.
    return math.prod(
        split.ratio ** ((split.priced_from <= index) - (split.date <= included_through))
        for split in splits
    )


def count_shares(
    amount: Amount,
    held: Holdings,
    splits: Sequence[Split],
    prices: Sequence[DatedPrice],
    calendar: Calendar,
    scales: Sequence[float],
) -> Count:
    """Decide whether entered shares were counted before or after a split, and check their value.

    For example, 200 shares that are entered on the morning of a 2-for-1 split were counted after it
    if their entered value is 200 times half the last close, or if 100 were held until then.

    `prices` are our closes from around the entry. `scales` are the acceptable ratios of our price
    to the entered one: 1, and perhaps 100 or 0.01 for pence against pounds.
    """
    if amount.shares is None:
        return Count(held.valued_on)
    if amount.counted_on:
        return Count(amount.counted_on)
    morning_after = calendar.day(calendar.index_through(held.entered_after) + 1)
    possible_splits = [split for split in splits if held.valued_on < split.date <= morning_after]
    by_date = _count_by_date(amount.shares, amount.shares_before, held, possible_splits)
    if not amount.value or not prices:
        return by_date
    stated_price = amount.value / amount.shares
    fits = [
        (misfit, Count(through, price_scale=scale))
        for through in (held.valued_on, *(split.date for split in possible_splits))
        for price in prices
        for scale in scales
        if (misfit := _misfit(stated_price * scale, price, splits, through, calendar)) <= 1
    ]
    if fits:
        return min(fits, key=lambda fit: (fit[1].price_scale != 1, fit[0]))[1]
    our_price = _per_stated_share(prices[-1], splits, by_date.includes_splits_through, calendar)
    return by_date._replace(our_price=our_price)


def _count_by_date(
    shares: float, shares_before: float | None, held: Holdings, possible_splits: Sequence[Split]
) -> Count:
    """Decide, without prices, whether entered shares were counted before or after nearby splits.

    If `shares` equals `shares_before`, the number held until then, they were counted before all of
    `possible_splits`. Otherwise they were counted after those up to `held.counted_on`, and the
    result is marked as unsure unless those splits explain the change in the number.
    """
    ratio = math.prod(split.ratio for split in possible_splits if split.date <= held.counted_on)
    if ratio != 1 and shares == shares_before:
        return Count(held.valued_on)
    matches_split = math.isclose(shares, (shares_before or 0) * ratio, rel_tol=_SAME_SHARES)
    return Count(held.counted_on, is_sure=ratio == 1 or matches_split)


def _misfit(
    stated_price: float,
    price: DatedPrice,
    splits: Sequence[Split],
    included_through: dt.date,
    calendar: Calendar,
) -> float:
    """Return the gap between an entered price and our close, as a multiple of the tolerance.

    Up to 1, the prices agree. The tolerance is about 10%, and wider for a volatile fund. Our close
    is first adjusted to shares that were counted after the splits up to `included_through`.
    """
    ours = _per_stated_share(price, splits, included_through, calendar)
    volatility = 0.0 if math.isnan(price.head.volatility) else price.head.volatility
    tolerance = _TOLERANCE + _TOLERANCE_IN_VOLATILITIES * min(volatility, _TOLERANCE)
    return abs(math.log(abs(stated_price) / ours)) / tolerance


def _per_stated_share(
    price: DatedPrice, splits: Sequence[Split], included_through: dt.date, calendar: Calendar
) -> float:
    """Return the close in `price`, adjusted for splits to be the price of one share as entered.

    The shares were counted after the splits up to `included_through`. If a 2-for-1 split came
    later, a close of 50 after it gives 100.
    """
    index = calendar.index_through(price.date)
    return price.head.close * price_factor(splits, included_through, index)
