"""Keeps the record of unexplained shifts in a source's prices in step with the reported splits.

Such a shift, called a seam, arises when a vendor adjusts its prices before it reports why. The
record is deleted once a split or payout explains the shift, and made again if that is taken back.
"""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from app.bars.days import StoredDay, days_before, days_between
from app.bars.merging import FILE_SOURCE
from app.bars.rows import CLOSE, VOLUME, Rows, open_and_close, unpack
from app.bars.store import BarWriter, StoreCounts
from app.bars.tables import days
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, lock_instrument, mark_for_rescan
from app.prices.action_store import actions_of_each, delete_action, store_actions
from app.prices.actions import RESCALING, Action, vendor_actions
from app.prices.jumps import LEAST_CHANGE
from app.prices.scale import SAME_SCALE, accounts_for
from app.prices.tables import corporate_actions

# A split on a day whose bars were late is dated before the rescaling, but not by more than this.
_LONGEST_HOLE = dt.timedelta(days=14)


def resolve_scale_changes(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    taken_back: Sequence[Action] = (),
) -> None:
    """Delete each record of an unexplained price rescaling that a split or payout now explains.

    Such a record is made when a vendor adjusts its prices before it reports why. The stored days
    between the rescaling and the action are converted so that prices step on the action's day, or
    the action would be taken out of the returns twice.

    `taken_back` holds any splits that were just withdrawn or changed. A rescaling that one of them
    had explained is first recorded again.
    """
    for split in taken_back:
        _restore_rescaling(connection, instrument, split)
    actions = actions_of_each(connection, [instrument.id], dt.date.min, dt.date.max)[instrument.id]
    seams = [action for action in actions if action.source == RESCALING]
    reported = [action for action in actions if action.source != RESCALING]
    for seam in seams:
        nearest_first = sorted(reported, key=lambda action: abs(action.date - seam.date))
        for action in (
            action for action in nearest_first if action.date >= seam.date - _LONGEST_HOLE
        ):
            if conversion := _conversion_for(connection, instrument, action, seam):
                _rescale(connection, instrument, calendar, *conversion)
                delete_action(connection, instrument, seam.date, "split")
                locked = lock_instrument(connection, instrument)
                mark_for_rescan(connection, locked, min(seam.date, action.date))
                break


def record_rescaling(
    connection: sa.Connection, instrument: Instrument, day: dt.date, step: float
) -> None:
    """Store that a source's prices fall by `step`, in logs, on `day` for no known reason.

    It is stored as a split whose source is `rescaling`, so that it does not count as a return.
    """
    seam = vendor_actions([(day, "split", float(f"{math.exp(step):.7g}"))])
    store_actions(connection, instrument, seam, RESCALING)


def delete_rescalings(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> None:
    """Delete the records of unexplained changes of price scale from `first` to `last`."""
    seams = corporate_actions.delete().filter_by(instrument_id=instrument.id, source=RESCALING)
    connection.execute(seams.where(corporate_actions.c.date.between(first, last)))


def _restore_rescaling(connection: sa.Connection, instrument: Instrument, split: Action) -> None:
    """Keep the price step of a `split` that was just taken back from counting as a return.

    The step is recorded as an unexplained change of scale, if the stored prices step on that night
    and the vendor's adjusted prices do not. It can then be moved to the split's true day later.
    """
    day = split.date
    eve = _last_with_bars_before(connection, instrument, day)
    after = _with_bars(days_between(connection, instrument, day, day + _LONGEST_HOLE))[:1]
    if not eve or not after:
        return
    step = _vendors_step(eve, after[0])
    gap = math.log(open_and_close(unpack(after[0].packed)).open / _close_of(eve))
    others = actions_of_each(connection, [instrument.id], eve.date, after[0].date)[instrument.id]
    has_split = any(action.kind == "split" and action.date > eve.date for action in others)
    shows_in_prices = abs(step) > LEAST_CHANGE and abs(gap + step) < abs(gap)
    # An ordinary gap can hide a small step, but then the split's own size vouches for it.
    is_the_splits = abs(step) > SAME_SCALE and accounts_for(math.log(split.value), step)
    if (shows_in_prices or is_the_splits) and not has_split:
        record_rescaling(connection, instrument, after[0].date, step)


def _conversion_for(
    connection: sa.Connection, instrument: Instrument, action: Action, seam: Action
) -> tuple[list[StoredDay], float] | None:
    """Return the stored days to multiply, and the factor, if `action` explains the rescaling.

    The conversion moves the step in prices from the day of the rescaling (`seam`) to the day of the
    action. Return None if the action does not explain the rescaling.
    """
    eve = _last_with_bars_before(connection, instrument, action.date)
    if not eve or not _explains(action, seam, eve):
        return None
    if action.date >= seam.date:
        return days_between(connection, instrument, seam.date, eve.date), seam.value
    since = _with_bars(days_between(connection, instrument, action.date, seam.date))
    if action.kind != "split" or not since or since[-1].source == FILE_SOURCE:
        return None  # only a vendor's bars record the scale that they came on
    # An earlier split of the same size is another event, if the vendor has adjusted for both.
    if not accounts_for(math.log(seam.value), _vendors_step(eve, since[-1])):
        return None
    return [day for day in since if abs(_vendors_step(eve, day)) <= SAME_SCALE], 1 / seam.value


def _vendors_step(earlier: StoredDay, later: StoredDay) -> float:
    """Return by how much, in logs, a vendor has adjusted its prices for events between two days."""
    return math.log((earlier.quote_factor or 1) / (later.quote_factor or 1))


def _last_with_bars_before(
    connection: sa.Connection, instrument: Instrument, day: dt.date
) -> StoredDay | None:
    return next(iter(_with_bars(days_before(connection, instrument, day, 1))), None)


def _with_bars(stored: list[StoredDay]) -> list[StoredDay]:
    return [day for day in stored if day.bar_count]


def _close_of(day: StoredDay) -> float:
    return open_and_close(unpack(day.packed)).close


def _explains(action: Action, seam: Action, previous_day: StoredDay) -> bool:
    """Return whether a split or distribution is the right size to explain a rescaling of prices.

    `seam` records the factor by which a source rescaled its prices without saying why.
    `previous_day` is the day before `action`, whose close turns a cash amount into a factor.
    """
    close = _close_of(previous_day) * (seam.value if previous_day.date >= seam.date else 1)
    return accounts_for(action.effect_on(close), math.log(seam.value))


def _rescale(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    stored: list[StoredDay],
    factor: float,
) -> None:
    """Multiply the prices of the `stored` days by `factor`, and update their quote factors too."""
    writer = BarWriter(connection, [instrument])
    for day in stored:
        grid, index = unpack(day.packed).copy(), calendar.index_of(day.date)
        if index is not None and len(grid) == calendar.bar_counts[index]:
            grid[:, :VOLUME] = (grid[:, :VOLUME] * factor).round(9)
            rows = Rows(calendar.bar_starts(index), grid, np.arange(len(grid)))
            writer.store(
                instrument,
                calendar,
                rows.take(~np.isnan(grid[:, CLOSE])),
                day.source,
                StoreCounts(),
            )
    writer.flush()
    for day in stored:
        its_row = days.update().filter_by(instrument_id=instrument.id, date=day.date)
        quote_factor = (day.quote_factor or 1) * factor
        connection.execute(
            its_row.values(quote_factor=quote_factor, quoted_by=day.quoted_by or day.source)
        )
