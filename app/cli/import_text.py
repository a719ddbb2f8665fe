"""Import reports as text: one for each of a few files, or one for each symbol of many."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from app.core.errors import describe
from app.core.text import some_of
from app.imports.importing import ImportedFile
from app.imports.report import ImportReport, Rejection

_FILES_TOLD_APART = 5
_REJECTIONS_SHOWN = 50
_NOTES_SHOWN = 20
_REFUSALS_SHOWN = 20


def import_text(reports: list[tuple[str, ImportReport]]) -> str:
    """`reports` come with their files' names."""
    if len({name for name, _ in reports}) <= _FILES_TOLD_APART:
        return "\n".join(_describe(name, report) for name, report in reports)
    by_symbol: dict[str, list[tuple[str, ImportReport]]] = {}
    for name, report in reports:
        by_symbol.setdefault(report.symbol, []).append((name, report))
    if len(by_symbol) > _FILES_TOLD_APART:
        return "\n".join(_one_line(_summed(own)) for own in by_symbol.values())
    return "\n".join(_describe(f"{len(own):,} files", _summed(own)) for own in by_symbol.values())


def mapping_text(files: Sequence[ImportedFile]) -> str:
    names = defaultdict(list)
    for file in (file for file in files if not file.refusal):
        for symbol in file.named_by_path:
            names[symbol].append(file.name)
    lines = [f"  {symbol}: {some_of(own, 2)}" for symbol, own in sorted(names.items())]
    return (
        "\n".join(["Symbols were taken from these names. --symbol overrides that.", *lines])
        if lines
        else ""
    )


def refusals_text(refused: Sequence[ImportedFile]) -> str:
    """Each reason once."""
    names = defaultdict(list)
    for file in refused:
        names[describe(file.refusal) if file.refusal else ""].append(file.name)
    lines = [
        f"Error: {own[0]} was refused, and nothing of it stored. {why}"
        if len(own) == 1
        else f"Error: {len(own):,} files were refused, and nothing of them stored "
        f"({some_of(own, 5)}). {why}"
        for why, own in names.items()
    ]
    more = sum(map(len, list(names.values())[_REFUSALS_SHOWN:]))
    return "\n".join(lines[:_REFUSALS_SHOWN] + [f"{more:,} more were refused."] * bool(more))


def _summed(named: list[tuple[str, ImportReport]]) -> ImportReport:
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
                Rejection(line=one.line, reason=f"{one.reason}, in {name}")
                for name, report in named
                for one in report.rejections
            ],
            "notes": [note for report in reports for note in report.notes],
        }
    )


def _added_up(notes: list[str]) -> list[str]:
    """Notes that differ only in the count that they start with become one."""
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
    span = f"{report.first_day} to {report.last_day}"
    dry = " Dry run." if report.dry_run else ""
    notes = "".join(f"\n  note     {text}" for text in _added_up(report.notes))
    return f"{report.symbol} on {report.calendar}, {span}: {_result(report)}.{dry}{notes}"


def _result(report: ImportReport) -> str:
    extras = {"duplicates": report.duplicates, "auction prints folded in": report.folded}
    return (
        f"{report.stored:,} stored, {report.unchanged:,} unchanged, {report.revised:,} revised, "
        f"{report.outside_hours:,} outside hours, {report.rejected:,} rejected"
    ) + "".join(f", {count:,} {name}" for name, count in extras.items() if count)


def _describe(path: str, report: ImportReport) -> str:
    new = ", a new instrument" if report.new_instrument else ""
    dry = " Dry run: nothing was stored." if report.dry_run else ""
    lines = [f"{path}: {report.symbol} on {report.calendar}{new}.{dry}"]
    # Members of an archive differ in their names alone.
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
        f"  result   {_result(report)}",
    ]
    shown = report.rejections[:_REJECTIONS_SHOWN]
    lines += [f"  rejected line {rejection.line}: {rejection.reason}" for rejection in shown]
    if report.rejected > len(shown):
        lines.append(
            f"  rejected and {report.rejected - len(shown):,} more; --json lists up to 1,000"
        )
    return "\n".join(lines + [f"  note     {text}" for text in _added_up(report.notes)])
