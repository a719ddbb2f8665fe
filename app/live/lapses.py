"""Tells notification targets when live warnings stop working, and when they work again.

A fund's or portfolio's warnings stop when it lacks quotes or a forecast. That is called a lapse.
"""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

from app.core.database import upsert
from app.core.settings import WebhookTarget
from app.core.targets import PORTFOLIO_PREFIX
from app.core.text import some_of
from app.live.sight import Visibility
from app.live.tables import quote_lapses
from app.live.watching import MarketUpdate
from app.notifications.outbox import enqueue_for
from app.notifications.routing import Audience

# Quotes of thinly traded funds come and go. So news of under a tenth of a target's funds, and of
# no portfolio, waits this long after the last message.
_PAUSE_FOR_A_FEW, _A_FEW = dt.timedelta(minutes=30), 0.1
_CAUSES_SHOWN = 4


class _Subject(NamedTuple):
    """The symbol of a fund or portfolio, and whether a fall in it would raise a warning now."""

    symbol: str  # as alerts give it
    view: Visibility


def tell_of_lapses(update: MarketUpdate, target: WebhookTarget) -> bool:
    """Tell a notification target for which funds and portfolios warnings stopped or resumed.

    Return whether a message was queued. `update.finish` must have been called. A stop that lasts
    for days is reported once, and each fund's or portfolio's recovery at most once a day. News of
    under a tenth of the target's funds, and of no portfolio, waits until 30 minutes after the last
    message.
    """
    day, now, connection = update.morning.day, update.now, update.connection
    key = {"target": target.name, "calendar": day.calendar.name}
    stored = connection.execute(quote_lapses.select().filter_by(**key)).first()
    unseen = set(stored.unseen) if stored else set()
    resumed = set(stored.resumed) if stored and stored.told_at >= day.opens_at else set()
    subjects = _subjects(update, Audience.of(connection, target))
    lapsed = {
        id_: subject
        for id_, subject in subjects.items()
        if subject.view.sight == "lapsed" and id_ not in unseen
    }
    recovered = {
        id_: subject
        for id_, subject in subjects.items()
        if subject.view.sight == "seen" and id_ in unseen - resumed
    }
    changed_ids = lapsed.keys() | recovered.keys()
    is_minor = len(changed_ids) < _A_FEW * len(subjects) and all(id_ > 0 for id_ in changed_ids)
    if not changed_ids or (is_minor and stored and now < stored.told_at + _PAUSE_FOR_A_FEW):
        return False
    still_unseen = (unseen | lapsed.keys()) - recovered.keys()
    state = {
        "unseen": sorted(still_unseen),
        "resumed": sorted(resumed | recovered.keys()),
        "told_at": now,
    }
    insert = upsert(connection, quote_lapses).values(**key, **state)
    connection.execute(insert.on_conflict_do_update(index_elements=list(key), set_=state))
    if recovered:
        still = [
            subject.symbol
            for id_, subject in subjects.items()
            if id_ in still_unseen - lapsed.keys()
        ]
        _send(
            update,
            target,
            "watch.resumed",
            "have resumed",
            recovered,
            _resumed_lines(recovered, still),
        )
    if lapsed:
        _send(update, target, "watch.lapsed", "have lapsed", lapsed, _lapsed_lines(lapsed))
    return True


def _subjects(update: MarketUpdate, audience: Audience) -> dict[int, _Subject]:
    """Return the funds and portfolios that a notification target (`audience`) subscribes to.

    They are keyed by id, which is negated for a portfolio.
    """
    morning, subjects = update.morning, {}
    for key, portfolio in update.portfolios.items():
        if audience.takes_portfolio(name := morning.stakes[key].name):
            view = Visibility(portfolio.sight, portfolio.caveat)
            subjects[-key] = _Subject(PORTFOLIO_PREFIX + name, view)
    for key, view in update.views.items():
        if audience.takes_instrument(morning.funds[key], morning.day.date):
            subjects[key] = _Subject(morning.funds[key].symbol, view)
    return subjects


def _lapsed_lines(lapsed: Mapping[int, _Subject]) -> list[str]:
    """Return the lines of a message that says for which symbols warnings have stopped, and why.

    At most four causes are listed.
    """
    by_cause: dict[str | None, list[str]] = {}
    for _, subject in sorted(lapsed.items(), key=lambda item: item[0] < 0):
        by_cause.setdefault(subject.view.why, []).append(subject.symbol)
    return [
        f"A fall in {_names(lapsed)} cannot be seen, so no warning would tell you of one. "
        "The check after the close does not depend on quotes.",
        *[f"{some_of(symbols, 4)}: {cause}" for cause, symbols in by_cause.items()][:_CAUSES_SHOWN],
    ]


def _resumed_lines(recovered: Mapping[int, _Subject], still_unseen: list[str]) -> list[str]:
    """Return the lines of a message that warnings work again for the `recovered` symbols.

    The message also names the symbols in `still_unseen`, whose warnings still do not work.
    """
    still = [f"They are still lapsed for {some_of(still_unseen)}."] if still_unseen else []
    return [f"Warnings work again for {_names(recovered)}.", *still]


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
    """Queue a message to the target that warnings have stopped, or resumed, for `subjects`.

    `event` is "watch.lapsed" or "watch.resumed". `verb` goes in the title, as in "Warnings have
    resumed on XNYS", and `lines` are the body.
    """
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
