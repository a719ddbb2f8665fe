"""Reads the stored verdicts and alerts of one close, and says what is still missing."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from app.alerts.inbox import KINDS_BY_WEIGHT
from app.alerts.tables import alerts
from app.briefings.portfolios import PortfolioClose
from app.briefings.sharing import UNUSUAL_TRADING
from app.briefings.warnings import DayWarnings
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument
from app.prices.days import Doubt
from app.risk.forecast import RiskLevel
from app.scans.tables import verdicts
from app.scans.verdict import UNUSABLE, Stretch

Row = sa.Row[Any]
# What a briefing says for each reason why a day's return is uncertain.
DOUBT_SENTENCES: dict[Doubt | None, str] = {
    "no_close": "Its bars stop early, so its close is not known, and a loss could be hidden.",
    "hole": "Its return spans more than one day, so this day's own is not known.",
    "bad_tick": "Its last price is far from the rest of the day, and may be a bad tick.",
    "locked": "It stood at one price for most of the day, as when locked at its limit.",
}


class VerdictSummary(NamedTuple):
    """The columns of a verdict that a briefing needs."""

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


class StoredClose:
    """The stored verdicts, alerts and warnings of one trading day of a calendar.

    Everything is read when the object is made. `index` is the day's place in the calendar, and
    `members` are the calendar's instruments. `awaited` lists the members that should have a verdict
    for the day, and have none yet.
    """

    def __init__(
        self,
        connection: sa.Connection,
        calendar: Calendar,
        index: int,
        members: Sequence[Instrument],
    ) -> None:
        self.members = members
        self.calendar, self.index, self.day = calendar, index, calendar.day(index)
        self.verdicts = _verdicts_on(connection, self.day)
        self.previous_verdicts = _verdicts_on(connection, calendar.day(index - 1)) if index else {}
        self.alerts: dict[int, list[Row]] = defaultdict(list)
        rows: Sequence[Any] = connection.execute(_ALERTS, {"day": self.day}).all()
        for row in sorted(rows, key=lambda alert: KINDS_BY_WEIGHT.index(alert.kind)):
            self.alerts[row.instrument_id].append(row)
        self.stretches = _stretches_on(connection, self.day) if self._needs_stretches() else {}
        self.with_verdict = [fund for fund in members if fund.id in self.verdicts]
        self.portfolios = PortfolioClose(connection, calendar.name, self.day)
        self.warnings = DayWarnings(connection, calendar, self.day)
        next_close = calendar.close(index + 1)
        self.awaited = [
            fund
            for fund in members
            if fund.id not in self.verdicts
            and not fund.retired
            and (fund.created_at < next_close or (fund.first_day or dt.date.max) <= self.day)
        ]

    @property
    def lacking(self) -> list[Instrument]:
        """Return the instruments that have no verdict for the day yet, or have incomplete bars.

        Incomplete bars are missing, unusually few, or stop before the close, and the rest may yet
        come. Retired instruments are left out.
        """
        short_of_bars = [fund for fund in self.with_verdict if _lacks_bars(self.verdicts[fund.id])]
        return self.awaited + [fund for fund in short_of_bars if not fund.retired]

    def lacked_before(self, instrument_id: int) -> bool:
        """Return whether an instrument had no verdict, or incomplete bars, a trading day ago."""
        before = self.previous_verdicts.get(instrument_id)
        return before is None or _lacks_bars(before)

    def has_finding(self, instrument_id: int) -> bool:
        """Return whether an instrument has an alert on this day, other than `data` or `warning`."""
        return any(row.kind != "data" for row in self.alerts.get(instrument_id, ()))

    def has_verdict(self, instrument: Instrument) -> bool:
        return instrument.id in self.verdicts

    def shows_any_loss(self, instrument: Instrument) -> bool:
        """Return whether the day's prices are complete enough to tell if there was a large loss.

        It does not say that there was one. False means that there are no prices, or that the close
        is not known.
        """
        verdict = self.verdicts.get(instrument.id)
        if verdict is None or verdict.day_return is None:
            return False
        return verdict.doubt != "no_close" or verdict.close_return is not None

    def has_unusable_bars(self, instrument: Instrument) -> bool:
        """Return whether the instrument's bars of this day are missing, too few or all one price.

        A `data` alert reports these faults. A day that is normal for a thinly traded fund gives
        False.
        """
        verdict = self.verdicts.get(instrument.id)
        return (
            verdict is not None and verdict.reason_code in UNUSABLE and not verdict.thin_by_nature
        )

    def fault_of(self, instrument: Instrument) -> str | None:
        """Return a sentence on why an instrument's day was not evaluated or its return is unsure.

        Return None if there is no such reason, or no verdict.
        """
        verdict = self.verdicts.get(instrument.id)
        return (DOUBT_SENTENCES.get(verdict.doubt) or verdict.reason) if verdict else None

    def grave_alerts(self) -> list[Row]:
        """Return the instruments' `loss` and `split` alerts of this day.

        Retracted alerts are left out. These two kinds are the ones that a reader must be told of,
        both when they are raised and when they are retracted.
        """
        return [
            row for rows in self.alerts.values() for row in rows if row.kind in ("loss", "split")
        ]

    def _needs_stretches(self) -> bool:
        """Return whether the briefing needs the time of day when each instrument was most unusual.

        It does if some instrument's most serious alert is `downside`, `abnormal` or `short_event`.
        """
        return any(rows[0].kind in UNUSUAL_TRADING for rows in self.alerts.values())


def _lacks_bars(verdict: VerdictSummary) -> bool:
    """Return whether a day's bars are missing, unusually few, or stop before the close."""
    is_thin = verdict.reason_code == "too_thin" and not verdict.thin_by_nature
    return is_thin or verdict.reason_code == "missing" or verdict.doubt == "no_close"


def _verdicts_on(connection: sa.Connection, day: dt.date) -> dict[int, VerdictSummary]:
    """Read every instrument's current verdict of a day, by instrument id."""
    rows = connection.execute(_VERDICTS, {"day": day}).all()
    return {instrument_id: VerdictSummary(*columns) for instrument_id, *columns in rows}


def _stretches_on(connection: sa.Connection, day: dt.date) -> dict[int, Stretch]:
    """Read the time span of a day in which each instrument traded most unusually, by its id."""
    query = _VERDICTS.with_only_columns(verdicts.c.instrument_id, verdicts.c.explanation["stretch"])
    rows = connection.execute(query, {"day": day}).all()
    return {instrument_id: Stretch(**stretch) for instrument_id, stretch in rows if stretch}
