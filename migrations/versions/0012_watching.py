"""Closes that go ahead of a backfill, targets that cannot be told of a loss, and renamed
tickers.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

MOMENT = sa.DateTime(timezone=True)
NEW_COLUMNS: dict[str, dict[str, Any]] = {
    "instruments": {
        "ahead_from": sa.Date(),
        "ahead_until": sa.Date(),
        "ahead_with": sa.Text(),
        "former_symbol": sa.Text(),
        "renamed_on": sa.Date(),
    },
    "portfolios": {"ahead_through": sa.Date(), "ahead_version": sa.Integer()},
    "vendors": {"unreachable_since": MOMENT},
    "briefings_told": {"version": sa.Text()},
}


def upgrade() -> None:
    for table, columns in NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    awaits_network: sa.Column[bool] = sa.Column(
        "awaits_network", sa.Boolean(), nullable=False, server_default=sa.false()
    )
    op.add_column("feeds", awaits_network)
    op.create_index("ix_portfolio_signals_date", "portfolio_signals", ["date"])
    op.create_table(
        "lapses",
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("unseen", sa.JSON(), nullable=False),
        sa.Column("checked", sa.Text(), nullable=False),
        sa.Column("overdue_since", MOMENT),
        sa.PrimaryKeyConstraint("target", "calendar"),
    )
