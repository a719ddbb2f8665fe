"""Works out each holding's profit on one day, as a broker's statement would give it.

Nothing here uses the database.
"""

from typing import NamedTuple

import numpy as np

from app.portfolios.model import HoldingDoubt
from app.portfolios.valuing.books import Book
from detector.checks import Floats, Mask


class DayProfit(NamedTuple):
    """The profits that the previous close's holdings made in one day, with an entry per holding."""

    last_values: Floats  # 0 for a holding that had no price
    profits: Floats  # 0 for a holding that is not counted
    is_counted: Mask  # it has a price today, and one before
    session_returns: Floats  # from today's open
    days: Floats  # the trading days that each profit spans
    days_behind: Floats  # how many earlier days without a close its profit includes
    is_partial: Mask  # some of today is missing from its profit
    doubts: list[set[HoldingDoubt]]


def assess_profit(book: Book, index: int, held_throughout: Floats | float = 1) -> DayProfit:
    """Work out each holding's profit on one day. `book` has the holdings of the previous close.

        profit = value now + payouts received - last value

    If a holding lacks the previous close, its last value comes from an older price.
    `held_throughout` is the fraction of the holding that was already held at that older price. The
    rest was bought at an unknown price, so it is counted from today's open.
    """
    panel = book.panel
    days = book.column(panel.length, index)
    has_both_prices = (book.days_unpriced(index) == 0) & ~np.isnan(days)
    is_counted = has_both_prices & ~book.is_in_another_currency

    last_values, values = np.nan_to_num(book.values(index - 1)), book.values(index)
    payouts = last_values * book.column(panel.payout, index)
    since_last_price = values + payouts - last_values

    session_returns = np.expm1(book.column(panel.session, index))
    since_open = values - values / (1 + session_returns)
    profits = held_throughout * since_last_price + (1 - held_throughout) * since_open

    days_behind = is_counted * days_without_a_close(book, index - 1)
    stopped_early = book.column(panel.stopped_early, index) > 0
    return DayProfit(
        last_values=last_values,
        profits=np.where(is_counted, profits, 0),
        is_counted=is_counted,
        session_returns=np.where(is_counted, session_returns, 0),
        days=np.where(is_counted & (held_throughout > 0), days, 1),
        days_behind=days_behind * (held_throughout > 0),
        is_partial=~is_counted | stopped_early | (held_throughout < 1),
        doubts=_doubts(book, index, is_counted, days_behind),
    )


def days_without_a_close(book: Book, index: int) -> Floats:
    """Return how many trading days in a row, up to day `index`, each holding has had no close."""
    stopped_early = book.column(book.panel.stopped_early, index)
    return np.nan_to_num(book.days_unpriced(index) + stopped_early)


def _doubts(
    book: Book, index: int, is_counted: Mask, days_behind: Floats
) -> list[set[HoldingDoubt]]:
    """Return the reasons why each holding's value or profit on one day may be wrong."""
    panel, doubts = book.panel, book.doubts(index)
    followed_odd_print = is_counted & (book.column(panel.has_odd_print, index - 1) > 0)
    has_first_price = (book.days_unpriced(index) == 0) & np.isnan(book.column(panel.length, index))
    for place in np.flatnonzero((days_behind > 0) | has_first_price).tolist():
        doubts[place].add("hole")
    for place in np.flatnonzero(followed_odd_print).tolist():
        doubts[place].add("bad_tick")
    today = panel.calendar.day(index)
    for place, fund in enumerate(book.members):
        if (night := panel.nights[fund.id].get(today)) and night.is_payout_in_doubt:
            doubts[place].add("payout")
    return doubts
