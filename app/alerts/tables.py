"""Defines the tables of alerts, of their history and of warnings during trading."""

import sqlalchemy as sa

from app.core.database import Id, Moment, metadata, owned_by

_OF_A_PORTFOLIO = sa.text("portfolio_id IS NOT NULL")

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
    # The next two are for data alerts. Both are null in release 1.0's, which cover one day each.
    sa.Column("problem", sa.Text),
    sa.Column("last_day", sa.Date),
    sa.Column("also_as", sa.Text),  # targets that take this other kind get the alert too
    sa.Column("portfolio_id", Id),  # no foreign key, for which SQLite would rebuild the table
    sa.Column("told_amount", sa.Double),  # of a portfolio's alert: its amount when last sent
    sa.Column("told_limit", sa.Double),  # of a `limit` alert: the risk limit when last sent
    sa.UniqueConstraint("instrument_id", "date", "kind"),
    sa.Index(
        "ix_alerts_portfolio",
        "portfolio_id",
        "date",
        "kind",
        unique=True,
        sqlite_where=_OF_A_PORTFOLIO,
        postgresql_where=_OF_A_PORTFOLIO,
    ),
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

# Each warning that a `warning` alert has given: one at the loss limit, and one at twice that.
# A fund's losses are fractions, and a portfolio's are money.
warnings = sa.Table(
    "warnings",
    metadata,
    sa.Column("id", Id, primary_key=True),
    owned_by("alerts", "alert_id"),
    sa.Column("level", sa.Integer, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("quote_time", Moment, nullable=False),
    sa.Column("change", sa.Double, nullable=False),
    sa.Column("profit", sa.Double),
    sa.Column("loss_limit", sa.Double, nullable=False),
    sa.Column("var_99_to_close", sa.Double),
    # Rows of [fund id, price, last close], to judge the warning again if a last close is restated.
    sa.Column("prices", sa.JSON, nullable=False),
    sa.Index("ix_warnings_alert", "alert_id"),
    sqlite_autoincrement=True,
)
