"""Defines the scheduled jobs of `--live`, which poll quotes and raise warnings during trading.

They store no price bars, and take no lock that the work after a close needs.
"""

import datetime as dt
from collections.abc import Callable
from functools import partial

from app.context import Context
from app.fetching.providers.yahoo import History, yfinance_history
from app.live.lapses import tell_of_lapses
from app.live.polling import Poller
from app.live.todays_actions import BEFORE_THE_OPEN, ask_for_actions
from app.live.trading_day import TradingDay
from app.live.vendors.registry import QUOTED_PROVIDERS
from app.live.watching import Watch, coming_days


class LiveDuties:
    """The jobs of `--live`: polling quotes, requesting today's splits, and reporting outages.

    Each job returns whether it may have queued a notification.
    """

    def __init__(self, context: Context, yahoo_history: History = yfinance_history) -> None:
        self._context, self._yahoo_history = context, yahoo_history
        self._watch = Watch(context)
        self._pollers = {name: Poller(self._watch, name) for name in QUOTED_PROVIDERS}
        self._ran_at: dict[str, dt.datetime] = {}

    def jobs(self) -> dict[str, Callable[[], bool]]:
        """Return the live jobs by name, each limited to one run per poll interval."""
        duties = {
            "live:actions": self.ask_for_actions,
            **{f"live:{name}": poller.poll for name, poller in self._pollers.items()},
            "live:lapses": self.check_for_lapses,
        }
        return {name: partial(self._if_due, name, duty) for name, duty in duties.items()}

    def all_in_turn(self) -> None:
        """Run each live job that is due, one after another."""
        for job in self.jobs().values():
            job()

    def ask_for_actions(self) -> bool:
        """Request today's splits and distributions for markets that are open or open in an hour.

        Return whether a warning was raised or withdrawn.
        """
        soon = self._context.clock() + BEFORE_THE_OPEN
        days = [day for day in self._coming_days() if day.opens_at <= soon]
        warned = [ask_for_actions(self._watch, day, self._yahoo_history) for day in days]
        return any(warned)

    def check_for_lapses(self) -> bool:
        """Update each open market's figures, and notify targets if warnings stopped or resumed.

        Return whether such a notice was queued, or a warning was raised or withdrawn.
        """
        targets = [target for target in self._context.settings.webhooks if target.takes("warning")]
        has_queued = False
        for day in self._coming_days():
            if day.is_open(self._context.clock()):
                with self._watch.updating(day) as update:
                    update.finish()
                    update.resolve_leftovers()
                    notified = [tell_of_lapses(update, target) for target in targets]
                has_queued |= update.has_warned or any(notified)
        return has_queued

    def _coming_days(self) -> list[TradingDay]:
        with self._context.database.read() as connection:
            return coming_days(connection, self._context)

    def _if_due(self, name: str, duty: Callable[[], bool]) -> bool:
        """Run the job and return its result, or return False if it ran within the poll interval."""
        now, last = self._context.clock(), self._ran_at.get(name)
        if last and 0 <= (now - last).total_seconds() < self._context.settings.live_seconds:
            return False
        self._ran_at[name] = now
        return duty()
