"""Sends each notification target a briefing, which is the summary of a market's close.

A briefing goes out once the close's results are in, and a follow-up if more news comes later.
"""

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
from app.portfolios.tables import portfolios as portfolio_table
from app.status.closes import finished_close
from app.status.versions import close_versions

log = logging.getLogger(__name__)
_CLOSES_CAUGHT_UP = 5  # briefed after downtime. Earlier closes are briefed only with a finding
_CLOSES_TRACKED = 40


def send_briefings(context: Context) -> bool:
    """Queue each notification target's due briefings, which are summaries of a market's close.

    Also queue a notice when a fund or portfolio could not be checked for a loss at a close, and
    when it can be again. Return whether anything was queued.
    """
    if not (targets := context.settings.webhooks):
        return False
    with context.database.read() as connection:
        watched = calendars_in_use(connection)
        # A portfolio's targets hear of its lapse even if every fund on its calendar is retired.
        with_portfolios = connection.execute(
            sa.select(portfolio_table.c.calendar).distinct()
        ).scalars()
        names = sorted({*watched, *with_portfolios})
    sent = False
    for name in names:
        try:
            for target in targets:
                if target.send != "alerts" and name in watched:
                    sent |= _Briefer(context, context.calendars.get(name), target).run()
                if target.takes("loss"):
                    sent |= LapseWatch(context, context.calendars.get(name), target).run()
        except Exception as error:  # one calendar must not silence the others
            raise_if_outage(error)
            log.warning("No briefing for %s: %s", name, describe(error))
    return sent


@dataclass
class _Briefer:
    """The sender of one market's closing summaries (briefings) to one notification target."""

    context: Context
    calendar: Calendar
    target: WebhookTarget

    def run(self) -> bool:
        """Queue the target's due briefings and follow-ups, and return whether there were any."""
        calendar, sent = self.calendar, False
        closed = calendar.last_closed(self.context.clock())
        with self.context.database.read() as connection:
            owed, outdated = self._owed(connection, closed), self._outdated(connection, closed)
        for record in outdated:
            if (index := calendar.index_of(record.date)) is not None:
                sent |= self._follow_up(index, record)
        for index in owed:
            if not (finished := self._finished_close(index)):
                break
            is_recent = index > closed - _CLOSES_CAUGHT_UP
            sent |= self._brief(finished, is_worth_sending=is_recent or bool(finished.findings))
        return sent

    @property
    def _key(self) -> dict[str, str]:
        return {"target": self.target.name, "calendar": self.calendar.name}

    def _owed(self, connection: sa.Connection, closed: int) -> range:
        """Return the calendar indexes of the closes that the target has had no briefing for.

        `closed` is the index of the latest close. At most the last 40 are returned, and only the
        latest for a new target.
        """
        calendar = self.calendar
        last = connection.execute(briefings_sent.select().filter_by(**self._key)).first()
        if last is None:
            return range(closed, closed + 1)
        first = calendar.index_through(last.date) + 1
        if last.date == calendar.day(closed) and last.effective_date != calendar.day(closed + 1):
            first = closed  # a holiday was entered or removed: its forecasts are for another day
        return range(max(first, closed + 1 - _CLOSES_TRACKED), closed + 1)

    def _outdated(self, connection: sa.Connection, closed: int) -> Sequence[sa.Row[Any]]:
        """Return the records of the target's recent briefings whose close now has newer results.

        The records are rows of `briefings_told`. `closed` is the latest close's calendar index.
        """
        columns = briefings_told.c
        since = self.calendar.day(max(closed - _CLOSES_TRACKED, 0))
        query = briefings_told.select().filter_by(**self._key).where(columns.date >= since)
        rows = connection.execute(query.order_by(columns.date)).all()
        versions = close_versions(connection, since, self.calendar.day(closed))
        return [row for row in rows if row.version != versions[row.date]]

    def _finished_close(self, index: int) -> "_FinishedClose | None":
        """Return the results of the close at a calendar index, for the target's subscriptions.

        Return None while any fund or portfolio that it subscribes to still awaits bars or a scan.
        """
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
        wanted = {instrument.id for instrument in close.members if is_wanted(instrument)}
        portfolios = list(filter(wants, close.portfolios.members))
        return _FinishedClose(close, wanted, portfolios, errors, version)

    def _brief(self, finished: "_FinishedClose", *, is_worth_sending: bool) -> bool:
        """Queue the target's first briefing on the `finished` close, and return whether it did.

        The close is recorded as briefed either way, so that it is not considered again. Nothing is
        queued unless `is_worth_sending`, and the target subscribes to something in the close. Of
        several replicas, only the first advances the target's row in `briefings_sent`, and that
        replica queues the briefing in the same transaction.
        """
        briefing, last = finished.briefing(self.context.clock()), briefings_sent.c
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
            if not (is_sent := is_worth_sending and bool(finished.wanted)):
                record: dict[str, Any] = {
                    "version": finished.version,
                    "lacking": [],
                    "findings": [],
                }
            else:
                record = finished.as_record()
                self._enqueue(connection, briefing)
            connection.execute(
                upsert(connection, briefings_told)
                .values(
                    **self._key, date=briefing.date, edition=int(is_sent), verdicts_seen=0, **record
                )
                .on_conflict_do_update(index_elements=[*self._key, "date"], set_=record)
            )
        return is_sent

    def _follow_up(self, index: int, record: sa.Row[Any]) -> bool:
        """Queue an update to a close's briefing if enough has changed, and return whether it did.

        `index` is the close's calendar index. `record` is the row of `briefings_told` that says
        what the target last got for that close.
        """
        if not (finished := self._finished_close(index)):
            return False
        is_due = self._needs_follow_up(finished, record)
        values: dict[str, object] = {"version": finished.version}
        if is_due:
            values = finished.as_record() | {"edition": record.edition + 1}
        as_read = {**self._key, "date": record.date, "edition": record.edition}
        with self.context.database.write() as connection:
            update = briefings_told.update().filter_by(**as_read).values(values)
            if is_due := bool(connection.execute(update).rowcount) and is_due:
                now = self.context.clock()
                self._enqueue(connection, finished.briefing(now, follow_up=record.edition > 0))
        return is_due

    def _needs_follow_up(self, finished: "_FinishedClose", record: sa.Row[Any]) -> bool:
        """Return whether a close has changed enough since its briefing to send a follow-up.

        `record` says what the target last got. Any of these is enough:
        - Missing results have come, and all that are still missing were missing the day before too.
        - A result that was missing has come with an alert.
        - A loss, split or portfolio alert is new or retracted. This does not count if the target
          has had the briefing and also gets loss alerts one by one.
        """
        was_lacking = finished.wanted.intersection(record.lacking)
        arrived, absent = was_lacking - finished.lacking, was_lacking & finished.lacking
        if arrived and all(map(finished.close.lacked_before, absent)):
            return True
        if any(map(finished.close.has_finding, arrived)):
            return True
        reported = {(key, kind) for key, kind in record.findings if key in finished.wanted}
        news = (finished.findings - reported) | (reported - finished.standing)
        relies_on_briefings = not record.edition or not self.target.takes("loss")
        return any(key in was_lacking or relies_on_briefings for key, _kind in news)

    def _enqueue(self, connection: sa.Connection, briefing: Briefing) -> None:
        data = briefing.model_dump(mode="json")
        enqueue_for(connection, self.target, "briefing", data, self.context.clock())


class _FinishedClose:
    """The results of one close, for the instruments and portfolios that a target subscribes to.

    `wanted` has their ids, negated for a portfolio, and `lacking` the ids without a result.
    `standing` has an (id, kind) pair for each loss, split or portfolio alert. `findings` is the
    same without the historical alerts, which were raised too late to be news.
    """

    def __init__(
        self,
        close: Close,
        instrument_ids: set[int],
        portfolios: list[Portfolio],
        errors: dict[int, str],
        version: str,
    ) -> None:
        self.close, self._portfolios, self._errors = close, portfolios, errors
        self.wanted = instrument_ids | {-portfolio.id for portfolio in portfolios}
        self.version = version
        self.lacking = {fund.id for fund in close.lacking} & instrument_ids
        self.lacking |= {
            -portfolio.id for portfolio in portfolios if close.portfolios.is_lacking(portfolio)
        }
        alerts = [(row.instrument_id, row) for row in close.grave_alerts()]
        alerts += [(-key, row) for key, rows in close.portfolios.alerts.items() for row in rows]
        alerts = [(key, row) for key, row in alerts if key in self.wanted]
        self.standing = {(key, row.kind) for key, row in alerts}
        self.findings = {(key, row.kind) for key, row in alerts if not row.historical}

    def briefing(self, now: dt.datetime, *, follow_up: bool = False) -> Briefing:
        return self.close.briefing(
            now,
            self._errors,
            lambda instrument: instrument.id in self.wanted,
            follow_up=follow_up,
            portfolios=self._portfolios,
        )

    def as_record(self) -> dict[str, Any]:
        """Return what to store of this close's briefing: its version, missing results and alerts.

        The keys are columns of `briefings_told`.
        """
        return {
            "version": self.version,
            "lacking": sorted(self.lacking),
            "findings": sorted(self.standing),
        }
