"""What each briefing told, what each recipient has had, and more about vendors."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("days", sa.Column("quoted_by", sa.Text()))
    op.add_column("feeds", sa.Column("tried_at", sa.DateTime(timezone=True)))
    op.add_column(
        "webhook_deliveries",
        sa.Column("pieces_sent", sa.JSON(), nullable=False, server_default="[]"),
    )
    op.create_index("ix_webhook_events_alert", "webhook_events", ["alert_id", "id"])
    op.create_table(
        "briefings_told",
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("edition", sa.Integer(), nullable=False),
        sa.Column("verdicts_seen", sa.Integer(), nullable=False),
        sa.Column("lacking", sa.JSON(), nullable=False),
        sa.Column("findings", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("target", "calendar", "date", name=op.f("pk_briefings_told")),
    )
