"""Tells notification targets when a fund or portfolio could not be checked for a loss at a close.

Such a spell, as when prices are missing, is called a lapse, and its end is reported too. The check
looks at which results a close lacks, and not at known faults, so that it catches every cause.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.alerts.outages import outages_told_to
from app.briefings.assembling import Close
from app.context import Context
from app.core.database import upsert
from app.core.settings import WebhookTarget
from app.core.text import some_of
from app.jobs.tables import lapses
from app.markets.calendar import Calendar
from app.markets.instruments import instruments_on
from app.notifications.outbox import enqueue_for
from app.notifications.routing import Audience
from app.status.closes import finished_close
from app.status.unseen import Unseen, unpriced_instruments, unseen_portfolio, untried_instruments
from app.status.versions import close_versions

# A close that is still not done this long after we first found it overdue is checked as it stands.
_OVERDUE_AFTER, _LONGEST_WAIT = dt.timedelta(hours=3), dt.timedelta(hours=2)
_CAUSES_SHOWN = 4
_CLOSES_CAUGHT_UP = 5  # after downtime


@dataclass
class LapseWatch:
    """The check that tells one target which of a market's funds and portfolios go unmonitored.

    It sends a notice when one could not be checked for a loss at a close, as when its prices are
    missing, and another when it can be again.
    """

    context: Context
    calendar: Calendar
    target: WebhookTarget

    def run(self) -> bool:
        """Tell the target what could not be checked for a loss at the last close, or can be again.

        Up to five earlier closes that were missed are covered too. Return whether a message was
        queued.
        """
        last = self.calendar.last_closed(self.context.clock())
        with self.context.database.read() as connection:
            stored = self._stored(connection)
        first = last
        if stored and stored.checked:
            checked = self.calendar.index_through(dt.date.fromisoformat(stored.checked[:10]))
            first = min(max(checked + 1, last - _CLOSES_CAUGHT_UP), last)
        notified = [self._check(index, index == last) for index in range(first, last + 1)]
        return any(notified)

    def _stored(self, connection: sa.Connection) -> sa.Row[Any] | None:
        """Return this target's and calendar's row in `lapses`, or None before the first check.

        The row has the close last checked, and the ids that the target knows to be unmonitored.
        """
        return connection.execute(lapses.select().filter_by(**self._key)).first()

    def _check(self, index: int, is_last: bool) -> bool:
        """Tell the target what could not be checked for a loss at one close, or can be again.

        Return whether a message was queued. `index` is the close's calendar index, and `is_last`
        says that it is the latest. A close is skipped if its results are still to come or have not
        changed since its last check, or if a later close has been checked.
        """
        day = self.calendar.day(index)
        with self.context.database.read() as connection:
            stored = self._stored(connection)
            version = f"{day} {close_versions(connection, day, day)[day]}"
            if stored and (stored.checked == version or stored.checked[:10] > str(day)):
                return False
            audience = Audience.of(connection, self.target)
            close = self._settled_close(connection, index, audience, stored)
            if close:
                watched, unseen = self._find_unseen(connection, close, audience, stored)
                outages = outages_told_to(connection, self.target.name) if unseen else set()
                if untried := untried_instruments(connection, close):
                    version += f"{len(untried)} untried"  # so that we look again
        if stored and stored.checked == version:
            return False
        if close is None:
            if is_last:
                self._note_if_overdue(index, stored)
            return False
        return self._store_and_notify(
            stored, version, watched, unseen, set(filter(audience.takes_vendor, outages))
        )

    @property
    def _key(self) -> dict[str, str]:
        return {"target": self.target.name, "calendar": self.calendar.name}

    def _settled_close(
        self, connection: sa.Connection, index: int, audience: Audience, stored: sa.Row[Any] | None
    ) -> Close | None:
        """Return the results of the close at a calendar index, or None while more are expected.

        Two hours after the close was first found overdue, its results are returned as they stand.
        """
        calendar, day = self.calendar, self.calendar.day(index)
        close = finished_close(
            connection,
            self.context,
            calendar,
            index,
            lambda fund: audience.takes_instrument(fund, day),
            lambda portfolio: audience.takes_portfolio(portfolio.name),
        )
        overdue_since = self._overdue_since(index, stored)
        if not close and overdue_since and self.context.clock() > overdue_since + _LONGEST_WAIT:
            return Close(connection, calendar, index, instruments_on(connection, calendar.name))
        return close

    def _overdue_since(self, index: int, stored: sa.Row[Any] | None) -> dt.datetime | None:
        """Return when the results of the close at `index` were first found overdue, or None."""
        since: dt.datetime | None = stored.overdue_since if stored else None
        return since if since and since > self.calendar.close(index) else None

    def _find_unseen(
        self,
        connection: sa.Connection,
        close: Close,
        audience: Audience,
        stored: sa.Row[Any] | None,
    ) -> tuple[dict[int, str], dict[int, Unseen]]:
        """Return the symbols that the target subscribes to, and those with no usable closing price.

        A loss in the latter would raise no alert. Both mappings are keyed by id, negated for a
        portfolio, so that a rename changes nothing.
        """
        # A lapse begins only if a price was expected, but then lasts until a price comes.
        known = set(stored.unseen) if stored else set()
        unpriced = unpriced_instruments(connection, close, self.calendar)
        watched = {
            fund.id: fund.symbol
            for fund in close.members
            if audience.takes_instrument(fund, close.day)
        }
        unseen = {
            key: fund
            for key, fund in unpriced.items()
            if key in watched and (fund.is_owed or key in known)
        }
        owed_to_holders = {key: fund for key, fund in unpriced.items() if fund.is_owed_to_holders}
        for portfolio in close.portfolios.members:
            if audience.takes_portfolio(portfolio.name):
                watched[-portfolio.id] = f"portfolio:{portfolio.name}"
                funds = unpriced if -portfolio.id in known else owed_to_holders
                if lapse := unseen_portfolio(connection, portfolio, close, funds):
                    unseen[-portfolio.id] = lapse
        return watched, unseen

    def _store_and_notify(
        self,
        stored: sa.Row[Any] | None,
        version: str,
        watched: dict[int, str],
        unseen: dict[int, Unseen],
        notified_outages: set[str],
    ) -> bool:
        """Store what could not be checked for a loss (`unseen`), and tell the target of changes.

        `stored` is the previous check's row, and `version` identifies the close's results.
        `watched` has the symbols that the target subscribes to, and `notified_outages` the vendors
        whose outage it already knows of. Return whether a message was queued.
        """
        known = set(stored.unseen) if stored else set()
        new = [unseen[key] for key in unseen if key not in known]
        is_news = not all(
            self._is_notified_otherwise(lapse, notified_outages, watched) for lapse in new
        )
        seen_again = sorted(watched[key] for key in known - unseen.keys() if key in watched)
        # A muted fund or sold-out portfolio stays unseen, as the target was not told otherwise.
        still_unseen = sorted(unseen.keys() | (known - watched.keys()))
        state = {"unseen": still_unseen, "checked": version, "overdue_since": None}
        with self.context.database.write() as connection:
            if not self._replace(connection, stored, state):
                return False  # another replica has just done this
            day, now = version.split()[0], self.context.clock()
            if seen_again:
                still = [lapse.symbol for lapse in unseen.values()]
                data = self._resumed(seen_again, still, day)
                enqueue_for(connection, self.target, "watch.resumed", data, now)
            if is_news:
                enqueue_for(connection, self.target, "watch.lapsed", self._lapsed(new, day), now)
        return is_news or bool(seen_again)

    def _is_notified_otherwise(
        self, lapse: Unseen, notified_outages: set[str], watched: dict[int, str]
    ) -> bool:
        """Return whether another message tells the target that this fund or portfolio is unchecked.

        That may be an alert about the cause, such as a vendor's outage in `notified_outages`. For a
        portfolio, it may be the notice about its unpriced holdings, if the target subscribes to
        them all (`watched`).
        """
        if lapse.holdings:
            return (
                set(lapse.holdings) <= set(watched.values()) or lapse.alerted_as in notified_outages
            )
        if lapse.alerted_as == "data":
            return self.target.takes("data")
        return lapse.alerted_as in ("any", *notified_outages)

    def _note_if_overdue(self, index: int, stored: sa.Row[Any] | None) -> None:
        """Store the time at which the results of the close at `index` are first found overdue.

        They are overdue three hours after the close and its grace period.
        """
        now, close = self.context.clock(), self.calendar.close(index)
        grace = dt.timedelta(minutes=self.context.settings.grace_minutes)
        if now > close + grace + _OVERDUE_AFTER and not self._overdue_since(index, stored):
            unseen, checked = (stored.unseen, stored.checked[:10]) if stored else ([], "")
            state = {"unseen": unseen, "checked": checked, "overdue_since": now}
            with self.context.database.write() as connection:
                self._replace(connection, stored, state)

    def _replace(
        self, connection: sa.Connection, stored: sa.Row[Any] | None, state: dict[str, Any]
    ) -> bool:
        """Replace the target's row in `lapses` with `state`, and return True.

        Return False, and store nothing, if another process has checked a close since `stored` was
        read.
        """
        is_as_read = lapses.c.checked == stored.checked if stored else sa.false()
        statement = (
            upsert(connection, lapses)
            .values(**self._key, **state)
            .on_conflict_do_update(index_elements=list(self._key), set_=state, where=is_as_read)
        )
        return connection.execute(statement.returning(lapses.c.target)).first() is not None

    def _lapsed(self, new: Sequence[Unseen], day: str) -> dict[str, Any]:
        """Return the payload of a notice that the `new` symbols could not be checked for a loss.

        It goes in a `watch.lapsed` event, and gives the first four causes. `day` is the close's
        date.
        """
        symbols, by_cause = [lapse.symbol for lapse in new], dict[str, list[str]]()
        for lapse in new:
            by_cause.setdefault(lapse.cause, []).append(lapse.symbol)
        lines = [
            f"A loss in {some_of(symbols)} at the close of {day} cannot be seen, so no alert would "
            "tell you of one. You will hear when that has changed.",
            *[f"{some_of(affected, 4)}: {cause}" for cause, affected in by_cause.items()][
                :_CAUSES_SHOWN
            ],
        ]
        return self._event(f"Losses cannot be seen on {self.calendar.name}", lines, symbols, day)

    def _resumed(self, symbols: list[str], still_unseen: list[str], day: str) -> dict[str, Any]:
        """Return the payload of a notice that `symbols` can be checked for losses again.

        It goes in a `watch.resumed` event. `still_unseen` are the symbols that still cannot be.
        """
        lines = [
            f"Losses in {some_of(symbols)} can be seen again, as of the close of {day}. A large "
            "loss in the meantime is listed among the alerts, once its bars have come."
        ]
        if still_unseen:
            lines.append(f"They still cannot be seen in {some_of(still_unseen)}.")
        return self._event(f"Losses can be seen again on {self.calendar.name}", lines, symbols, day)

    def _event(self, title: str, lines: list[str], symbols: list[str], day: str) -> dict[str, Any]:
        about = {"kind": "data", "calendar": self.calendar.name, "date": day, "symbols": symbols}
        return {"title": title, "summary": "\n".join(lines), **about}
