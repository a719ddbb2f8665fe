"""Defines the tables of leases (expiring locks), of fetches and scans, and of lapses.

A lapse is a spell in which a fund or portfolio could not be checked for a loss at the close.
"""

import sqlalchemy as sa

from app.core.database import Id, Moment, metadata

leases = sa.Table(
    "leases",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("holder", sa.Text, nullable=False),
    sa.Column("expires_epoch", sa.Double, nullable=False),  # on the database's clock
)

runs = sa.Table(
    "runs",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("trigger", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("symbols", sa.JSON, nullable=False),
    sa.Column("counts", sa.JSON, nullable=False),
    sa.Column("errors", sa.JSON, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("started_at", Moment),
    sa.Column("finished_at", Moment),
    sa.Column("seconds", sa.Double),
    sa.Column("notes", sa.JSON, nullable=False, server_default="[]"),
    sqlite_autoincrement=True,
)


# The instruments and portfolios in which each target knows that a loss cannot be seen.
lapses = sa.Table(
    "lapses",
    metadata,
    sa.Column("target", sa.Text, primary_key=True),
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("unseen", sa.JSON, nullable=False),  # ids, negated for portfolios
    sa.Column("checked", sa.Text, nullable=False),  # the close, and its version
    sa.Column("overdue_since", Moment),  # when the close was first found long unfinished
)
