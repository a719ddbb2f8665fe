"""Sends each briefing when its close is done, and follows it up if that was not all."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.briefings.assembling import Close
from app.briefings.model import Briefing
from app.briefings.tables import briefings_sent, briefings_told
from app.context import Context
from app.core.database import raise_if_outage, upsert
from app.core.errors import describe
from app.core.settings import WebhookTarget
from app.fetching.feeds import feed_errors
from app.jobs.lapses import LapseWatch
from app.markets.calendar import Calendar
from app.markets.instruments import Instrument, calendars_in_use
from app.notifications.outbox import enqueue_for
from app.notifications.routing import Audience
from app.portfolios.store import Portfolio
from app.status.closes import finished_close
from app.status.versions import close_versions

log = logging.getLogger(__name__)
_CLOSES_CAUGHT_UP = 5  # after downtime. Of earlier ones, only those with a loss or a split
_CLOSES_KEPT_IN_MIND = 40


def send_briefings(context: Context) -> bool:
    """Put the briefings and the news of lapses that are due in the outbox. Return if any were."""
    if not (targets := context.settings.webhooks):
        return False
    with context.database.read() as connection:
        names = calendars_in_use(connection)
    sent = False
    for name in names:
        try:
            for target in targets:
                if target.send != "alerts":
                    sent |= _Briefer(context, context.calendars.get(name), target).run()
                if target.takes("loss"):
                    sent |= LapseWatch(context, context.calendars.get(name), target).run()
        except Exception as error:  # one calendar must not silence the others
            raise_if_outage(error)
            log.warning("No briefing for %s: %s", name, describe(error))
    return sent


@dataclass
class _Briefer:
    context: Context
    calendar: Calendar
    target: WebhookTarget

    def run(self) -> bool:
        calendar, sent = self.calendar, False
        closed = calendar.last_closed(self.context.clock())
        with self.context.database.read() as connection:
            owed, outdated = self._owed(connection, closed), self._outdated(connection, closed)
        for told in outdated:
            if (index := calendar.index_of(told.date)) is not None:
                sent |= self._follow_up(index, told)
        for index in owed:
            if not (done := self._finished(index)):
                break
            is_recent = index > closed - _CLOSES_CAUGHT_UP
            sent |= self._brief(done, is_worth_sending=is_recent or bool(done.findings))
        return sent

    @property
    def _key(self) -> dict[str, str]:
        return {"target": self.target.name, "calendar": self.calendar.name}

    def _owed(self, connection: sa.Connection, closed: int) -> range:
        """The closes that the target has not had. A new one gets only the latest."""
        calendar = self.calendar
        last = connection.execute(briefings_sent.select().filter_by(**self._key)).first()
        if last is None:
            return range(closed, closed + 1)
        first = calendar.index_through(last.date) + 1
        if last.date == calendar.day(closed) and last.effective_date != calendar.day(closed + 1):
            first = closed  # a holiday was entered or removed: its forecasts are for another day
        return range(max(first, closed + 1 - _CLOSES_KEPT_IN_MIND), closed + 1)

    def _outdated(self, connection: sa.Connection, closed: int) -> Sequence[sa.Row[Any]]:
        """What it was told of the closes that have had a new verdict or signal since."""
        told = briefings_told.c
        since = self.calendar.day(max(closed - _CLOSES_KEPT_IN_MIND, 0))
        query = briefings_told.select().filter_by(**self._key).where(told.date >= since)
        rows = connection.execute(query.order_by(told.date)).all()
        versions = close_versions(connection, since, self.calendar.day(closed))
        return [row for row in rows if row.version != versions[row.date]]

    def _finished(self, index: int) -> "_Finished | None":
        day = self.calendar.day(index)
        with self.context.database.read() as connection:
            audience = Audience.of(connection, self.target)
            version = close_versions(connection, day, day)[day]

            def is_wanted(instrument: Instrument) -> bool:
                return audience.takes_instrument(instrument, day)

            def wants(portfolio: Portfolio) -> bool:
                return audience.takes_portfolio(portfolio.name)

            close = finished_close(connection, self.context, self.calendar, index, is_wanted, wants)
            if close is None:
                return None
            errors = feed_errors(connection, close.awaited)
        wanted = {one.id for one in close.members if is_wanted(one)}
        portfolios = list(filter(wants, close.portfolios.members))
        return _Finished(close, wanted, portfolios, errors, version)

    def _brief(self, done: "_Finished", *, is_worth_sending: bool) -> bool:
        """Of several replicas, only the first moves the mark, and it writes the event with it."""
        briefing, last = done.briefing(self.context.clock()), briefings_sent.c
        mark = {"date": briefing.date, "effective_date": briefing.effective_date}
        is_newer = sa.or_(
            last.date < briefing.date,
            sa.and_(last.date == briefing.date, last.effective_date != briefing.effective_date),
        )
        with self.context.database.write() as connection:
            move_mark = (
                upsert(connection, briefings_sent)
                .values(**self._key, **mark)
                .on_conflict_do_update(index_elements=list(self._key), set_=mark, where=is_newer)
            )
            if connection.execute(move_mark.returning(last.target)).first() is None:
                return False
            if not (is_sent := is_worth_sending and bool(done.wanted)):
                told: dict[str, Any] = {"version": done.version, "lacking": [], "findings": []}
            else:
                told = done.as_told()
                self._enqueue(connection, briefing)
            connection.execute(
                upsert(connection, briefings_told)
                .values(
                    **self._key, date=briefing.date, edition=int(is_sent), verdicts_seen=0, **told
                )
                .on_conflict_do_update(index_elements=[*self._key, "date"], set_=told)
            )
        return is_sent

    def _follow_up(self, index: int, told: sa.Row[Any]) -> bool:
        if not (done := self._finished(index)):
            return False
        is_due = self._needs_follow_up(done, told)
        values: dict[str, object] = {"version": done.version}
        if is_due:
            values = done.as_told() | {"edition": told.edition + 1}
        as_read = {**self._key, "date": told.date, "edition": told.edition}
        with self.context.database.write() as connection:
            update = briefings_told.update().filter_by(**as_read).values(values)
            if is_due := bool(connection.execute(update).rowcount) and is_due:
                now = self.context.clock()
                self._enqueue(connection, done.briefing(now, follow_up=told.edition > 0))
        return is_due

    def _needs_follow_up(self, done: "_Finished", told: sa.Row[Any]) -> bool:
        """What was lacking has come, or a finding has, or a loss or split was retracted."""
        was_lacking = done.wanted.intersection(told.lacking)
        arrived, absent = was_lacking - done.lacking, was_lacking & done.lacking
        if arrived and all(map(done.close.lacked_before, absent)):
            return True
        if any(map(done.close.has_finding, arrived)):
            return True
        believed = {(key, kind) for key, kind in told.findings if key in done.wanted}
        news = (done.findings - believed) | (believed - done.standing)
        is_only_word = not told.edition or not self.target.takes("loss")
        return any(key in was_lacking or is_only_word for key, _kind in news)

    def _enqueue(self, connection: sa.Connection, briefing: Briefing) -> None:
        data = briefing.model_dump(mode="json")
        enqueue_for(connection, self.target, "briefing", data, self.context.clock())


class _Finished:
    """A close that is done, as one target sees it. In its sets, a portfolio's id is negated."""

    def __init__(
        self,
        close: Close,
        instrument_ids: set[int],
        portfolios: list[Portfolio],
        errors: dict[int, str],
        version: str,
    ) -> None:
        self.close, self._portfolios, self._errors = close, portfolios, errors
        self.wanted = instrument_ids | {-one.id for one in portfolios}
        self.version = version
        self.lacking = {one.id for one in close.lacking} & instrument_ids
        self.lacking |= {-one.id for one in portfolios if close.portfolios.is_lacking(one)}
        alerts = [(row.instrument_id, row) for row in close.grave_alerts()]
        alerts += [(-key, row) for key, own in close.portfolios.alerts.items() for row in own]
        alerts = [(key, row) for key, row in alerts if key in self.wanted]
        self.standing = {(key, row.kind) for key, row in alerts}
        self.findings = {(key, row.kind) for key, row in alerts if not row.historical}

    def briefing(self, now: dt.datetime, *, follow_up: bool = False) -> Briefing:
        return self.close.briefing(
            now,
            self._errors,
            lambda one: one.id in self.wanted,
            follow_up=follow_up,
            portfolios=self._portfolios,
        )

    def as_told(self) -> dict[str, Any]:
        return {
            "version": self.version,
            "lacking": sorted(self.lacking),
            "findings": sorted(self.standing),
        }
