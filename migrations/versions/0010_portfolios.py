"""Portfolios, their signals and alerts, and what verdicts keep for them."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("verdicts", sa.Column("profile", sa.LargeBinary()))
    op.add_column("verdicts", sa.Column("share_factor", sa.Double()))
    op.create_index(
        "ix_verdicts_splits",
        "verdicts",
        ["instrument_id", "date"],
        **_where("superseded_at IS NULL AND share_factor IS NOT NULL"),
    )
    _create_portfolios()
    _create_signals()
    op.add_column("alerts", sa.Column("portfolio_id", ID))
    op.create_index(
        "ix_alerts_portfolio",
        "alerts",
        ["portfolio_id", "date", "kind"],
        unique=True,
        **_where("portfolio_id IS NOT NULL"),
    )
    _create_views()


def _where(condition: str) -> dict[str, Any]:
    return {"sqlite_where": sa.text(condition), "postgresql_where": sa.text(condition)}


def _owner() -> sa.Column[int]:
    key = sa.ForeignKey("portfolios.id", ondelete="CASCADE")
    return sa.Column("portfolio_id", ID, key, nullable=False)


def _create_portfolios() -> None:
    op.create_table(
        "portfolios",
        sa.Column("id", ID, primary_key=True),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("assess_from", sa.Date(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("last_day", sa.Date()),
        sa.Column("kept_through", sa.Date()),
        sa.Column("error", sa.Text()),
        sa.UniqueConstraint("key", name="uq_portfolios_key"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "holdings",
        _owner(),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("instrument_id", ID, sa.ForeignKey("instruments.id"), nullable=False),
        sa.Column("shares", sa.Double()),
        sa.Column("value", sa.Double()),
        sa.PrimaryKeyConstraint("portfolio_id", "date", "instrument_id"),
    )
    op.create_index("ix_holdings_instrument_id", "holdings", ["instrument_id"])
    op.create_table(
        "portfolio_limits",
        _owner(),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("amount", sa.Double()),
        sa.PrimaryKeyConstraint("portfolio_id", "date"),
    )


def _create_signals() -> None:
    figures = (
        "profit close_return volatility var_99 var_975 es_975 sum_of_parts risk_ratio var_limit "
        "doubtful_share"
    )
    op.create_table(
        "portfolio_signals",
        sa.Column("id", ID, primary_key=True),
        _owner(),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("superseded_at", MOMENT),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("holdings_digest", sa.Text(), nullable=False),
        sa.Column("effective_date", sa.Date(), nullable=False),
        sa.Column("expires_at", MOMENT, nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("gross_value", sa.Double(), nullable=False),
        *(sa.Column(name, sa.Double()) for name in figures.split()),
        sa.Column("profit_is_whole", sa.Boolean(), nullable=False),
        sa.Column("loss_alert", sa.Boolean(), nullable=False),
        sa.Column("risk_level", sa.Text()),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.Column("holdings", sa.JSON(), nullable=False),
        sa.UniqueConstraint(
            "portfolio_id",
            "date",
            "revision",
            name="uq_portfolio_signals_portfolio_id_date_revision",
        ),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_portfolio_signals_current",
        "portfolio_signals",
        ["portfolio_id", "date"],
        unique=True,
        **_where("superseded_at IS NULL"),
    )


def _create_views() -> None:
    op.execute("""
        CREATE VIEW portfolios_v1 AS
        SELECT p.name AS portfolio, p.calendar, s.date, s.effective_date, s.expires_at, s.value,
               s.gross_value, s.profit, s.close_return, s.volatility, s.var_99, s.var_975, s.es_975,
               s.risk_ratio, s.risk_level, s.loss_alert, s.var_limit, s.doubtful_share, s.summary,
               s.revision, s.simulated
        FROM portfolio_signals s JOIN portfolios p ON p.id = s.portfolio_id
        WHERE s.superseded_at IS NULL
    """)
    create = "CREATE OR REPLACE"
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP VIEW alerts_v1")
        create = "CREATE"
    op.execute(f"""
        {create} VIEW alerts_v1 AS
        SELECT a.id, i.symbol, a.date, a.kind, a.state, a.summary, a.episode_start, a.muted,
               a.created_at, a.updated_at, i.provider = 'simulated' AS simulated, a.historical
        FROM alerts a JOIN instruments i ON i.id = a.instrument_id
        UNION ALL
        SELECT a.id, coalesce(a.vendor, 'portfolio:' || p.name), a.date, a.kind, a.state, a.summary,
               a.episode_start, a.muted, a.created_at, a.updated_at, coalesce(s.simulated, false),
               a.historical
        FROM alerts a
        LEFT JOIN portfolios p ON p.id = a.portfolio_id
        LEFT JOIN portfolio_signals s ON s.portfolio_id = a.portfolio_id
            AND s.date = a.date AND s.revision = a.verdict_revision
        WHERE a.instrument_id IS NULL
    """)
