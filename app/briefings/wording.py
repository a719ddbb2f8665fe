"""A briefing in words, short enough for a chat message however many instruments there are."""

from collections.abc import Iterator, Sequence

from app.briefings.model import Briefing, Finding, Outlook
from app.core.text import counted, some_of

_LINES_PER_SECTION = 6
_NOUNS = {
    "loss": ("large loss", "large losses"),
    "downside": ("abnormal fall", None),
    "abnormal": ("abnormal day", None),
    "short_event": ("intraday event", None),
    "split": ("suspected split", None),
}


def worded(briefing: Briefing) -> Briefing:
    simulated = " (simulated)" if briefing.simulated else ""
    briefing.title = f"{briefing.calendar} close of {briefing.date}{simulated}"
    briefing.headline = _headline(briefing)
    paragraphs = [[briefing.headline, _coverage(briefing)], *_sections(briefing)]
    briefing.summary = "\n\n".join("\n".join(lines) for lines in paragraphs)
    return briefing


def _headline(briefing: Briefing) -> str:
    if not briefing.findings:
        if not briefing.judged and briefing.losses_only:
            return "No large loss was found, but no instrument's trading could be judged."
        if not briefing.judged:
            return "No instrument has been judged, so nothing is known of this close."
        if briefing.judged < briefing.instruments:
            return f"Nothing unusual in the {briefing.judged:,} of {briefing.instruments:,} judged."
        return "A quiet close: no large loss and no abnormal day."
    shared, own = _by_scope(briefing.findings)
    if not shared:
        compared = own[0].sharing is not None
        whose = "Not market-wide:" if compared else "Found:"
        return f"{whose} {_tally(own)} ({some_of([one.symbol for one in own], 4)})."
    falls = sum((one.close_return or 0) < 0 for one in shared)
    move = "fall" if 2 * falls > len(shared) else "move"
    headline = f"A market-wide {move}: {_tally(shared)}."
    if briefing.median_return is not None:
        way = "fell" if briefing.median_return < 0 else "rose"
        headline += f" The median instrument {way} {abs(briefing.median_return):.1%}."
    return headline + (f" Apart from the market: {_tally(own)}." if own else "")


def _tally(findings: Sequence[Finding]) -> str:
    """Each instrument counts once, under its weightiest finding."""
    leading = [one.kinds[0] for one in findings]
    *most, last = (
        counted(leading.count(kind), *nouns) for kind, nouns in _NOUNS.items() if kind in leading
    )
    return f"{', '.join(most)} and {last}" if most else last


def _by_scope(findings: Sequence[Finding]) -> tuple[list[Finding], list[Finding]]:
    shared: list[Finding] = []
    rest: list[Finding] = []
    for finding in findings:
        (shared if finding.sharing and finding.sharing.scope == "shared" else rest).append(finding)
    return shared, rest


def _coverage(briefing: Briefing) -> str:
    text = f"Judged {briefing.judged:,} of {counted(briefing.instruments, 'instrument')}."
    if briefing.losses_only:
        text += f" {briefing.losses_only:,} more got only the check for a large loss."
    return text + (f" Still awaited: {some_of(briefing.awaited)}." if briefing.awaited else "")


def _sections(briefing: Briefing) -> Iterator[list[str]]:
    shared, own = _by_scope(briefing.findings)
    sections = {
        "Funds' own" if own and own[0].sharing else "Findings": [
            f"{one.symbol}: {one.summary}" for one in own
        ],
        "With the market": [_shared_line(one) for one in shared],
        f"Risk for {briefing.effective_date}": _risk_lines(briefing),
        "Data problems": [
            f"{some_of(problem.symbols, 4)}: {problem.text}" for problem in briefing.data_problems
        ],
    }
    for heading, lines in sections.items():
        if lines:
            more = len(lines) - _LINES_PER_SECTION
            shown = lines[:_LINES_PER_SECTION] + ([f"and {more:,} more"] if more > 0 else [])
            yield [f"{heading}:", *(f"- {line}" for line in shown)]


def _shared_line(finding: Finding) -> str:
    move = "" if finding.close_return is None else f" {finding.close_return:+.1%}"
    sharing = finding.sharing.text if finding.sharing else ""
    noun, _plural = _NOUNS[finding.kinds[0]]
    return f"{finding.symbol}{move}: {noun}, {sharing}"


def _risk_lines(briefing: Briefing) -> list[str]:
    if not briefing.most_at_risk:
        return []
    levels = ", ".join(f"{count:,} {name}" for name, count in briefing.risk_levels.items() if count)
    largest = ", ".join(f"{one.symbol} {one.var_99:.1%}" for one in briefing.most_at_risk)
    changes = {"Rose": briefing.risk_rose, "Fell": briefing.risk_fell}
    return [
        f"Levels: {levels}",
        *(f"{way}: {_with_levels(moved)}" for way, moved in changes.items() if moved),
        f"Most at risk (the loss exceeded on 1 day in 100): {largest}",
    ]


def _with_levels(outlooks: Sequence[Outlook]) -> str:
    return some_of([f"{one.symbol} to {one.risk_level}" for one in outlooks], 6)
