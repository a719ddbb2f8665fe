"""Puts a briefing together from the stored verdicts and alerts of one close."""

import datetime as dt
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple, get_args

import sqlalchemy as sa

from app.alerts.inbox import KINDS_BY_WEIGHT
from app.alerts.tables import alerts
from app.alerts.warnings import fund_outcome
from app.briefings.model import Briefing, DataProblem, Finding, Outlook, SettledWarning
from app.briefings.portfolios import PortfolioClose
from app.briefings.sharing import UNUSUAL_TRADING, DayMove, Market
from app.briefings.warnings import DayWarnings
from app.briefings.wording import worded
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.portfolios.store import Portfolio
from app.prices.days import Doubt
from app.risk.forecast import RiskLevel
from app.scans.tables import verdicts
from app.scans.verdict import UNUSABLE, Stretch

Row = sa.Row[Any]
_LEVELS: tuple[RiskLevel, ...] = get_args(RiskLevel)  # the calmest first
_MOST_AT_RISK = 5
_DOUBTS: dict[Doubt | None, str] = {
    "no_close": "Its bars stop early, so its close is not known, and a loss could be hidden.",
    "hole": "Its return spans more than one day, so this day's own is not known.",
    "bad_tick": "Its last price is far from the rest of the day, and may be a bad tick.",
    "locked": "It stood at one price for most of the day, as when locked at its limit.",
}


class VerdictSummary(NamedTuple):
    """What a briefing needs of a verdict."""

    status: str
    reason: str | None
    day_return: float | None
    close_return: float | None
    volatility: float | None
    risk_level: RiskLevel | None
    var_99: float | None
    exposure: float | None
    doubt: Doubt | None = None
    unapplied_actions: str | None = None
    reason_code: str | None = None
    thin_by_nature: bool = False
    loss_alert: bool = False
    suspected_split: bool = False


_VERDICTS = sa.select(
    verdicts.c.instrument_id, *(verdicts.c[name] for name in VerdictSummary._fields)
).where(verdicts.c.date == sa.bindparam("day"), verdicts.c.superseded_at.is_(None))
_ALERTS = sa.select(
    alerts.c.instrument_id, alerts.c.id, alerts.c.kind, alerts.c.summary, alerts.c.historical
).where(
    alerts.c.date == sa.bindparam("day"),
    alerts.c.state != "retracted",
    alerts.c.portfolio_id.is_(None),
    alerts.c.kind != "warning",
)


class Close:
    """One trading day of a calendar's instruments."""

    def __init__(
        self,
        connection: sa.Connection,
        calendar: Calendar,
        index: int,
        members: Sequence[Instrument],
    ) -> None:
        self.members = members
        self._calendar, self._index, self.day = calendar, index, calendar.day(index)
        self._verdicts = _verdicts_on(connection, self.day)
        self._before = _verdicts_on(connection, calendar.day(index - 1)) if index else {}
        self._alerts: dict[int, list[Row]] = defaultdict(list)
        rows: Sequence[Any] = connection.execute(_ALERTS, {"day": self.day}).all()
        for row in sorted(rows, key=lambda alert: KINDS_BY_WEIGHT.index(alert.kind)):
            self._alerts[row.instrument_id].append(row)
        self._stretches = _stretches_on(connection, self.day) if self._needs_stretches() else {}
        self._with_verdict = [one for one in members if one.id in self._verdicts]
        self.portfolios = PortfolioClose(connection, calendar.name, self.day)
        self._warnings = DayWarnings(connection, calendar, self.day)
        next_close = calendar.close(index + 1)
        self.awaited = [
            one
            for one in members
            if one.id not in self._verdicts
            and not one.retired
            and (one.created_at < next_close or (one.first_day or dt.date.max) <= self.day)
        ]

    @property
    def lacking(self) -> list[Instrument]:
        """Those that are awaited, or were judged without bars that may yet come."""
        short = [one for one in self._with_verdict if _lacks_bars(self._verdicts[one.id])]
        return self.awaited + [one for one in short if not one.retired]

    def lacked_before(self, instrument_id: int) -> bool:
        before = self._before.get(instrument_id)
        return before is None or _lacks_bars(before)

    def has_finding(self, instrument_id: int) -> bool:
        return any(row.kind != "data" for row in self._alerts.get(instrument_id, ()))

    def has_verdict(self, instrument: Instrument) -> bool:
        return instrument.id in self._verdicts

    def shows_any_loss(self, instrument: Instrument) -> bool:
        """Whether a large loss of the instrument on this day would have been seen."""
        verdict = self._verdicts.get(instrument.id)
        if verdict is None or verdict.day_return is None:
            return False
        return verdict.doubt != "no_close" or verdict.close_return is not None

    def has_unusable_bars(self, instrument: Instrument) -> bool:
        """Whether its day has too few bars to judge, which a `data` alert tells of."""
        verdict = self._verdicts.get(instrument.id)
        return (
            verdict is not None and verdict.reason_code in UNUSABLE and not verdict.thin_by_nature
        )

    def fault_of(self, instrument: Instrument) -> str | None:
        """Return what is wrong with the instrument's bars of this day, in a sentence."""
        verdict = self._verdicts.get(instrument.id)
        return (_DOUBTS.get(verdict.doubt) or verdict.reason) if verdict else None

    def grave_alerts(self) -> list[Row]:
        """Those that a reader must not miss, nor go on believing once they are retracted."""
        return [
            row for own in self._alerts.values() for row in own if row.kind in ("loss", "split")
        ]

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
        present = [one for one in self._with_verdict if is_wanted(one)]
        awaited = [one for one in self.awaited if is_wanted(one)]
        own = [self._verdicts[one.id] for one in present]
        returns = [row.close_return for row in own if row.close_return is not None]
        outlooks = sorted(self._outlooks(present), key=lambda one: (-one.var_99, one.symbol))
        levels = Counter(one.risk_level for one in outlooks)
        briefing = Briefing(
            calendar=self._calendar.name,
            date=self.day,
            effective_date=self._calendar.day(self._index + 1),
            stale=now >= self._calendar.close(self._index + 1),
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
            in_doubt=[one.symbol for one in present if self._verdicts[one.id].doubt in _DOUBTS],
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
            self._warnings.line(-portfolio.id, portfolio.name, self.portfolios.outcome(portfolio))
            for portfolio in portfolios
            if -portfolio.id in self._warnings
        ]
        warned = [(f, self._verdicts.get(f.id)) for f in funds if f.id in self._warnings]
        for fund, verdict in sorted(warned, key=lambda pair: bool(pair[1] and pair[1].loss_alert)):
            outcome = fund_outcome(verdict) if verdict else None
            lines.append(self._warnings.line(fund.id, fund.symbol, outcome))
        return lines

    def _needs_stretches(self) -> bool:
        return any(own[0].kind in UNUSUAL_TRADING for own in self._alerts.values())

    def _findings(self, is_wanted: Callable[[Instrument], bool]) -> list[Finding]:
        priced = [
            one for one in self._with_verdict if self._verdicts[one.id].day_return is not None
        ]
        moves = [self._move(one) for one in priced]
        market, findings = Market(moves), []
        for position, instrument in enumerate(priced):
            found = [row for row in self._alerts.get(instrument.id, ()) if row.kind != "data"]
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
                    close_return=self._verdicts[instrument.id].close_return,
                    surprise=moves[position].from_close,
                    sharing=market.sharing(position, found[0].kind),
                )
                findings.append(finding)
        return findings

    def _move(self, instrument: Instrument) -> DayMove:
        today, before = self._verdicts[instrument.id], self._before.get(instrument.id)
        forecast = before.volatility if before else None
        from_close, from_open = (
            math.log1p(change) / forecast
            if forecast and change is not None and change > -1
            else None
            for change in (today.close_return, today.day_return)
        )
        kinds = [row.kind for row in self._alerts.get(instrument.id, ())]
        return DayMove(from_close, from_open, kinds, self._stretches.get(instrument.id))

    def _outlooks(self, present: Sequence[Instrument]) -> list[Outlook]:
        return [
            Outlook(
                symbol=one.symbol,
                risk_level=today.risk_level,
                previous_level=before.risk_level if (before := self._before.get(one.id)) else None,
                var_99=today.var_99,
                exposure=today.exposure,
            )
            for one in present
            if (today := self._verdicts[one.id]).risk_level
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
            verdict, own = self._verdicts[instrument.id], self._alerts.get(instrument.id, ())
            problems = [verdict.reason, verdict.unapplied_actions, _DOUBTS.get(verdict.doubt)]
            told = [row.summary for row in own if row.kind == "data"]
            for problem in list(filter(None, problems)) or told:
                symbols[problem].append(instrument.symbol)
        return [DataProblem(symbols=names, text=text) for text, names in symbols.items()]


def _lacks_bars(verdict: VerdictSummary) -> bool:
    is_thin = verdict.reason_code == "too_thin" and not verdict.thin_by_nature
    return is_thin or verdict.reason_code == "missing" or verdict.doubt == "no_close"


def _without_provider(last_day: dt.date | None) -> str:
    held = f"the bars end on {last_day}" if last_day else "there are no bars"
    remedy = "Import newer bars, or run `rangewatch set SYMBOL --provider NAME`."
    return f"No provider is set, and {held}. {remedy}"


def _verdicts_on(connection: sa.Connection, day: dt.date) -> dict[int, VerdictSummary]:
    rows = connection.execute(_VERDICTS, {"day": day}).all()
    return {instrument_id: VerdictSummary(*columns) for instrument_id, *columns in rows}


def _stretches_on(connection: sa.Connection, day: dt.date) -> dict[int, Stretch]:
    """The part of the day in which each instrument stood out most."""
    query = _VERDICTS.with_only_columns(verdicts.c.instrument_id, verdicts.c.explanation["stretch"])
    rows = connection.execute(query, {"day": day}).all()
    return {instrument_id: Stretch(**stretch) for instrument_id, stretch in rows if stretch}


def _levels_up(outlook: Outlook) -> int:
    before = outlook.previous_level or outlook.risk_level
    return _LEVELS.index(outlook.risk_level) - _LEVELS.index(before)


def _own_and_largest_first(finding: Finding) -> tuple[bool, int, float, str]:
    is_shared = finding.sharing is not None and finding.sharing.scope == "shared"
    weight = KINDS_BY_WEIGHT.index(finding.kinds[0])
    return is_shared, weight, -abs(finding.surprise or 0), finding.symbol
