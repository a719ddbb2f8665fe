"""Stores offered bars on the scale of the series that they join, and says what that took."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.days import count_bars, days_before
from app.bars.merging import FILE_SOURCE
from app.bars.rows import CLOSE, FIELDS, VOLUME, Rows, open_and_close, unpack
from app.bars.store import BarWriter, StoreCounts
from app.bars.tables import days
from app.core.text import counted
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, lock_instrument
from app.prices.action_store import actions_of_each, judge_again, store_actions
from app.prices.actions import RESCALING, Action, vendor_actions
from app.prices.scale import (
    DAYS_OF_AN_EXPORT,
    SAME_SCALE,
    Fit,
    Grids,
    Neighbours,
    fit_scale,
    measure_factors,
)
from app.prices.tables import corporate_actions

_DAYS_NAMED = 2
_Quotes = dict[int, tuple[float, str]]  # by day: its factor over a vendor's quotes, and the vendor


class IncomingBars(NamedTuple):
    rows: Rows
    source: str
    actions: Sequence[Action] = ()  # that came with it
    restates: bool = False  # it is the user's word: a file, or a fetch of days that are in hand
    stated_at: float | None = None
    actions_source: str | None = None  # if that is another vendor


def store_on_scale(
    writer: BarWriter,
    instrument: Instrument,
    calendar: Calendar,
    offer: IncomingBars,
    counts: StoreCounts,
) -> list[str]:
    """Returns notes for the user, if its scale was not that of the series."""
    rows, fit = offer.rows, None
    if not len(rows):
        return []
    instrument = writer.as_it_stands(instrument, calendar)
    first, last = calendar.locate(rows.times[[0, -1]]).days.tolist()
    if instrument.last_day and instrument.last_day >= calendar.day(first):
        versions = writer.stored_days(instrument, calendar, first, last)
        stored = {day: version.grid for day, version in versions.items() if version.size}
        if any((measured := measure_factors(stored, _grids(rows, calendar, stored))).values()):
            offered = _grids(rows, calendar)
            fit = _fit(writer.connection, instrument, calendar, offer, stored, offered, measured)
            rows, converted = _converted(rows, calendar, fit, stored, offered, counts)
    writer.store(instrument, calendar, rows, offer.source, counts, stated_at=offer.stated_at)
    if fit is None:
        return []
    writer.flush()
    if not writer.dry_run:
        _record_seam(writer.connection, instrument, calendar, fit)
        quoted = {
            day: version.source
            for day, version in versions.items()
            if version.source != FILE_SOURCE
        }
        _note_quote_factors(
            writer.connection, instrument, calendar, _over_quotes(fit, offer, quoted)
        )
    return _notes(calendar, fit, converted, offer.source)


def _grids(rows: Rows, calendar: Calendar, only: Grids | None = None) -> Grids:
    indexes, slots = calendar.locate(rows.times)
    grids = {}
    for day in np.unique(indexes).tolist() if only is None else only:
        own = slice(*indexes.searchsorted([day, day + 1]))
        grids[day] = np.full((calendar.bar_counts[day], len(FIELDS)), np.nan)
        grids[day][slots[own]] = rows.values[own]
    return grids


def _fit(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    offer: IncomingBars,
    stored: Grids,
    offered: Grids,
    measured: dict[int, float],
) -> Fit:
    first, last = calendar.day(min(offered)), calendar.day(max(offered))
    eves = [day for day in days_before(connection, instrument, first, 1) if day.bar_count]
    neighbours = Neighbours(
        open_and_close(unpack(eves[0].packed)).close if eves else None,
        any_after=(instrument.last_day or last) > last,
    )
    held = actions_of_each(connection, [instrument.id], first, last)[instrument.id]
    actions = {(one.date, one.kind): one for one in [*held, *offer.actions]}
    placed = [(calendar.index_from(day), actions[day, kind]) for day, kind in sorted(actions)]
    return fit_scale(stored, offered, measured, neighbours, placed, restates=offer.restates)


def _converted(
    rows: Rows, calendar: Calendar, fit: Fit, stored: Grids, offered: Grids, counts: StoreCounts
) -> tuple[Rows, list[int]]:
    """The rows to store, and the days among them that were converted."""
    indexes, slots = calendar.locate(rows.times)
    values, keep = rows.values.copy(), np.ones(len(rows), dtype=bool)
    converted, passed_over = [], []
    for day in (day for day in offered if fit.factors[day]):
        own = slice(*indexes.searchsorted([day, day + 1]))
        held = stored[day][slots[own]] if day in stored else np.full_like(values[own], np.nan)
        is_new = np.isnan(held[:, CLOSE])
        if is_new.any():  # the bars in common stay as they are, free of rounding
            scaled = (values[own, :VOLUME] * math.exp(fit.factors[day])).round(9)
            values[own, :VOLUME] = np.where(is_new[:, None], scaled, held[:, :VOLUME])
            converted.append(day)
        else:
            keep[own] = False
            if len(held) < count_bars(stored[day]):  # the whole day would be a correction
                passed_over.append(calendar.day(day))
    counts.other_scale += int((~keep).sum())
    counts.rescaled_days += passed_over if len(passed_over) <= _DAYS_NAMED else []
    return replace(rows, values=values).take(keep), converted


def _record_seam(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, fit: Fit
) -> None:
    if fit.corrected:  # a seam among them, or at their end, was measured on the old prices
        span = calendar.day(min(fit.corrected)), calendar.day(max(fit.corrected) + 1)
        seams = corporate_actions.delete().filter_by(instrument_id=instrument.id, source=RESCALING)
        connection.execute(seams.where(corporate_actions.c.date.between(*span)))
    if fit.seam:
        day, factor = fit.seam
        seam = vendor_actions([(calendar.day(day), "split", float(f"{math.exp(factor):.7g}"))])
        store_actions(connection, instrument, seam, RESCALING)


def _over_quotes(fit: Fit, offer: IncomingBars, quoted: dict[int, str]) -> _Quotes:
    """`quoted` has the vendor of each day that was a vendor's until this offer."""
    if offer.source != FILE_SOURCE:
        vendor = offer.actions_source or offer.source
        return {day: (factor, vendor) for day, factor in fit.factors.items()}
    replaced = {
        day: (-factor, quoted[day]) for day, factor in fit.corrected.items() if day in quoted
    }
    return replaced if len(replaced) >= DAYS_OF_AN_EXPORT else {}


def _note_quote_factors(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, quotes: _Quotes
) -> None:
    """They tell which of the vendor's actions our prices are adjusted for, and scale its cash."""
    wanted = {
        calendar.day(day): (math.exp(factor), vendor) for day, (factor, vendor) in quotes.items()
    }
    if not wanted:
        return
    its_own = days.c.instrument_id == instrument.id
    held = sa.select(days.c.date, days.c.quote_factor, days.c.quoted_by)
    changes = []
    for day, old_factor, old_vendor in connection.execute(
        held.where(its_own, days.c.date.between(min(wanted), max(wanted)))
    ).all():
        factor, vendor = wanted.get(day, (old_factor or 1, old_vendor))
        if abs(factor / (old_factor or 1) - 1) > SAME_SCALE or (
            old_factor and vendor != old_vendor
        ):
            changes.append({"day": day, "quote_factor": factor, "quoted_by": vendor})
    if changes:
        connection.execute(
            days.update().where(its_own, days.c.date == sa.bindparam("day")), changes
        )
        judge_again(connection, lock_instrument(connection, instrument), min(wanted))


def _notes(calendar: Calendar, fit: Fit, converted: list[int], source: str) -> list[str]:
    notes, rescaled = [], [day for day, factor in fit.factors.items() if factor]
    if converted or (source == FILE_SOURCE and rescaled):
        ratios = sorted(
            {f"{math.exp(-fit.factors[day]):.3f}" for day in (min(rescaled), max(rescaled))}
        )
        notes.append(
            f"From {calendar.day(min(rescaled))} to {calendar.day(max(rescaled))}, the offered "
            f"prices are on another price scale: {' to '.join(ratios)} times the stored ones, as "
            "when one of the two is adjusted. The stored scale was kept, and "
            f"{counted(len(converted), 'day')} with new bars converted to it. To change the scale "
            "instead, import the whole series."
        )
    if fit.seam:
        day, factor = fit.seam
        notes.append(
            f"From {calendar.day(day)} on, prices are on another price scale, "
            f"{math.exp(-factor):.3f} times the earlier one, and no known action says why. That is "
            "taken out of the day's return, and `rangewatch actions list` shows it."
        )
    return notes
