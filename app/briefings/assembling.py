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
    """The stored results of one trading day of a calendar, from which briefings are made."""

    def briefing(
        self,
        now: dt.datetime,
        errors: Mapping[int, str],
        is_wanted: Callable[[Instrument], bool] = lambda _: True,
        *,
        follow_up: bool = False,
        portfolios: Sequence[Portfolio] = (),
    ) -> Briefing:
        """On the wanted instruments. All of them count as the market."""
        present = [one for one in self.with_verdict if is_wanted(one)]
        awaited = [one for one in self.awaited if is_wanted(one)]
        own = [self.verdicts[one.id] for one in present]
        returns = [row.close_return for row in own if row.close_return is not None]
        outlooks = sorted(self._outlooks(present), key=lambda one: (-one.var_99, one.symbol))
        levels = Counter(one.risk_level for one in outlooks)
        briefing = Briefing(
            calendar=self.calendar.name,
            date=self.day,
            effective_date=self.calendar.day(self.index + 1),
            stale=now >= self.calendar.close(self.index + 1),
            simulated=any(one.provider == "simulated" for one in present + awaited),
            instruments=len(present) + len(awaited),
            judged=sum(row.status != "not_evaluated" for row in own),
            losses_only=sum(
                row.status == "not_evaluated" and row.close_return is not None for row in own
            ),
            awaited=[one.symbol for one in awaited],
            complete=not any(map(is_wanted, self.lacking))
            and all(map(self.portfolios.has_signal, portfolios)),
            follow_up=follow_up,
            median_return=median(returns) if returns else None,
            findings=sorted(self._findings(is_wanted), key=_own_and_largest_first),
            risk_levels={level: levels[level] for level in reversed(_LEVELS)},
            risk_rose=[one for one in outlooks if _levels_up(one) > 0],
            risk_fell=[one for one in outlooks if _levels_up(one) < 0],
            most_at_risk=outlooks[:_MOST_AT_RISK],
            in_doubt=[
                one.symbol for one in present if self.verdicts[one.id].doubt in DOUBT_SENTENCES
            ],
            data_problems=self._data_problems(present, awaited, errors),
            portfolios=self.portfolios.lines(list(portfolios), now),
            warnings=self._settled_warnings(present + awaited, portfolios),
        )
        return worded(briefing)

    def _settled_warnings(
        self, funds: Sequence[Instrument], portfolios: Sequence[Portfolio]
    ) -> list[SettledWarning]:
        """Portfolios come first, and then the funds whose outcome no loss alert tells."""
        lines = [
            self.warnings.line(-portfolio.id, portfolio.name, self.portfolios.outcome(portfolio))
            for portfolio in portfolios
            if -portfolio.id in self.warnings
        ]
        warned = [(f, self.verdicts.get(f.id)) for f in funds if f.id in self.warnings]
        for fund, verdict in sorted(warned, key=lambda pair: bool(pair[1] and pair[1].loss_alert)):
            outcome = fund_outcome(verdict) if verdict else None
            lines.append(self.warnings.line(fund.id, fund.symbol, outcome))
        return lines

    def _findings(self, is_wanted: Callable[[Instrument], bool]) -> list[Finding]:
        priced = [one for one in self.with_verdict if self.verdicts[one.id].day_return is not None]
        moves = [self._move(one) for one in priced]
        market, findings = Market(moves), []
        for position, instrument in enumerate(priced):
            found = [row for row in self.alerts.get(instrument.id, ()) if row.kind != "data"]
            if found and is_wanted(instrument):
                finding = Finding(
                    symbol=instrument.symbol,
                    name=instrument.name,
                    simulated=instrument.provider == "simulated",
                    kinds=[row.kind for row in found],
                    alert_ids=[row.id for row in found],
                    summary=" ".join(
                        row.summary for row in found if row is found[0] or row.kind == "split"
                    ),
                    close_return=self.verdicts[instrument.id].close_return,
                    surprise=moves[position].from_close,
                    sharing=market.sharing(position, found[0].kind),
                )
                findings.append(finding)
        return findings

    def _move(self, instrument: Instrument) -> DayMove:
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
        return [
            Outlook(
                symbol=one.symbol,
                risk_level=today.risk_level,
                previous_level=before.risk_level
                if (before := self.previous_verdicts.get(one.id))
                else None,
                var_99=today.var_99,
                exposure=today.exposure,
            )
            for one in present
            if (today := self.verdicts[one.id]).risk_level
        ]

    def _data_problems(
        self,
        present: Sequence[Instrument],
        awaited: Sequence[Instrument],
        errors: Mapping[int, str],
    ) -> list[DataProblem]:
        """Instruments with the same problem share an entry, so that an outage is one."""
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
    held = f"the bars end on {last_day}" if last_day else "there are no bars"
    remedy = "Import newer bars, or run `rangewatch set SYMBOL --provider NAME`."
    return f"No provider is set, and {held}. {remedy}"


def _levels_up(outlook: Outlook) -> int:
    before = outlook.previous_level or outlook.risk_level
    return _LEVELS.index(outlook.risk_level) - _LEVELS.index(before)


def _own_and_largest_first(finding: Finding) -> tuple[bool, int, float, str]:
    is_shared = finding.sharing is not None and finding.sharing.scope == "shared"
    weight = KINDS_BY_WEIGHT.index(finding.kinds[0])
    return is_shared, weight, -abs(finding.surprise or 0), finding.symbol
