import sqlalchemy as sa

from app.core.database import metadata

# The last briefing that each target was given for each calendar.
briefings_sent = sa.Table(
    "briefings_sent",
    metadata,
    sa.Column("target", sa.Text, primary_key=True),
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("effective_date", sa.Date, nullable=False),
)
