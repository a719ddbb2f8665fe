"""Deletes old logs of fetches, scans and attempts to send a notification.

Bars, verdicts, alerts and the notifications themselves are never deleted for their age.
"""

import datetime as dt

import sqlalchemy as sa

from app.context import Context
from app.jobs.tables import runs
from app.notifications.tables import webhook_attempts, webhook_deliveries


def prune(context: Context) -> bool:
    """Delete the logs of fetches, scans and attempts to notify that are past `retention_days`.

    Return whether any was deleted. Unfinished runs, the latest fetch, the latest scan and the
    attempts of undelivered messages are kept. With `retention_days` at 0, everything is kept.
    """
    days = context.settings.retention_days
    if not days:
        return False
    cutoff = context.clock() - dt.timedelta(days=days)
    last_of_each_kind = sa.select(sa.func.max(runs.c.id)).group_by(runs.c.kind)
    old_runs = runs.delete().where(
        runs.c.created_at < cutoff,
        runs.c.state.not_in(["queued", "running"]),
        runs.c.id.not_in(last_of_each_kind.correlate(None)),  # the metrics read them
    )
    # The attempts to send an undelivered message show what went wrong, so they are kept.
    owed = sa.select(webhook_deliveries.c.id).where(
        webhook_deliveries.c.state.in_(["pending", "failed"])
    )
    old_attempts = webhook_attempts.delete().where(
        webhook_attempts.c.at < cutoff, webhook_attempts.c.delivery_id.not_in(owed)
    )
    with context.database.write() as connection:
        return sum(connection.execute(old).rowcount for old in (old_runs, old_attempts)) > 0
