import sqlalchemy as sa

from app.core.database import Moment, metadata, owned_by

# Where fetching stands for an instrument.
feeds = sa.Table(
    "feeds",
    metadata,
    owned_by("instruments", "instrument_id", primary_key=True),
    sa.Column("providers", sa.Text, nullable=False),  # the rest holds for these providers only
    sa.Column("fetch_from", sa.Date),  # earlier days are in hand, or given up
    sa.Column("next_fetch_at", Moment, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("cursor", sa.JSON, nullable=False),
    sa.Column("failures", sa.Integer, nullable=False, server_default="0"),  # in a row
    sa.Column("tried_at", Moment),  # whatever came of it
    # Its vendor could not be reached, and it is too early to say that our own network is up.
    sa.Column("awaits_network", sa.Boolean, nullable=False, server_default=sa.false()),
)


provider_errors = sa.Table(
    "provider_errors",
    metadata,
    sa.Column("provider", sa.Text, primary_key=True),
    sa.Column("total", sa.BigInteger, nullable=False),
)


# What all of a vendor's instruments, and all processes, share.
vendors = sa.Table(
    "vendors",
    metadata,
    sa.Column("provider", sa.Text, primary_key=True),
    sa.Column("recent_requests", sa.JSON, nullable=False),  # epoch seconds
    sa.Column("asked_at", Moment),
    sa.Column("answered_at", Moment),
    sa.Column("banned_until", Moment),  # by its own word
    sa.Column("resting_until", Moment),  # by our guess, which a user's command overrides
    sa.Column("rests", sa.Integer, nullable=False),  # since it last answered
    sa.Column("unreachable_since", Moment),  # no request has had any reply since
    sa.Column("error", sa.Text),
)
