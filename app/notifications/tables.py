"""Defines the tables of events to send, their state per target, attempts and paused targets."""

import sqlalchemy as sa

from app.core.database import Id, Moment, metadata, owned_by

# The outbox. It has no foreign key, so that the log outlives a removed instrument.
webhook_events = sa.Table(
    "webhook_events",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("event_id", sa.Text, nullable=False, unique=True),
    sa.Column("type", sa.Text, nullable=False),
    sa.Column("alert_id", Id),
    sa.Column("symbol", sa.Text),
    sa.Column("kind", sa.Text),
    sa.Column("payload", sa.JSON, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("routed", sa.Boolean, nullable=False, index=True),
    sa.Column("also_as", sa.Text),  # targets that take this other kind get the event too
    sa.Column("expires_at", Moment),  # of a warning: the close, after which it is not sent
    sa.Index("ix_webhook_events_alert", "alert_id", "id"),
    sqlite_autoincrement=True,
)


webhook_deliveries = sa.Table(
    "webhook_deliveries",
    metadata,
    sa.Column("id", Id, primary_key=True),
    owned_by("webhook_events", "event"),
    sa.Column("target", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False, index=True),
    sa.Column("attempt_count", sa.Integer, nullable=False),
    sa.Column("next_attempt_at", Moment),
    # For a message with several recipients or parts: the keys of the pieces that have arrived.
    sa.Column("pieces_sent", sa.JSON, nullable=False, server_default="[]"),
    sa.UniqueConstraint("event", "target"),
    sqlite_autoincrement=True,
)


webhook_attempts = sa.Table(
    "webhook_attempts",
    metadata,
    sa.Column("id", Id, primary_key=True),
    owned_by("webhook_deliveries", "delivery_id"),
    sa.Column("at", Moment, nullable=False),
    sa.Column("status_code", sa.Integer),
    sa.Column("error", sa.Text),
    sa.Index("ix_webhook_attempts_delivery", "delivery_id"),
    sqlite_autoincrement=True,
)


# Targets that have told us to wait, or that they are gone.
target_pauses = sa.Table(
    "target_pauses",
    metadata,
    sa.Column("target", sa.Text, primary_key=True),
    sa.Column("address_tag", sa.Text, nullable=False),  # a new address ends the pause
    sa.Column("until", Moment),  # null: gone
)
