"""Defines the table of instruments' splits and distributions."""

import sqlalchemy as sa

from app.core.database import metadata, owned_by

corporate_actions = sa.Table(
    "corporate_actions",
    metadata,
    owned_by("instruments", "instrument_id", primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("kind", sa.Text, primary_key=True),
    sa.Column("value", sa.Double, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
)
