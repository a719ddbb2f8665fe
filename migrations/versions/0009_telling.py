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

    _note_the_last_briefings()


def _note_the_last_briefings() -> None:
    """So that one that was incomplete gets its follow-up."""
    names = ("target", "calendar", "date", "edition", "verdicts_seen")
    lists = (sa.column(name, sa.JSON()) for name in ("lacking", "findings"))
    told, connection = sa.table("briefings_told", *map(sa.column, names), *lists), op.get_bind()
    lacking = sa.text("""
        SELECT i.id FROM instruments i WHERE i.calendar = :calendar AND NOT EXISTS (
            SELECT 1 FROM verdicts v WHERE v.instrument_id = i.id AND v.date = :date
            AND v.superseded_at IS NULL AND coalesce(v.reason_code, '') <> 'missing')
    """)
    findings = sa.text("""
        SELECT instrument_id, kind FROM alerts
        WHERE date = :date AND kind IN ('loss', 'split') AND state <> 'retracted'
    """)
    sent = connection.execute(sa.text("SELECT target, calendar, date FROM briefings_sent"))
    for row in map(dict, sent.mappings().all()):
        row["lacking"] = list(connection.execute(lacking, row).scalars())
        row["findings"] = [list(one) for one in connection.execute(findings, row)]
        connection.execute(told.insert().values(**row, edition=1, verdicts_seen=-1))
