"""Finds the instruments whose feed stood still for a day, so that a loss would not have shown."""

import numpy as np
import sqlalchemy as sa

from app.bars.days import StoredDay, days_of_each
from app.bars.rows import VOLUME, unpack
from app.briefings.reading import StoredClose, VerdictSummary

_CASH_LIKE_VOLATILITY = 0.002  # a fund that moves less in a day may truly keep one price


def frozen_instruments(connection: sa.Connection, close: StoredClose) -> set[int]:
    """Return the ids of funds that usually move, but were quoted at one price all day at `close`.

    A fund at the exchange's price limit is left out, and so is one whose price shows a large loss.
    """
    suspects = [fund.id for fund in close.with_verdict if _may_be_frozen(close.verdicts[fund.id])]
    if not suspects:
        return set()
    stored = days_of_each(connection, suspects, close.day, close.day)
    return {fund_id for fund_id, days in stored.items() if any(map(_trades_at_one_price, days))}


def _may_be_frozen(verdict: VerdictSummary) -> bool:
    """Return whether a fund that usually moves closed at its open, with no loss or price limit."""
    is_explained = verdict.loss_alert or verdict.doubt == "locked"
    usually_moves = (verdict.volatility or 0) > _CASH_LIKE_VOLATILITY
    return verdict.day_return == 0 and usually_moves and not is_explained


def _trades_at_one_price(day: StoredDay) -> bool:
    """Return whether a day's price never moved, although half of its bars or more have volume.

    A thinly traded fund can truly have one price, but then few of its bars have volume.
    """
    volumes = unpack(day.packed)[:, VOLUME]
    return not day.price_moved and bool(np.mean(volumes > 0) >= 0.5)
