"""Decides whether a fall in a fund would raise a warning right now, and if not, why."""

import datetime as dt
from typing import Literal, NamedTuple

from app.live.funds import FundDay
from app.live.quotes import HARMLESS, NO_TRADE_YET
from app.live.trading_day import TradingDay

# seen: a fall would raise a warning. waiting: the day's first quote has yet to come.
# interrupted: a fall would be missed, but targets are not notified yet. lapsed: they are notified.
Sight = Literal["seen", "waiting", "interrupted", "lapsed"]

# All three are in trading time. Some vendors' quotes are 30 minutes old when they are new.
LAPSES_AFTER = dt.timedelta(minutes=10)
_INTERRUPTED_AFTER = dt.timedelta(seconds=90)
_OLDEST_TRADE = dt.timedelta(minutes=35)


class Visibility(NamedTuple):
    """Whether a fall in a fund or portfolio would raise a warning now, with the reason if not."""

    sight: Sight
    why: str | None = None  # a sentence, unless it is seen


def view_of(
    fund: FundDay, day: TradingDay, watched_since: dt.datetime, now: dt.datetime
) -> Visibility:
    """Return whether a fall in the fund would raise a warning now, with the reason if not.

    A warning needs a forecast and recent quotes. `watched_since` is when the watching of the fund's
    market began today.
    """
    silent_for = day.traded_between(fund.heard_at or watched_since, now)
    if fund.loss_limit is None:
        why = "It has no forecast for today, which takes 20 scanned days of recent bars."
        is_early = day.traded_between(watched_since, now) < LAPSES_AFTER  # a scan may be due
        return Visibility("interrupted" if is_early else "lapsed", why)
    fault = None if fund.problem in HARMLESS else fund.problem
    if silent_for >= LAPSES_AFTER:
        return Visibility("lapsed", fault or "No quote has come for ten minutes or more.")
    if fault and (fund.heard_at is None or silent_for >= _INTERRUPTED_AFTER):
        return Visibility("interrupted", fault)
    if fund.heard_at and day.traded_between(fund.quote_time, now) > _OLDEST_TRADE:
        if fund.quote_time is None:
            return Visibility("lapsed", NO_TRADE_YET)
        return Visibility("lapsed", "Its last known trade is over 35 minutes old.")
    if fund.quote_time is None:
        return Visibility("waiting", fund.problem or "Its first quote of the day has yet to come.")
    return Visibility("seen")
