"""Puts a briefing into words, which the dashboard and the message share.

The message is short enough for a chat, however many instruments there are.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from app.briefings.model import Briefing, Finding
from app.core.text import counted, some_of

_LINES_PER_SECTION = 6
_VALUE_AT_RISK = "the loss exceeded on 1 day in 100"
_NOUNS = {
    "loss": ("large loss", "large losses"),
    "downside": ("abnormal fall", None),
    "abnormal": ("abnormal day", None),
    "short_event": ("intraday event", None),
    "split": ("suspected split", None),
}


class Heading(NamedTuple):
    """The title of a briefing's section, with a hint that is shown where there is room."""

    title: str
    hint: str = ""


class Wording(NamedTuple):
    """The headings and sentences of a briefing, ready to be laid out as a page or a message.

    `shared` has the instruments with alerts that moved with the market, and `own` has the rest.
    """

    coverage: list[str]
    own: list[Finding]
    own_heading: Heading
    shared: list[Finding]
    shared_heading: Heading
    shared_means: str
    risk_heading: Heading
    risk_lines: list[str]
    most_at_risk: str
    problems_heading: Heading
    market: str = ""  # the headline, without the portfolio that leads it
    warnings_heading: Heading = Heading("Warnings during trading")


def wording_of(briefing: Briefing, most_names: int = 8) -> Wording:
    """Return a briefing's headings and sentences. A list names at most `most_names` symbols."""
    shared, unshared = _by_scope(briefing.findings)
    own_heading = Heading("Findings", "too few instruments to tell market from fund")
    if unshared and unshared[0].sharing:
        own_heading = Heading("Moved alone", "few other funds moved the same way")
    largest = ", ".join(
        f"{outlook.symbol} {outlook.var_99:.1%}" for outlook in briefing.most_at_risk
    )
    return Wording(
        coverage=_coverage(briefing, most_names),
        market=_headline(briefing) if briefing.instruments or not briefing.portfolios else "",
        own=unshared,
        own_heading=own_heading,
        shared=shared,
        shared_heading=Heading("Moved with the market", "many other funds moved the same way"),
        shared_means=(
            f'"Shared with" counts your other {briefing.calendar} instruments that moved the same '
            "way, by at least a third as much for their volatility, or had the same finding."
        ),
        risk_heading=Heading(
            f"Risk for {briefing.effective_date}", f"most at risk: {_VALUE_AT_RISK}"
        ),
        risk_lines=_risk_lines(briefing, most_names),
        most_at_risk=f"Most at risk ({_VALUE_AT_RISK}): {largest}",
        problems_heading=Heading("Data problems"),
    )


def worded(briefing: Briefing) -> Briefing:
    """Fill in a briefing's title, headline and plain-text summary, and return the briefing."""
    simulated = " (simulated)" if briefing.simulated else ""
    briefing.title = f"{briefing.calendar} close of {briefing.date}{simulated}"
    briefing.title += " (follow-up)" if briefing.follow_up else ""
    words, portfolio_texts = wording_of(briefing), [line.text for line in briefing.portfolios]
    briefing.headline = " ".join(filter(None, [*portfolio_texts[:1], words.market]))
    paragraphs = [
        _shortened(portfolio_texts),
        [words.market, *words.coverage],
        *_sections(briefing, words),
    ]
    paragraphs += [[words.shared_means]] if words.shared else []
    briefing.summary = "\n\n".join("\n".join(lines) for lines in paragraphs if any(lines))
    return briefing


def _headline(briefing: Briefing) -> str:
    """Write what happened to the instruments at this close, in up to three sentences."""
    if not briefing.findings:
        if briefing.in_doubt:
            return f"The close is in doubt for {some_of(briefing.in_doubt, 4)}."
        if not briefing.judged and briefing.losses_only:
            return "No large loss was found, but no instrument's trading could be judged."
        if not briefing.judged:
            return "No instrument has been judged, so nothing is known of this close."
        if briefing.judged < briefing.instruments:
            return f"Nothing unusual in the {briefing.judged:,} of {briefing.instruments:,} judged."
        if briefing.warnings or any(line.kinds for line in briefing.portfolios):
            return "No single instrument had a large loss or an abnormal day."
        return "A quiet close: no large loss and no abnormal day."
    shared, unshared = _by_scope(briefing.findings)
    if not shared:
        compared = unshared[0].sharing is not None
        whose = "Not market-wide:" if compared else "Found:"
        return (
            f"{whose} {_tally(unshared)} ({some_of([finding.symbol for finding in unshared], 4)})."
        )
    falls = sum((finding.close_return or 0) < 0 for finding in shared)
    move = "fall" if 2 * falls > len(shared) else "move"
    headline = f"A market-wide {move}: {_tally(shared)}."
    if briefing.median_return is not None:
        way = "fell" if briefing.median_return < 0 else "rose"
        headline += f" The median instrument {way} {abs(briefing.median_return):.1%}."
    return headline + (f" Among funds that moved alone: {_tally(unshared)}." if unshared else "")


def _tally(findings: Sequence[Finding]) -> str:
    """Count a briefing's alerts in words, as in "2 large losses and 1 abnormal day".

    Each instrument counts once, under its most serious kind of alert.
    """
    leading = [finding.kinds[0] for finding in findings]
    *most, last = (
        counted(leading.count(kind), *nouns) for kind, nouns in _NOUNS.items() if kind in leading
    )
    return f"{', '.join(most)} and {last}" if most else last


def _by_scope(findings: Sequence[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Split the instruments with alerts into those that moved with the market, and the rest."""
    shared: list[Finding] = []
    rest: list[Finding] = []
    for finding in findings:
        (shared if finding.sharing and finding.sharing.scope == "shared" else rest).append(finding)
    return shared, rest


def _coverage(briefing: Briefing, most_names: int) -> list[str]:
    """Write a briefing's lines on how many instruments were evaluated, and which are still awaited.

    Further lines say if its forecasts are out of date, or if it replaces an earlier briefing. At
    most `most_names` symbols are named.
    """
    text = f"Judged {briefing.judged:,} of {counted(briefing.instruments, 'instrument')}."
    if briefing.losses_only:
        text += f" {briefing.losses_only:,} more got only the check for a large loss."
    if briefing.awaited:
        text += f" Still awaited: {some_of(briefing.awaited, most_names)}."
    lines = []
    if briefing.instruments or not briefing.portfolios:
        lines.append(text)
    if briefing.stale:
        lines.append(f"Its forecasts were for {briefing.effective_date}, which has closed.")
    if briefing.follow_up:
        lines.append("This follow-up replaces the earlier briefing of this close.")
    return lines


def _sections(briefing: Briefing, words: Wording) -> Iterator[list[str]]:
    """Yield the lines of each section of the message that is not empty: a heading, then bullets."""
    sections = {
        words.own_heading: [f"{finding.symbol}: {finding.summary}" for finding in words.own],
        words.shared_heading: [_shared_line(finding) for finding in words.shared],
        words.warnings_heading: [warning.text for warning in briefing.warnings],
        words.risk_heading: [*words.risk_lines, words.most_at_risk] if words.risk_lines else [],
        words.problems_heading: [
            f"{some_of(problem.symbols, 4)}: {problem.text}" for problem in briefing.data_problems
        ],
    }
    for heading, lines in sections.items():
        if lines:
            yield [f"{heading.title}:", *(f"- {line}" for line in _shortened(lines))]


def _shortened(lines: list[str]) -> list[str]:
    """Return the first six lines and, if there are more, a line such as "and 3 more"."""
    more = len(lines) - _LINES_PER_SECTION
    return lines[:_LINES_PER_SECTION] + ([f"and {more:,} more"] if more > 0 else [])


def _shared_line(finding: Finding) -> str:
    """Write the line on a fund that moved with the market: its move, and how many did too."""
    move = "" if finding.close_return is None else f" {finding.close_return:+.1%}"
    sharing = finding.sharing.text if finding.sharing else ""
    noun, _plural = _NOUNS[finding.kinds[0]]
    return f"{finding.symbol}{move}: {noun}, {sharing}"


def _risk_lines(briefing: Briefing, most_names: int) -> list[str]:
    """Write the lines on how many instruments are at each risk level, and whose rose or fell."""
    if not briefing.most_at_risk:
        return []
    levels = ", ".join(f"{count:,} {name}" for name, count in briefing.risk_levels.items() if count)
    lines = [f"Levels: {levels}"]
    for way, moved in (("Rose", briefing.risk_rose), ("Fell", briefing.risk_fell)):
        if names := [f"{outlook.symbol} to {outlook.risk_level}" for outlook in moved]:
            lines.append(f"{way}: {some_of(names, most_names)}")
    return lines
