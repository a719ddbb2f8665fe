"""Names, tags and retirement; vendors' budgets; alerts about a vendor."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("instruments", sa.Column("name", sa.Text(), nullable=True))
    op.add_column("instruments", sa.Column("tags", sa.Text(), nullable=False, server_default=""))
    op.add_column("instruments", sa.Column("retired_at", MOMENT, nullable=True))
    op.add_column("feeds", sa.Column("failures", sa.Integer(), nullable=False, server_default="0"))
    op.add_column("alerts", sa.Column("vendor", sa.Text(), nullable=True))
    op.create_table(
        "vendors",
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("recent_requests", sa.JSON(), nullable=False),
        sa.Column("asked_at", MOMENT, nullable=True),
        sa.Column("answered_at", MOMENT, nullable=True),
        sa.Column("banned_until", MOMENT, nullable=True),
        sa.Column("resting_until", MOMENT, nullable=True),
        sa.Column("rests", sa.Integer(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("provider", name=op.f("pk_vendors")),
    )
    create = "CREATE OR REPLACE"
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP VIEW alerts_v1")
        _rebuild_alerts()
        create = "CREATE"
    else:
        op.alter_column("alerts", "instrument_id", nullable=True)
    op.execute(f"""
        {create} VIEW alerts_v1 AS
        SELECT a.id, i.symbol, a.date, a.kind, a.state, a.summary, a.episode_start, a.muted,
               a.created_at, a.updated_at, i.provider = 'simulated' AS simulated, a.historical
        FROM alerts a JOIN instruments i ON i.id = a.instrument_id
        UNION ALL
        SELECT id, vendor, date, kind, state, summary, episode_start, muted,
               created_at, updated_at, false, historical
        FROM alerts WHERE instrument_id IS NULL
    """)


def _rebuild_alerts() -> None:
    """Dropping the old table deletes its history by cascade, and forgets the last id given out."""
    op.execute("CREATE TEMP TABLE kept_history AS SELECT * FROM alert_history")
    op.execute("CREATE TEMP TABLE kept_ids AS SELECT * FROM sqlite_sequence WHERE name = 'alerts'")
    op.execute("PRAGMA legacy_alter_table = ON")  # or a user's own view would stop the renaming
    with op.batch_alter_table("alerts", table_kwargs={"sqlite_autoincrement": True}) as batch:
        batch.alter_column("instrument_id", existing_type=ID, nullable=True)
    op.execute("PRAGMA legacy_alter_table = OFF")
    op.execute("INSERT OR IGNORE INTO alert_history SELECT * FROM kept_history")
    op.execute("DELETE FROM sqlite_sequence WHERE name = 'alerts'")
    op.execute("INSERT INTO sqlite_sequence SELECT * FROM kept_ids")
    op.execute("DROP TABLE kept_history")
    op.execute("DROP TABLE kept_ids")
