"""Stored copies of built calendars."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "calendar_copies",
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("built_from", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("calendar", name=op.f("pk_calendar_copies")),
    )
