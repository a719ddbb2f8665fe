"""Puts a briefing together from the stored verdicts and alerts of one close."""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import get_args

from app.alerts.inbox import KINDS_BY_WEIGHT
from app.alerts.warnings import fund_outcome
from app.briefings.model import Briefing, DataProblem, Finding, Outlook, SettledWarning
from app.briefings.reading import DOUBT_SENTENCES, Row, StoredClose, VerdictSummary
from app.briefings.sharing import DayMove, Market
from app.briefings.wording import worded
from app.markets.instruments import Instrument
from app.portfolios.store import Portfolio
from app.risk.forecast import RiskLevel

_LEVELS: tuple[RiskLevel, ...] = get_args(RiskLevel)  # the calmest first
_MOST_AT_RISK = 5


class Close(StoredClose):
    """The builder of the briefings for one exchange calendar and trading day.

    It reads that day's verdicts, alerts and warnings once, and can then build a briefing for any
    selection of instruments.
    """

    def briefing(
        self,
        now: dt.datetime,
        errors: Mapping[int, str],
        is_wanted: Callable[[Instrument], bool] = lambda _: True,
        *,
        follow_up: bool = False,
        portfolios: Sequence[Portfolio] = (),
    ) -> Briefing:
        """Build the briefing of this close for the wanted instruments and the given portfolios.

        Unwanted instruments still count in deciding whether a move was market-wide. `errors` has
        the last error in fetching bars, by instrument id. `follow_up` marks the briefing as
        replacing an earlier one of the same close.
        """
        present = [fund for fund in self.with_verdict if is_wanted(fund)]
        awaited = [fund for fund in self.awaited if is_wanted(fund)]
        present_verdicts = [self.verdicts[fund.id] for fund in present]
        returns = [row.close_return for row in present_verdicts if row.close_return is not None]
        outlooks = sorted(self._outlooks(present), key=_most_at_risk_first)
        levels = Counter(outlook.risk_level for outlook in outlooks)
        briefing = Briefing(
            calendar=self.calendar.name,
            date=self.day,
            effective_date=self.calendar.day(self.index + 1),
            stale=now >= self.calendar.close(self.index + 1),
            simulated=any(fund.provider == "simulated" for fund in present + awaited),
            instruments=len(present) + len(awaited),
            judged=sum(row.status != "not_evaluated" for row in present_verdicts),
            losses_only=sum(
                row.status == "not_evaluated" and row.close_return is not None
                for row in present_verdicts
            ),
            awaited=[fund.symbol for fund in awaited],
            complete=not any(map(is_wanted, self.lacking))
            and all(map(self.portfolios.has_signal, portfolios)),
            follow_up=follow_up,
            median_return=median(returns) if returns else None,
            findings=sorted(self._findings(is_wanted), key=_own_and_largest_first),
            risk_levels={level: levels[level] for level in reversed(_LEVELS)},
            risk_rose=[outlook for outlook in outlooks if _levels_up(outlook) > 0],
            risk_fell=[outlook for outlook in outlooks if _levels_up(outlook) < 0],
            most_at_risk=outlooks[:_MOST_AT_RISK],
            in_doubt=[
                fund.symbol for fund in present if self.verdicts[fund.id].doubt in DOUBT_SENTENCES
            ],
            data_problems=self._data_problems(present, awaited, errors),
            portfolios=self.portfolios.lines(list(portfolios), now),
            warnings=self._settled_warnings(present + awaited, portfolios),
        )
        return worded(briefing)

    def _settled_warnings(
        self, funds: Sequence[Instrument], portfolios: Sequence[Portfolio]
    ) -> list[SettledWarning]:
        """Return a line on how the day ended for each fund or portfolio that had a warning.

        Portfolios come first, then the funds without a loss alert, then the funds with one.
        """
        lines = [
            self.warnings.line(-portfolio.id, portfolio.name, self.portfolios.outcome(portfolio))
            for portfolio in portfolios
            if -portfolio.id in self.warnings
        ]
        warned = [(fund, self.verdicts.get(fund.id)) for fund in funds if fund.id in self.warnings]
        for fund, verdict in sorted(warned, key=lambda pair: bool(pair[1] and pair[1].loss_alert)):
            outcome = fund_outcome(verdict) if verdict else None
            lines.append(self.warnings.line(fund.id, fund.symbol, outcome))
        return lines

    def _findings(self, is_wanted: Callable[[Instrument], bool]) -> list[Finding]:
        """Return a summary of the day's alerts for each wanted instrument that has any.

        `data` alerts, warnings and instruments without prices are left out. Each summary says
        whether other instruments moved alike.
        """
        priced = [
            fund for fund in self.with_verdict if self.verdicts[fund.id].day_return is not None
        ]
        moves = [self._move(fund) for fund in priced]
        market, findings = Market(moves), []
        for position, instrument in enumerate(priced):
            alert_rows = [row for row in self.alerts.get(instrument.id, ()) if row.kind != "data"]
            if alert_rows and is_wanted(instrument):
                finding = Finding(
                    symbol=instrument.symbol,
                    name=instrument.name,
                    simulated=instrument.provider == "simulated",
                    kinds=[row.kind for row in alert_rows],
                    alert_ids=[row.id for row in alert_rows],
                    summary=" ".join(
                        row.summary
                        for row in alert_rows
                        if row is alert_rows[0] or row.kind == "split"
                    ),
                    close_return=self.verdicts[instrument.id].close_return,
                    surprise=moves[position].from_close,
                    sharing=market.sharing(position, alert_rows[0].kind),
                )
                findings.append(finding)
        return findings

    def _move(self, instrument: Instrument) -> DayMove:
        """Return how far an instrument moved on this day, for comparing it with other instruments.

        The result has its log returns from the previous close and from the open, each divided by
        the previous day's volatility forecast, or None if unknown. It also has the kinds of its
        alerts, and the part of the day that stood out most.
        """
        today, before = self.verdicts[instrument.id], self.previous_verdicts.get(instrument.id)
        forecast = before.volatility if before else None
        from_close, from_open = (
            math.log1p(change) / forecast
            if forecast and change is not None and change > -1
            else None
            for change in (today.close_return, today.day_return)
        )
        kinds = [row.kind for row in self.alerts.get(instrument.id, ())]
        return DayMove(from_close, from_open, kinds, self.stretches.get(instrument.id))

    def _outlooks(self, present: Sequence[Instrument]) -> list[Outlook]:
        """Return the next day's risk for each of these instruments that has a risk forecast."""
        return [
            Outlook(
                symbol=fund.symbol,
                risk_level=today.risk_level,
                previous_level=before.risk_level
                if (before := self.previous_verdicts.get(fund.id))
                else None,
                var_99=today.var_99,
                exposure=today.exposure,
            )
            for fund in present
            if (today := self.verdicts[fund.id]).risk_level
        ]

    def _data_problems(
        self,
        present: Sequence[Instrument],
        awaited: Sequence[Instrument],
        errors: Mapping[int, str],
    ) -> list[DataProblem]:
        """Return the day's data problems, each with the symbols that have it.

        `present` instruments have a verdict for the day, and `awaited` ones have none yet. `errors`
        has the last error in fetching bars, by instrument id. Instruments with the same problem
        share an entry, so that an outage is reported once.
        """
        symbols = defaultdict(list)
        for instrument in awaited:
            if error := instrument.scan_error or errors.get(instrument.id):
                symbols[error].append(instrument.symbol)
            elif instrument.provider == "none" and (instrument.last_day or dt.date.min) < self.day:
                symbols[_without_provider(instrument.last_day)].append(instrument.symbol)
        for instrument in present:
            verdict, alert_rows = self.verdicts[instrument.id], self.alerts.get(instrument.id, ())
            for problem in _problems_of(verdict, alert_rows):
                symbols[problem].append(instrument.symbol)
        return [DataProblem(symbols=names, text=text) for text, names in symbols.items()]


def _problems_of(verdict: VerdictSummary, alert_rows: Sequence[Row]) -> list[str]:
    """Return the data problems that a verdict names, or else those of the day's `data` alerts."""
    sentences = [verdict.reason, verdict.unapplied_actions, DOUBT_SENTENCES.get(verdict.doubt)]
    if problems := [sentence for sentence in sentences if sentence]:
        return problems
    return [row.summary for row in alert_rows if row.kind == "data"]


def _without_provider(last_day: dt.date | None) -> str:
    """Write the data problem of an instrument that has no provider to fetch newer bars from."""
    bars_held = f"the bars end on {last_day}" if last_day else "there are no bars"
    remedy = "Import newer bars, or run `rangewatch set SYMBOL --provider NAME`."
    return f"No provider is set, and {bars_held}. {remedy}"


def _most_at_risk_first(outlook: Outlook) -> tuple[float, str]:
    """Return the key that sorts outlooks by their 99% value at risk, the largest first."""
    return -outlook.var_99, outlook.symbol


def _levels_up(outlook: Outlook) -> int:
    """Return by how many steps a risk level rose since the day before. A fall is negative."""
    before = outlook.previous_level or outlook.risk_level
    return _LEVELS.index(outlook.risk_level) - _LEVELS.index(before)


def _own_and_largest_first(finding: Finding) -> tuple[bool, int, float, str]:
    """Return the key that orders the instruments with alerts in a briefing.

    Those that moved alone come before those that moved with the market. Next comes the most serious
    kind of alert, and then the largest move in units of forecast volatility.
    """
    is_shared = finding.sharing is not None and finding.sharing.scope == "shared"
    weight = KINDS_BY_WEIGHT.index(finding.kinds[0])
    return is_shared, weight, -abs(finding.surprise or 0), finding.symbol
