import sqlalchemy as sa

from app.core.database import Id, Moment, metadata, owned_by

alerts = sa.Table(
    "alerts",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("instrument_id", Id, sa.ForeignKey("instruments.id", ondelete="CASCADE")),
    sa.Column("vendor", sa.Text),  # in place of an instrument, for an outage
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("verdict_revision", sa.Integer, nullable=False),
    sa.Column("episode_start", sa.Date, nullable=False),
    sa.Column("muted", sa.Boolean, nullable=False),
    sa.Column("announced", sa.Boolean, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("updated_at", Moment, nullable=False),
    sa.Column("retraction_announced", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("historical", sa.Boolean, nullable=False, server_default=sa.false()),
    # Of a data alert. Both are null in one from release 1.0, which stands for its own day only.
    sa.Column("problem", sa.Text),
    sa.Column("last_day", sa.Date),
    sa.UniqueConstraint("instrument_id", "date", "kind"),
    sa.Index("ix_alerts_date", "date", "id"),
    sa.Index("ix_alerts_state", "state", "date", "id"),
    sa.Index("ix_alerts_kind", "kind", "date", "id"),
    sa.Index("ix_alerts_inbox", "state", "historical", "date", "instrument_id", "kind"),
    sqlite_autoincrement=True,
)

# Each row holds the alert as it stood after the action.
alert_history = sa.Table(
    "alert_history",
    metadata,
    sa.Column("id", Id, primary_key=True),
    owned_by("alerts", "alert_id"),
    sa.Column("at", Moment, nullable=False),
    sa.Column("action", sa.Text, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("verdict_revision", sa.Integer, nullable=False),
    sa.Column("episode_start", sa.Date, nullable=False),
    sa.Column("comment", sa.Text),
    sa.Column("actor", sa.Text),
    sa.Index("ix_alert_history_alert", "alert_id", "id"),
    sqlite_autoincrement=True,
)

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
