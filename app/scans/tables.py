"""Defines the table of verdicts, which keeps every revision of each instrument's days."""

import datetime as dt

import sqlalchemy as sa

from app.core.database import Id, Moment, metadata, owned_by

_CURRENT = sa.text("superseded_at IS NULL")
JUDGED = sa.text("superseded_at IS NULL AND status <> 'not_evaluated'")
CHANGES_SHARES = sa.text("superseded_at IS NULL AND share_factor IS NOT NULL")

# A verdict is never changed, except to be marked as superseded.
verdicts = sa.Table(
    "verdicts",
    metadata,
    sa.Column("id", Id, primary_key=True),
    owned_by("instruments", "instrument_id"),
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("superseded_at", Moment),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("reason_code", sa.Text),
    sa.Column("reason", sa.Text),
    sa.Column("distance", sa.Double),
    sa.Column("cutoff", sa.Double),
    sa.Column("p_value", sa.Double),
    sa.Column("rarity", sa.Double),
    sa.Column("window_days", sa.Integer),
    sa.Column("day_return", sa.Double),
    sa.Column("overnight_gap", sa.Double),
    sa.Column("suspected_split", sa.Boolean, nullable=False),
    sa.Column("downside_alert", sa.Boolean, nullable=False),
    sa.Column("short_event", sa.Boolean, nullable=False),
    sa.Column("effective_date", sa.Date, nullable=False),
    sa.Column("expires_at", Moment, nullable=False),
    sa.Column("provisional", sa.Boolean, nullable=False),
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("code_version", sa.Text, nullable=False),
    sa.Column("notes", sa.JSON, nullable=False),
    sa.Column("parameters", sa.JSON, nullable=False),
    sa.Column("explanation", sa.JSON(none_as_null=True)),
    sa.Column("close_return", sa.Double),
    sa.Column("volatility", sa.Double),
    sa.Column("var_99", sa.Double),
    sa.Column("var_975", sa.Double),
    sa.Column("es_975", sa.Double),
    sa.Column("risk_ratio", sa.Double),
    sa.Column("risk_level", sa.Text),
    sa.Column("exposure", sa.Double),
    sa.Column("loss_alert", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("move", sa.JSON(none_as_null=True)),
    sa.Column("thin_by_nature", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.Column("doubt", sa.Text),
    sa.Column("unapplied_actions", sa.Text),
    # These two tell why a day got a new revision.
    sa.Column("day_digest", sa.Text),  # of its own prices, splits and distributions
    sa.Column("settings_digest", sa.Text),  # of the method and the parameters
    sa.Column("profile", sa.LargeBinary),  # of a day with a price: see profiles.py
    # Both are set only after a night with a split or a jump: see prices/nights.py.
    sa.Column("share_factor", sa.Double),  # Night.price_step, for ix_verdicts_splits
    sa.Column("night", sa.JSON(none_as_null=True)),
    sa.UniqueConstraint("instrument_id", "date", "revision"),
    sa.Index(
        "ix_verdicts_current",
        "instrument_id",
        "date",
        unique=True,
        sqlite_where=_CURRENT,
        postgresql_where=_CURRENT,
    ),
    sa.Index("ix_verdicts_date", "date", "instrument_id"),
    # The cross-market counts read this alone, and never the wide rows.
    sa.Index(
        "ix_verdicts_judged",
        "date",
        "downside_alert",
        "instrument_id",
        sqlite_where=JUDGED,
        postgresql_where=JUDGED,
    ),
    sa.Index(
        "ix_verdicts_splits",
        "instrument_id",
        "date",
        sqlite_where=CHANGES_SHARES,
        postgresql_where=CHANGES_SHARES,
    ),
    sqlite_autoincrement=True,
)


def in_force(table: sa.FromClause, as_of: dt.datetime | None = None) -> sa.ColumnElement[bool]:
    """Return the SQL condition for verdicts that are current, or that were current at `as_of`."""
    if as_of is None:
        return table.c.superseded_at.is_(None)
    still = sa.or_(table.c.superseded_at.is_(None), table.c.superseded_at > as_of)
    return sa.and_(table.c.created_at <= as_of, still)
