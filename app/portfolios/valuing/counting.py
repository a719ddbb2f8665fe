"""Works out which splits a stated number of shares includes, and checks it against its value."""

import datetime as dt
import math
from collections.abc import Sequence
from typing import NamedTuple

from app.markets.calendar import Calendar
from app.markets.currencies import QUOTED_IN_SEVERAL_UNITS, unit_of
from app.markets.instruments import Instrument
from app.portfolios.terms import Amount, Holdings
from app.portfolios.valuing.panel import Priced
from app.portfolios.valuing.splits import Split

# A file's price may be from any moment of a day, so it is held only loosely to our close.
_TOLERANCE, _TOLERANCE_IN_VOLATILITIES = 0.1, 3
_SAME_SHARES = 0.01


class Count(NamedTuple):
    """What is known of one stated amount."""

    includes_splits_through: dt.date
    is_sure: bool = True  # false if a split on the day of entry may or may not be included
    # Shares times our price over the stated value: 1, or 100 or 0.01 if one is in hundredths.
    price_scale: float | None = None
    our_price: float | None = None  # per stated share; set only if the stated value disagrees


def possible_scales(fund: Instrument) -> tuple[float, ...]:
    """Return the factors by which shares times our price may differ from a stated value.

    Our prices or the file's may be in hundredths. That is not assumed against a currency which a
    user or a vendor gave, as an exchange rate can be near 100 too.
    """
    if fund.currency and unit_of(fund.currency).size != 1:
        return 1, 100, 0.01
    may_be_misnamed = fund.currency_source == "file" and fund.calendar in QUOTED_IN_SEVERAL_UNITS
    return (1, 100) if may_be_misnamed or not fund.currency else (1,)


def price_factor(splits: Sequence[Split], included_through: dt.date, index: int) -> float:
    """Return what turns a day's stored price into the worth of one stated share."""
    return math.prod(
        split.ratio ** ((split.priced_from <= index) - (split.date <= included_through))
        for split in splits
    )


def count_shares(
    amount: Amount,
    held: Holdings,
    splits: Sequence[Split],
    prices: Sequence[Priced],
    calendar: Calendar,
    scales: Sequence[float],
) -> Count:
    """Decide which splits the amount includes. `prices` are ours, from around its entry.

    For example, 200 shares that are entered on the morning of a 2-for-1 split are new shares if
    their stated value is 200 times half the last close, or if 100 were held until then.
    """
    if amount.shares is None:
        return Count(held.valued_on)
    if amount.counted_on:
        return Count(amount.counted_on)
    morning_after = calendar.day(calendar.index_through(held.entered_after) + 1)
    in_question = [split for split in splits if held.valued_on < split.date <= morning_after]
    by_date = _count_by_date(amount.shares, amount.shares_before, held, in_question)
    if not amount.value or not prices:
        return by_date
    stated_price = amount.value / amount.shares
    fits = [
        (misfit, Count(through, price_scale=scale))
        for through in (held.valued_on, *(split.date for split in in_question))
        for price in prices
        for scale in scales
        if (misfit := _misfit(stated_price * scale, price, splits, through, calendar)) <= 1
    ]
    if fits:
        return min(fits, key=lambda fit: (fit[1].price_scale != 1, fit[0]))[1]
    our_price = _per_stated_share(prices[-1], splits, by_date.includes_splits_through, calendar)
    return by_date._replace(our_price=our_price)


def _count_by_date(
    shares: float, shares_before: float | None, held: Holdings, in_question: Sequence[Split]
) -> Count:
    ratio = math.prod(split.ratio for split in in_question if split.date <= held.counted_on)
    if ratio != 1 and shares == shares_before:
        return Count(held.valued_on)
    is_as_split = math.isclose(shares, (shares_before or 0) * ratio, rel_tol=_SAME_SHARES)
    return Count(held.counted_on, is_sure=ratio == 1 or is_as_split)


def _misfit(
    stated_price: float,
    price: Priced,
    splits: Sequence[Split],
    included_through: dt.date,
    calendar: Calendar,
) -> float:
    """Return how far a stated price is from ours, as a part of what is tolerated."""
    ours = _per_stated_share(price, splits, included_through, calendar)
    volatility = 0.0 if math.isnan(price.head.volatility) else price.head.volatility
    tolerance = _TOLERANCE + _TOLERANCE_IN_VOLATILITIES * min(volatility, _TOLERANCE)
    return abs(math.log(abs(stated_price) / ours)) / tolerance


def _per_stated_share(
    price: Priced, splits: Sequence[Split], included_through: dt.date, calendar: Calendar
) -> float:
    index = calendar.index_through(price.date)
    return price.head.close * price_factor(splits, included_through, index)
