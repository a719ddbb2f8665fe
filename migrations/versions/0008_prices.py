"""How sure a return is, how far actions are known, and days on another scale than the vendor's."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("verdicts", sa.Column("doubt", sa.Text()))
    op.add_column("verdicts", sa.Column("unapplied_actions", sa.Text()))
    op.add_column("alerts", sa.Column("also_as", sa.Text()))
    op.add_column("webhook_events", sa.Column("also_as", sa.Text()))
    op.add_column("days", sa.Column("quote_factor", sa.Double()))
    op.add_column("runs", sa.Column("notes", sa.JSON(), nullable=False, server_default="[]"))
    for name in ("actions_known_from", "actions_known_through", "actions_awaited_from"):
        op.add_column("instruments", sa.Column(name, sa.Date()))
    # Replaced in place on PostgreSQL, so that its grants and the views built on it remain.
    create, now = "CREATE OR REPLACE", "now()"
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP VIEW signals_v1")
        create, now = "CREATE", "datetime('now', '+1 second')"
    op.execute(f"""
        {create} VIEW signals_v1 AS
        SELECT i.symbol, v.date, v.status, v.reason, v.distance, v.cutoff, v.p_value, v.rarity,
               v.day_return, v.overnight_gap, v.downside_alert, v.short_event,
               CASE WHEN v.downside_alert THEN 0 ELSE 1 END AS position,
               v.effective_date, v.expires_at <= {now} AS stale, v.revision,
               i.provider = 'simulated' AS simulated,
               v.close_return, v.volatility, v.var_99, v.var_975, v.es_975, v.risk_ratio,
               v.risk_level, v.exposure, v.loss_alert, v.doubt
        FROM verdicts v JOIN instruments i ON i.id = v.instrument_id
        WHERE v.superseded_at IS NULL
    """)
