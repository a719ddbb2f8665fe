"""Briefings that were sent, targets' pauses, and indexes for the inbox and the market counts."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

JUDGED = sa.text("superseded_at IS NULL AND status <> 'not_evaluated'")


def upgrade() -> None:
    op.create_table(
        "briefings_sent",
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("effective_date", sa.Date(), nullable=False),
        sa.PrimaryKeyConstraint("target", "calendar", name=op.f("pk_briefings_sent")),
    )
    op.create_table(
        "target_pauses",
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("address_tag", sa.Text(), nullable=False),
        sa.Column("until", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("target", name=op.f("pk_target_pauses")),
    )
    op.create_index(
        "ix_alerts_inbox", "alerts", ["state", "historical", "date", "instrument_id", "kind"]
    )
    op.create_index(
        "ix_verdicts_judged",
        "verdicts",
        ["date", "downside_alert", "instrument_id"],
        sqlite_where=JUDGED,
        postgresql_where=JUDGED,
    )
