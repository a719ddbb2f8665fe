"""Origins of bars, corrected hours, data alerts with a span, and what receivers were told."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def flag(name: str) -> sa.Column[bool]:
    return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())


def upgrade() -> None:
    op.add_column("days", sa.Column("origins", sa.LargeBinary(), nullable=True))
    op.add_column("days", sa.Column("padded", sa.Boolean(), nullable=True))
    op.add_column("instruments", sa.Column("hours_doubts", sa.JSON(none_as_null=True)))
    op.add_column("instruments", sa.Column("fetch_again_from", sa.Date(), nullable=True))
    op.add_column("verdicts", flag("thin_by_nature"))
    op.add_column("verdicts", sa.Column("day_digest", sa.Text(), nullable=True))
    op.add_column("verdicts", sa.Column("settings_digest", sa.Text(), nullable=True))
    op.add_column("alerts", sa.Column("problem", sa.Text(), nullable=True))
    op.add_column("alerts", sa.Column("last_day", sa.Date(), nullable=True))
    op.add_column("alerts", flag("retraction_announced"))
    op.add_column("alerts", flag("historical"))
    op.create_table(
        "hours_changes",
        sa.Column("id", ID, nullable=False),
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date(), nullable=True),
        sa.Column("opens", sa.Integer(), nullable=True),
        sa.Column("break_starts", sa.Integer(), nullable=True),
        sa.Column("break_ends", sa.Integer(), nullable=True),
        sa.Column("closes", sa.Integer(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_hours_changes")),
        sqlite_autoincrement=True,
    )
    # Or the next scan would take every day's bars for new, and its findings for news.
    op.execute("""
        UPDATE verdicts SET day_digest = (
            SELECT d.digest FROM days d
            WHERE d.instrument_id = verdicts.instrument_id AND d.date = verdicts.date
        )
        WHERE day_return IS NOT NULL
    """)
    op.execute("UPDATE alerts SET retraction_announced = announced AND state = 'retracted'")
    # History: raised when its signal had expired, and neither sent nor held back by muting alone.
    op.execute("""
        UPDATE alerts SET historical = true
        WHERE NOT announced AND EXISTS (
            SELECT 1 FROM verdicts v JOIN instruments i ON i.id = v.instrument_id
            WHERE v.instrument_id = alerts.instrument_id AND v.date = alerts.date
              AND v.expires_at <= alerts.created_at
              AND (NOT alerts.muted OR v.expires_at <= i.provider_since)
        )
    """)
