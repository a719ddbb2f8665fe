"""Live quotes, and the warnings that they raise during trading."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("webhook_events", sa.Column("expires_at", MOMENT))
    _create_warnings()
    _create_live_days()
    _create_the_watch()
    _create_views()


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _owned_by(table: str, name: str) -> list[Any]:
    key = sa.ForeignKeyConstraint([name], [f"{table}.id"], ondelete="CASCADE")
    return [*_required(ID, name), key]


def _create_warnings() -> None:
    op.create_table(
        "warnings",
        *_required(ID, "id"),
        *_owned_by("alerts", "alert_id"),
        *_required(sa.Integer(), "level"),
        *_required(MOMENT, "created_at", "quote_time"),
        *_required(sa.Double(), "change", "loss_limit"),
        *_optional(sa.Double(), "profit", "var_99_to_close"),
        *_required(sa.JSON(), "prices"),
        sa.PrimaryKeyConstraint("id"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_warnings_alert", "warnings", ["alert_id"])


def _create_live_days() -> None:
    op.create_table(
        "live_funds",
        *_owned_by("instruments", "instrument_id"),
        *_required(sa.Date(), "date"),
        *_optional(MOMENT, "heard_at", "quote_time", "previous_time", "ask_for_actions_at"),
        *_optional(sa.Text(), "problem", "measured_with", "caveat"),
        *_optional(sa.Double(), "price", "previous_price", "volume", "open", "high", "low"),
        *_optional(sa.Double(), "reference_close", "loss_limit", "gap", "change"),
        *_optional(sa.Double(), "var_99_to_close", "last_close", "misprinted_open"),
        *_required(sa.Double(), "kept"),
        *_optional(sa.JSON(), "actions"),
        *_required(sa.Integer(), "level", "confirmed_level"),
        *_required(sa.Boolean(), "is_from_open"),
        sa.PrimaryKeyConstraint("instrument_id"),
    )
    op.create_table(
        "live_portfolios",
        *_owned_by("portfolios", "portfolio_id"),
        *_required(sa.Date(), "date"),
        *_required(sa.Text(), "sight"),
        *_optional(sa.Text(), "caveat"),
        *_optional(MOMENT, "quote_time", "withheld_since"),
        *_optional(sa.Double(), "profit", "change", "loss_limit", "var_99_to_close"),
        *_required(sa.Integer(), "level", "confirmed_level"),
        sa.PrimaryKeyConstraint("portfolio_id"),
    )


def _create_the_watch() -> None:
    op.create_table(
        "live_markets",
        *_required(sa.Text(), "calendar"),
        *_required(sa.Date(), "date"),
        *_required(MOMENT, "watched_since", "checked_at"),
        sa.PrimaryKeyConstraint("calendar"),
    )
    op.create_table(
        "quote_sources",
        *_required(sa.Text(), "provider"),
        *_optional(MOMENT, "polled_at", "resting_until"),
        *_required(sa.Integer(), "rests", "left_out"),
        *_optional(sa.Text(), "error"),
        sa.PrimaryKeyConstraint("provider"),
    )
    op.create_table(
        "quote_lapses",
        *_required(sa.Text(), "target", "calendar"),
        *_required(sa.JSON(), "unseen", "resumed"),
        *_required(MOMENT, "told_at"),
        sa.PrimaryKeyConstraint("target", "calendar"),
    )


def _create_views() -> None:
    op.execute("""
        CREATE VIEW warnings_v1 AS
        SELECT w.alert_id, coalesce(i.symbol, 'portfolio:' || p.name) AS symbol, a.date, a.state,
               w.level, w.created_at, w.quote_time, w.change, w.profit, w.loss_limit,
               w.var_99_to_close
        FROM warnings w JOIN alerts a ON a.id = w.alert_id
        LEFT JOIN instruments i ON i.id = a.instrument_id
        LEFT JOIN portfolios p ON p.id = a.portfolio_id
    """)
    op.execute("""
        CREATE VIEW today_v1 AS
        SELECT i.symbol, i.calendar, f.date, f.quote_time, f.price, f.change,
               CAST(NULL AS DOUBLE PRECISION) AS profit, f.loss_limit, f.var_99_to_close
        FROM live_funds f JOIN instruments i ON i.id = f.instrument_id
        UNION ALL
        SELECT 'portfolio:' || p.name, p.calendar, d.date, d.quote_time, NULL, d.change, d.profit,
               d.loss_limit, d.var_99_to_close
        FROM live_portfolios d JOIN portfolios p ON p.id = d.portfolio_id
    """)
