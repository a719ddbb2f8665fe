"""The risk forecast, the loss alert, and splits and distributions."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
FIGURES = ("close_return", "volatility", "var_99", "var_975", "es_975", "risk_ratio", "exposure")


def upgrade() -> None:
    for name in FIGURES:
        op.add_column("verdicts", sa.Column(name, sa.Double(), nullable=True))
    op.add_column("verdicts", sa.Column("risk_level", sa.Text(), nullable=True))
    op.add_column(
        "verdicts", sa.Column("loss_alert", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("verdicts", sa.Column("move", sa.JSON(none_as_null=True), nullable=True))
    op.create_table(
        "corporate_actions",
        sa.Column("instrument_id", ID, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("value", sa.Double(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_corporate_actions_instrument_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("instrument_id", "date", "kind", name=op.f("pk_corporate_actions")),
    )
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
               v.risk_level, v.exposure, v.loss_alert
        FROM verdicts v JOIN instruments i ON i.id = v.instrument_id
        WHERE v.superseded_at IS NULL
    """)
