"""An instrument's last scan error, and the years whose holidays an operator has completed."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("instruments", sa.Column("scan_error", sa.Text(), nullable=True))
    op.create_table(
        "complete_years",
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("year", sa.Integer(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("calendar", "year", name=op.f("pk_complete_years")),
    )
