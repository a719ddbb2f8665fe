"""Builds the report that tells the user what an import stored, and what needs attention."""

import datetime as dt

import numpy as np
from pydantic import BaseModel, Field

from app.bars.store import StoreCounts
from app.imports.files.reader import Interpretation, Reading
from app.markets.calendar import Calendar


class Rejection(BaseModel):
    """A row of the file that was not stored, with the reason."""

    line: int = Field(description="In JSON and Parquet, the record's number.", examples=[17])
    reason: str = Field(examples=["high is below low"])


class ImportReport(BaseModel):
    """The result of importing one symbol's bars from one file."""

    symbol: str = Field(examples=["SPY"])
    calendar: str = Field(examples=["XNYS"])
    new_instrument: bool
    dry_run: bool
    read_as: list[Interpretation]
    first_day: dt.date | None
    last_day: dt.date | None
    rows_read: int
    stored: int = Field(description="Five-minute bars that are new.")
    unchanged: int
    revised: int
    other_source: int = Field(description="Not stored: another source has more of that day.")
    outside_hours: int
    duplicates: int
    folded: int = Field(description="Auction prints merged into the adjacent bar.")
    rejected: int
    rejections: list[Rejection] = Field(description="Up to 1,000 per table.")
    notes: list[str]
    outranked: int = Field(
        0, description="Bars that were not stored, as a later or a fuller bar has the same time."
    )
    other_scale: int = Field(0, description="Not stored: the day is on another price scale.")


def import_report(
    symbol: str,
    calendar: Calendar,
    readings: list[Reading],
    counts: StoreCounts,
    now: dt.datetime,
    *,
    is_new: bool,
    dry_run: bool,
) -> ImportReport:
    """Build one symbol's report from how its tables were read and how many bars were stored."""
    tallies = [reading.tally for reading in readings]
    times = np.concatenate([reading.bars.times for reading in readings])
    ends = calendar.locate(np.sort(times)[[0, -1]] if len(times) else times).days
    notes = [note for tally in tallies for note in tally.set_aside + tally.notes]
    if future := np.count_nonzero(times > now.timestamp()):
        notes.append(f"{future:,} bars are in the future. A day is judged once it has closed.")
    return ImportReport(
        symbol=symbol,
        calendar=calendar.name,
        new_instrument=is_new,
        dry_run=dry_run,
        read_as=[reading.interpretation for reading in readings],
        first_day=min(map(calendar.day, ends), default=None),
        last_day=max(map(calendar.day, ends), default=None),
        rows_read=sum(reading.rows_read for reading in readings),
        **counts.numbers(),
        outside_hours=sum(tally.outside_hours for tally in tallies),
        duplicates=sum(tally.duplicates for tally in tallies),
        folded=sum(tally.folded for tally in tallies),
        rejected=sum(tally.rejected for tally in tallies),
        rejections=[
            Rejection(line=line, reason=reason)
            for tally in tallies
            for line, reason in sorted(tally.rejections)
        ],
        notes=list(dict.fromkeys(notes + _notes_on_unstored_bars(symbol, counts))),
    )


def _notes_on_unstored_bars(symbol: str, counts: StoreCounts) -> list[str]:
    """Return sentences that say why some valid bars did not replace the stored ones."""
    notes = []
    if counts.other_source:
        notes.append(
            f"{counts.other_source:,} bars were not stored: a vendor has more of those days, and "
            "a day's bars come from one source. Import the whole day to replace it."
        )
    if counts.outranked:
        notes.append(f"{counts.outranked:,} bars were not stored: the file has only part of them.")
    return notes + counts.scale_notes(symbol)
