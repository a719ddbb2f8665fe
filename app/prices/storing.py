"""Stores incoming bars, converting them if they differ from the stored prices by a steady factor.

That happens when, for example, only one of the two is adjusted for a split.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from app.bars.days import count_bars, days_before
from app.bars.merging import FILE_SOURCE, LEAST_CORRECTION, DayVersion
from app.bars.rows import CLOSE, FIELDS, VOLUME, Rows, open_and_close, unpack
from app.bars.store import BarWriter, StoreCounts
from app.bars.tables import days
from app.core.text import counted
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, lock_instrument, mark_for_rescan
from app.prices.action_store import actions_of_each
from app.prices.actions import Action
from app.prices.scale import (
    DAYS_OF_AN_EXPORT,
    SAME_SCALE,
    Fit,
    Grids,
    Neighbours,
    fit_scale,
    measure_factors,
)
from app.prices.seams import delete_rescalings, record_rescaling
from detector.checks import Floats

_DAYS_NAMED = 2
_ROUNDING = 0.01  # of an adjusted price, and so of the factor that is measured from it
_Quotes = dict[int, tuple[float, str]]  # by day: log(stored prices / vendor's quotes), and vendor


class IncomingBars(NamedTuple):
    """The bars that one file or vendor reply supplies for an instrument, before they are stored."""

    rows: Rows
    source: str
    actions: Sequence[Action] = ()  # the splits and distributions that came with the bars
    restates: bool = False  # meant to replace stored bars, as a file or a repeated fetch is
    stated_at: float | None = None
    actions_source: str | None = None  # set if the actions came from another vendor


def store_on_scale(
    writer: BarWriter,
    instrument: Instrument,
    calendar: Calendar,
    offer: IncomingBars,
    counts: StoreCounts,
) -> list[str]:
    """Store incoming bars (`offer`), converting those that are on another scale than stored ones.

    Scales differ when, for example, only one source is adjusted for a split. Return notes that tell
    the user of such a difference, which is usually none. `counts` tallies what was stored.
    """
    rows, fit = offer.rows, None
    if not len(rows):
        return []
    instrument = writer.as_it_stands(instrument, calendar)
    first, last = calendar.locate(rows.times[[0, -1]]).days.tolist()
    versions: dict[int, DayVersion] = {}
    measured: dict[int, float] = {}
    if instrument.last_day and instrument.last_day >= calendar.day(first):
        versions = writer.stored_days(instrument, calendar, first, last)
        stored = {day: version.grid for day, version in versions.items() if version.size}
        measured = measure_factors(stored, _grids_by_day(rows, calendar, stored))
        if any(measured.values()):
            offered = _grids_by_day(rows, calendar)
            fit = _fit_to_stored(
                writer.connection, instrument, calendar, offer, stored, offered, measured
            )
            corrections = _corrected_by_their_vendor(versions, offered, measured, fit, offer.source)
            kept = {day: grid for day, grid in stored.items() if day not in corrections}
            rows, converted = _convert_rows(rows, calendar, fit, kept, offered, counts)
    writer.store(instrument, calendar, rows, offer.source, counts, stated_at=offer.stated_at)
    if fit is None:
        _forget_undone_adjustments(writer, instrument, calendar, offer, versions, measured)
        return []
    writer.flush()
    if not writer.dry_run:
        _record_seam(writer.connection, instrument, calendar, fit)
        quoted = {
            day: version.source
            for day, version in versions.items()
            if version.source != FILE_SOURCE
        }
        _store_quote_factors(
            writer.connection, instrument, calendar, _quote_factors(fit, offer, quoted)
        )
    return _describe_conversion(calendar, fit, converted, offer.source)


def _forget_undone_adjustments(
    writer: BarWriter,
    instrument: Instrument,
    calendar: Calendar,
    incoming: IncomingBars,
    versions: dict[int, DayVersion],
    agreeing: Collection[int],
) -> None:
    """Note that a vendor quotes the `agreeing` days on the stored scale again, if it had not.

    That happens when it takes back a false split. Any rescaling that was recorded for that
    adjustment is deleted. `versions` are the stored days.
    """
    undone = [day for day in agreeing if (versions[day].quote_factor or 1) != 1]
    if not undone or incoming.source == FILE_SOURCE or writer.dry_run:
        return
    writer.flush()  # a later flush would overwrite the mark for a new scan
    vendor = incoming.actions_source or incoming.source
    quotes = dict.fromkeys(undone, (0.0, vendor))
    _store_quote_factors(writer.connection, instrument, calendar, quotes)
    # A vendor that neither supplied nor adjusted a day may never adjust, so it takes nothing back.
    own = [
        day
        for day in undone
        if versions[day].source == incoming.source or versions[day].quoted_by == vendor
    ]
    for day_after in (calendar.day(day + 1) for day in own if day + 1 in agreeing):
        delete_rescalings(writer.connection, instrument, day_after, day_after)


def _grids_by_day(rows: Rows, calendar: Calendar, only: Grids | None = None) -> Grids:
    """Arrange bars as one (bars, fields) array for each day, with NaN for missing bars.

    If `only` is given, the result has exactly the days of `only`.
    """
    indexes, slots = calendar.locate(rows.times)
    grids = {}
    for day in np.unique(indexes).tolist() if only is None else only:
        day_rows = slice(*indexes.searchsorted([day, day + 1]))
        grids[day] = np.full((calendar.bar_counts[day], len(FIELDS)), np.nan)
        grids[day][slots[day_rows]] = rows.values[day_rows]
    return grids


def _fit_to_stored(
    connection: sa.Connection,
    instrument: Instrument,
    calendar: Calendar,
    incoming: IncomingBars,
    stored: Grids,
    offered: Grids,
    measured: dict[int, float],
) -> Fit:
    """Return the factors that put each incoming (`offered`) day on the stored prices' scale.

    `measured` is log(stored / incoming price) on the days that both have. The previous stored close
    and the known splits and payouts are read from the database to help decide.
    """
    first, last = calendar.day(min(offered)), calendar.day(max(offered))
    previous_days = [day for day in days_before(connection, instrument, first, 1) if day.bar_count]
    neighbours = Neighbours(
        open_and_close(unpack(previous_days[0].packed)).close if previous_days else None,
        any_after=(instrument.last_day or last) > last,
    )
    stored_actions = actions_of_each(connection, [instrument.id], first, last)[instrument.id]
    actions = {
        (action.date, action.kind): action for action in [*stored_actions, *incoming.actions]
    }
    placed = [(calendar.index_from(day), actions[day, kind]) for day, kind in sorted(actions)]
    return fit_scale(stored, offered, measured, neighbours, placed, restates=incoming.restates)


def _corrected_by_their_vendor(
    versions: dict[int, DayVersion],
    offered: Grids,
    measured: dict[int, float],
    fit: Fit,
    source: str,
) -> set[int]:
    """Return the stored days (`versions`) for which their own vendor now has other prices.

    The incoming (`offered`) prices are compared after conversion to the stored scale. Such a day
    is replaced, as it would be if the vendor had not changed its scale.
    """
    return {
        day
        for day, version in versions.items()
        if version.size and day in offered and version.source == source != FILE_SOURCE
        if day > min(measured)  # nothing shows the scale of an earlier day
        and _differs(version.grid, offered[day], fit.factors[day])
    }


def _differs(stored: Floats, offered: Floats, factor: float) -> bool:
    """Return whether any incoming price of a day is over 0.5% and a cent from the stored one.

    The incoming (`offered`) prices are first converted to the stored scale by the log `factor`.
    """
    misfits = np.log(stored[:, :VOLUME] / offered[:, :VOLUME]) - factor
    return bool((np.abs(misfits) > LEAST_CORRECTION + _ROUNDING / offered[:, :VOLUME]).any())


def _convert_rows(
    rows: Rows, calendar: Calendar, fit: Fit, stored: Grids, offered: Grids, counts: StoreCounts
) -> tuple[Rows, list[int]]:
    """Convert incoming bars to the stored price scale; return the rows and the converted days.

    A day on another scale that brings no new bar is dropped, and is tallied in `counts`.
    """
    indexes, slots = calendar.locate(rows.times)
    values, keep = rows.values.copy(), np.ones(len(rows), dtype=bool)
    converted, passed_over = [], []
    for day in (day for day in offered if fit.factors[day]):
        day_rows = slice(*indexes.searchsorted([day, day + 1]))
        stored_bars = (
            stored[day][slots[day_rows]]
            if day in stored
            else np.full_like(values[day_rows], np.nan)
        )
        is_new = np.isnan(stored_bars[:, CLOSE])
        if is_new.any():  # the bars in common stay as they are, free of rounding
            scaled = (values[day_rows, :VOLUME] * math.exp(fit.factors[day])).round(9)
            values[day_rows, :VOLUME] = np.where(is_new[:, None], scaled, stored_bars[:, :VOLUME])
            converted.append(day)
        else:
            keep[day_rows] = False
            if len(stored_bars) < count_bars(stored[day]):  # the whole day would be a correction
                passed_over.append(calendar.day(day))
    counts.other_scale += int((~keep).sum())
    counts.rescaled_days += passed_over if len(passed_over) <= _DAYS_NAMED else []
    return replace(rows, values=values).take(keep), converted


def _record_seam(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, fit: Fit
) -> None:
    """Record the day, if any, from which a source's prices are rescaled for no known reason.

    Earlier such records are deleted on the days that the incoming bars correct, and the day after.
    """
    if fit.corrected:  # those records were measured on the prices that are now replaced
        first, last = calendar.day(min(fit.corrected)), calendar.day(max(fit.corrected) + 1)
        delete_rescalings(connection, instrument, first, last)
    if fit.seam:
        day, factor = fit.seam
        record_rescaling(connection, instrument, calendar.day(day), factor)


def _quote_factors(fit: Fit, incoming: IncomingBars, quoted: dict[int, str]) -> _Quotes:
    """Return {day: (log(stored price / vendor's quote), vendor)} after storing `incoming` bars.

    For a vendor's bars, these are the factors in `fit`. A file gives some only if it puts three or
    more days of a vendor's bars on the file's own scale. `quoted` names the vendor that had
    supplied each stored day.
    """
    if incoming.source != FILE_SOURCE:
        vendor = incoming.actions_source or incoming.source
        return {day: (factor, vendor) for day, factor in fit.factors.items()}
    replaced = {
        day: (-factor, quoted[day]) for day, factor in fit.corrected.items() if day in quoted
    }
    return replaced if len(replaced) >= DAYS_OF_AN_EXPORT else {}


def _store_quote_factors(
    connection: sa.Connection, instrument: Instrument, calendar: Calendar, quotes: _Quotes
) -> None:
    """Store each day's ratio of stored prices to the vendor's quotes, where it has changed.

    The ratios show which of the vendor's splits and distributions the stored prices are already
    adjusted for, and convert its cash amounts. A change marks the days for a new scan.
    """
    wanted = {
        calendar.day(day): (math.exp(factor), vendor) for day, (factor, vendor) in quotes.items()
    }
    if not wanted:
        return
    of_instrument = days.c.instrument_id == instrument.id
    stored_factors = sa.select(days.c.date, days.c.quote_factor, days.c.quoted_by)
    changes = []
    for day, old_factor, old_vendor in connection.execute(
        stored_factors.where(of_instrument, days.c.date.between(min(wanted), max(wanted)))
    ).all():
        factor, vendor = wanted.get(day, (old_factor or 1, old_vendor))
        if abs(factor / (old_factor or 1) - 1) > SAME_SCALE or (
            old_factor and vendor != old_vendor
        ):
            changes.append({"day": day, "quote_factor": factor, "quoted_by": vendor})
    if changes:
        connection.execute(
            days.update().where(of_instrument, days.c.date == sa.bindparam("day")), changes
        )
        mark_for_rescan(connection, lock_instrument(connection, instrument), min(wanted))


def _describe_conversion(
    calendar: Calendar, fit: Fit, converted: list[int], source: str
) -> list[str]:
    """Return notes for the user on incoming prices that differ from stored ones by a factor.

    One note says which days differed, and how many were `converted` to the stored scale. Another
    says from which day the scale changes for no known reason. Either may be absent.
    """
    notes, rescaled = [], [day for day, factor in fit.factors.items() if factor]
    if converted or (source == FILE_SOURCE and rescaled):
        ratios = sorted(
            {f"{math.exp(-fit.factors[day]):.3f}" for day in (min(rescaled), max(rescaled))}
        )
        notes.append(
            f"From {calendar.day(min(rescaled))} to {calendar.day(max(rescaled))}, the incoming "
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
