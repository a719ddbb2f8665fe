"""Defines the database tables of portfolios and their edits, holdings, risk limits and signals."""

import sqlalchemy as sa

from app.core.database import Id, Moment, metadata, owned_by

_CURRENT = sa.text("superseded_at IS NULL")

portfolios = sa.Table(
    "portfolios",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("key", sa.Text, nullable=False, unique=True),  # the name, in lower case
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("calendar", sa.Text, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("assess_from", sa.Date, nullable=False),  # its signals are up to date before this
    sa.Column("version", sa.Integer, nullable=False),  # raised whenever a signal is outdated
    sa.Column("last_day", sa.Date),  # the last day that was assessed
    # This date's profit and all earlier signals used a removed instrument, and are not recomputed.
    sa.Column("kept_through", sa.Date),
    sa.Column("error", sa.Text),
    sa.Column("unit", sa.Text),  # set only for a portfolio from 1.2: see currencies.py
    # While earlier days wait for a backfill: the last day that was assessed ahead of them.
    sa.Column("ahead_through", sa.Date),
    sa.Column("ahead_version", sa.Integer),  # `version` when that day was assessed
    sqlite_autoincrement=True,
)

# Every edit, oldest first. The next three tables hold the result of the edits not undone.
portfolio_changes = sa.Table(
    "portfolio_changes",
    metadata,
    sa.Column("id", Id, primary_key=True),
    owned_by("portfolios", "portfolio_id"),
    sa.Column("made_at", Moment),  # null for what 1.2 had stored
    sa.Column("since", sa.Date, nullable=False),
    sa.Column("holdings", sa.JSON(none_as_null=True)),  # null if the edit kept the holdings
    sa.Column("sets_limit", sa.Boolean, nullable=False),
    sa.Column("var_limit", sa.Double),
    sa.Column("description", sa.JSON, nullable=False),  # sentences
    sa.Column("undone_at", Moment),
    sa.Index("ix_portfolio_changes_portfolio", "portfolio_id", "id"),
    sqlite_autoincrement=True,
)

# One row for each date from which holdings apply. A date without holdings is a sell-out.
holding_dates = sa.Table(
    "holding_dates",
    metadata,
    owned_by("portfolios", "portfolio_id", primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    # See Holdings, in terms.py.
    sa.Column("valued_on", sa.Date, nullable=False),
    sa.Column("counted_on", sa.Date, nullable=False),
    sa.Column("entered_after", sa.Date, nullable=False),
)

# The rows of one date are all that is held from that day's close, until the next date's.
holdings = sa.Table(
    "holdings",
    metadata,
    owned_by("portfolios", "portfolio_id", primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("instrument_id", Id, sa.ForeignKey("instruments.id"), primary_key=True, index=True),
    sa.Column("shares", sa.Double),
    sa.Column("value", sa.Double),
    sa.Column("line", sa.Integer),
    sa.Column("shares_before", sa.Double),
    sa.Column("counted_on", sa.Date),
)

portfolio_limits = sa.Table(
    "portfolio_limits",
    metadata,
    owned_by("portfolios", "portfolio_id", primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("amount", sa.Double),
)

# A signal is never changed, except to be marked as superseded.
portfolio_signals = sa.Table(
    "portfolio_signals",
    metadata,
    sa.Column("id", Id, primary_key=True),
    owned_by("portfolios", "portfolio_id"),
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("revision", sa.Integer, nullable=False),
    sa.Column("created_at", Moment, nullable=False),
    sa.Column("superseded_at", Moment),
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("holdings_digest", sa.Text, nullable=False),  # tells why a day got a new revision
    sa.Column("effective_date", sa.Date, nullable=False),
    sa.Column("expires_at", Moment, nullable=False),
    sa.Column("value", sa.Double, nullable=False),
    sa.Column("gross_value", sa.Double, nullable=False),
    sa.Column("profit", sa.Double),
    sa.Column("close_return", sa.Double),
    sa.Column("profit_is_whole", sa.Boolean, nullable=False),
    sa.Column("loss_alert", sa.Boolean, nullable=False),
    sa.Column("volatility", sa.Double),
    sa.Column("var_99", sa.Double),
    sa.Column("var_975", sa.Double),
    sa.Column("es_975", sa.Double),
    sa.Column("sum_of_parts", sa.Double),
    sa.Column("risk_ratio", sa.Double),
    sa.Column("risk_level", sa.Text),
    sa.Column("var_limit", sa.Double),
    sa.Column("doubtful_share", sa.Double),
    sa.Column("simulated", sa.Boolean, nullable=False),
    sa.Column("summary", sa.Text, nullable=False),
    sa.Column("notes", sa.JSON, nullable=False),
    sa.Column("holdings", sa.JSON, nullable=False),
    sa.Column("sold", sa.JSON(none_as_null=True)),
    sa.Column("currency", sa.Text),
    sa.Column("uncovered_share", sa.Double),
    sa.UniqueConstraint("portfolio_id", "date", "revision"),
    sa.Index("ix_portfolio_signals_date", "date"),
    sa.Index(
        "ix_portfolio_signals_current",
        "portfolio_id",
        "date",
        unique=True,
        sqlite_where=_CURRENT,
        postgresql_where=_CURRENT,
    ),
    sqlite_autoincrement=True,
)
