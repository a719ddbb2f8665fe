"""Formats the results of `rangewatch import` as text for the terminal."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from app.core.errors import describe
from app.core.text import some_of
from app.imports.importing import ImportedFile
from app.imports.report import ImportReport, Rejection

_MOST_DESCRIBED_IN_FULL = 5
_REJECTIONS_SHOWN = 50
_NOTES_SHOWN = 20
_REFUSALS_SHOWN = 20


def import_text(reports: list[tuple[str, ImportReport]]) -> str:
    """Return the text that describes an import, from (file name, report) pairs.

    Up to five files are described one by one. More are summed up by symbol, and beyond five symbols
    each gets only one line and its notes.
    """
    if len({name for name, _ in reports}) <= _MOST_DESCRIBED_IN_FULL:
        return "\n".join(_describe(name, report) for name, report in reports)
    by_symbol: dict[str, list[tuple[str, ImportReport]]] = {}
    for name, report in reports:
        by_symbol.setdefault(report.symbol, []).append((name, report))
    if len(by_symbol) > _MOST_DESCRIBED_IN_FULL:
        return "\n".join(
            _one_line(_merged_report(symbol_reports)) for symbol_reports in by_symbol.values()
        )
    return "\n".join(
        _describe(f"{len(symbol_reports):,} files", _merged_report(symbol_reports))
        for symbol_reports in by_symbol.values()
    )


def mapping_text(files: Sequence[ImportedFile]) -> str:
    """Return text that lists the symbols taken from file or folder names, or "" if none were."""
    names = defaultdict(list)
    for file in (file for file in files if not file.refusal):
        for symbol in file.named_by_path:
            names[symbol].append(file.name)
    lines = [
        f"  {symbol}: {some_of(file_names, 2)}" for symbol, file_names in sorted(names.items())
    ]
    return (
        "\n".join(["Symbols were taken from these names. --symbol overrides that.", *lines])
        if lines
        else ""
    )


def refusals_text(refused: Sequence[ImportedFile]) -> str:
    """Return the error messages for refused files, with one line for each distinct reason."""
    names = defaultdict(list)
    for file in refused:
        names[describe(file.refusal) if file.refusal else ""].append(file.name)
    lines = [
        f"Error: {file_names[0]} was refused, and nothing of it stored. {why}"
        if len(file_names) == 1
        else f"Error: {len(file_names):,} files were refused, and nothing of them stored "
        f"({some_of(file_names, 5)}). {why}"
        for why, file_names in names.items()
    ]
    more = sum(map(len, list(names.values())[_REFUSALS_SHOWN:]))
    shown = lines[:_REFUSALS_SHOWN]
    if more:
        shown.append(f"{more:,} more {'was' if more == 1 else 'were'} refused.")
    return "\n".join(shown)


def _merged_report(named: list[tuple[str, ImportReport]]) -> ImportReport:
    """Merge one symbol's (file name, report) pairs into a single report with summed counts."""
    reports = [report for _, report in named]
    counts = [name for name, value in reports[0] if type(value) is int]
    days = [day for report in reports for day in (report.first_day, report.last_day) if day]
    return reports[0].model_copy(
        update={name: sum(getattr(report, name) for report in reports) for name in counts}
        | {
            "first_day": min(days, default=None),
            "last_day": max(days, default=None),
            "read_as": [reading for report in reports for reading in report.read_as],
            "rejections": [
                Rejection(line=rejection.line, reason=f"{rejection.reason}, in {name}")
                for name, report in named
                for rejection in report.rejections
            ],
            "notes": [note for report in reports for note in report.notes],
        }
    )


def _merged_notes(notes: list[str]) -> list[str]:
    """Merge the notes that differ only in their leading count, and keep the first 20 notes.

    For example, "2 rows skipped" and "3 rows skipped" become "5 rows skipped".
    """
    totals: Counter[str] = Counter()
    for note in notes:
        if counted := re.fullmatch(r"(?P<count>[\d,]+)(?P<rest> .*)", note):
            totals[counted["rest"]] += int(counted["count"].replace(",", ""))
        else:
            totals[note] += 0  # listed once, with no count
    distinct = [f"{total:,}{text}" if total else text for text, total in totals.items()]
    if (more := len(distinct) - _NOTES_SHOWN) > 0:
        return [*distinct[:_NOTES_SHOWN], f"and {more:,} more; --json lists them"]
    return distinct


def _one_line(report: ImportReport) -> str:
    """Return an import report as one line of counts, followed by its notes."""
    span = f"{report.first_day} to {report.last_day}"
    dry = " Dry run." if report.dry_run else ""
    notes = "".join(f"\n  note     {text}" for text in _merged_notes(report.notes))
    return f"{report.symbol} on {report.calendar}, {span}: {_counts_text(report)}.{dry}{notes}"


def _counts_text(report: ImportReport) -> str:
    """Return an import's counts as text, such as "78 stored, 0 unchanged, ..."."""
    extras = {"duplicates": report.duplicates, "auction prints folded in": report.folded}
    return (
        f"{report.stored:,} stored, {report.unchanged:,} unchanged, {report.revised:,} revised, "
        f"{report.outside_hours:,} outside hours, {report.rejected:,} rejected"
    ) + "".join(f", {count:,} {name}" for name, count in extras.items() if count)


def _describe(path: str, report: ImportReport) -> str:
    """Return an import report in full: how the file was read, the counts, rejections and notes."""
    new = ", a new instrument" if report.new_instrument else ""
    dry = " Dry run: nothing was stored." if report.dry_run else ""
    lines = [f"{path}: {report.symbol} on {report.calendar}{new}.{dry}"]
    # Files in one archive are usually read alike, so each distinct reading is shown once.
    kinds = {read.model_dump_json(exclude={"format"}): read for read in reversed(report.read_as)}
    for read in list(kinds.values())[:5]:
        columns = ", ".join(f"{role}={name}" for role, name in read.columns.items())
        size = (
            f"{read.row_seconds / 60:g}-minute"
            if read.row_seconds >= 60
            else f"{read.row_seconds}-second"
        )
        lines += [
            f"  format   {read.format}, decimal {read.decimal}",
            f"  columns  {columns}",
            f"  times    {read.times}; zone {read.timezone}",
            f"  rows     {size}, stamped at the {read.stamp} ({read.stamp_reason})",
        ]
    lines += [
        f"  read     {report.rows_read:,} rows"
        + (f", {report.first_day} to {report.last_day}" if report.first_day else ""),
        f"  result   {_counts_text(report)}",
    ]
    shown = report.rejections[:_REJECTIONS_SHOWN]
    lines += [f"  rejected line {rejection.line}: {rejection.reason}" for rejection in shown]
    if report.rejected > len(shown):
        lines.append(
            f"  rejected and {report.rejected - len(shown):,} more; --json lists up to 1,000"
        )
    return "\n".join(lines + [f"  note     {text}" for text in _merged_notes(report.notes)])
