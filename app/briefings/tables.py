"""Defines the tables that record which briefings each target was sent, and what they said."""

import sqlalchemy as sa

from app.core.database import metadata

# The last briefing that each target was given for each calendar.
briefings_sent = sa.Table(
    "briefings_sent",
    metadata,
    sa.Column("target", sa.Text, primary_key=True),
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("effective_date", sa.Date, nullable=False),
)


# What each target's last briefing of a recent close said, to decide whether a follow-up is due.
briefings_told = sa.Table(
    "briefings_told",
    metadata,
    sa.Column("target", sa.Text, primary_key=True),
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("edition", sa.Integer, nullable=False),
    sa.Column("verdicts_seen", sa.Integer, nullable=False),  # unused: `version` has replaced it
    sa.Column("version", sa.Text),  # of the close, when it was last checked
    sa.Column("lacking", sa.JSON, nullable=False),  # instrument ids
    sa.Column("findings", sa.JSON, nullable=False),  # [instrument id, kind] of losses and splits
)
