"""Tells each target that takes warnings when one could not be raised, and when it can again."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

from app.core.database import upsert
from app.core.settings import WebhookTarget
from app.core.targets import PORTFOLIO_PREFIX
from app.core.text import some_of
from app.live.sight import View
from app.live.tables import quote_lapses
from app.live.watching import MarketUpdate
from app.notifications.outbox import enqueue_for
from app.notifications.routing import Audience

# Thinly traded funds come and go. News of a few of them waits this long after the last message.
_PAUSE_FOR_A_FEW, _A_FEW = dt.timedelta(minutes=30), 0.1
_CAUSES_SHOWN = 4


class _Subject(NamedTuple):
    symbol: str  # as alerts give it
    view: View


def tell_of_lapses(update: MarketUpdate, target: WebhookTarget) -> bool:
    """Tell the target what has lapsed or come back in a finished update. Return if it was told.

    A lapse that lasts for days is told once. What comes back twice in a day is told of once.
    """
    day, now, connection = update.morning.day, update.now, update.connection
    key = {"target": target.name, "calendar": day.calendar.name}
    stored = connection.execute(quote_lapses.select().filter_by(**key)).first()
    unseen = set(stored.unseen) if stored else set()
    resumed = set(stored.resumed) if stored and stored.told_at >= day.opens_at else set()
    subjects = _subjects(update, Audience.of(connection, target))
    lapsed = {
        k: own for k, own in subjects.items() if own.view.sight == "lapsed" and k not in unseen
    }
    back = {
        k: own for k, own in subjects.items() if own.view.sight == "seen" and k in unseen - resumed
    }
    news = lapsed.keys() | back.keys()
    is_minor = len(news) < _A_FEW * len(subjects) and all(subject > 0 for subject in news)
    if not news or (is_minor and stored and now < stored.told_at + _PAUSE_FOR_A_FEW):
        return False
    still_unseen = (unseen | lapsed.keys()) - back.keys()
    state = {
        "unseen": sorted(still_unseen),
        "resumed": sorted(resumed | back.keys()),
        "told_at": now,
    }
    insert = upsert(connection, quote_lapses).values(**key, **state)
    connection.execute(insert.on_conflict_do_update(index_elements=list(key), set_=state))
    if back:
        still = [own.symbol for k, own in subjects.items() if k in still_unseen - lapsed.keys()]
        _send(update, target, "watch.resumed", "have resumed", back, _back_lines(back, still))
    if lapsed:
        _send(update, target, "watch.lapsed", "have lapsed", lapsed, _lapsed_lines(lapsed))
    return True


def _subjects(update: MarketUpdate, audience: Audience) -> dict[int, _Subject]:
    """Return what the target would be warned of, by id, which is negated for a portfolio."""
    morning, subjects = update.morning, {}
    for key, portfolio in update.portfolios.items():
        if audience.takes_portfolio(name := morning.stakes[key].name):
            view = View(portfolio.sight, portfolio.caveat)
            subjects[-key] = _Subject(PORTFOLIO_PREFIX + name, view)
    for key, view in update.views.items():
        if audience.takes_instrument(morning.funds[key], morning.day.date):
            subjects[key] = _Subject(morning.funds[key].symbol, view)
    return subjects


def _lapsed_lines(lapsed: Mapping[int, _Subject]) -> list[str]:
    by_cause: dict[str | None, list[str]] = {}
    for _, subject in sorted(lapsed.items(), key=lambda item: item[0] < 0):
        by_cause.setdefault(subject.view.why, []).append(subject.symbol)
    return [
        f"A fall in {_names(lapsed)} cannot be seen, so no warning would tell you of one. "
        "The check after the close does not depend on quotes.",
        *[f"{some_of(own, 4)}: {cause}" for cause, own in by_cause.items()][:_CAUSES_SHOWN],
    ]


def _back_lines(back: Mapping[int, _Subject], still_unseen: list[str]) -> list[str]:
    still = [f"They are still lapsed for {some_of(still_unseen)}."] if still_unseen else []
    return [f"Warnings work again for {_names(back)}.", *still]


def _names(subjects: Mapping[int, _Subject]) -> str:
    return some_of([subject.symbol for subject in subjects.values()])


def _send(
    update: MarketUpdate,
    target: WebhookTarget,
    event: str,
    verb: str,
    subjects: Mapping[int, _Subject],
    lines: list[str],
) -> None:
    day = update.morning.day
    data = {
        "title": f"Warnings {verb} on {day.calendar.name}",
        "summary": f"{day.calendar.local_time(update.now)}: " + "\n".join(lines),
        "kind": "warning",
        "calendar": day.calendar.name,
        "date": str(day.date),
        "symbols": [subject.symbol for subject in subjects.values()],
    }
    enqueue_for(update.connection, target, event, data, update.now)
