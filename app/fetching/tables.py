"""Defines the tables of fetch progress, providers' error counts and vendors' health."""

import sqlalchemy as sa

from app.core.database import Moment, metadata, owned_by

# How far fetching has got for each instrument.
feeds = sa.Table(
    "feeds",
    metadata,
    owned_by("instruments", "instrument_id", primary_key=True),
    sa.Column("providers", sa.Text, nullable=False),  # the rest holds for these providers only
    sa.Column("fetch_from", sa.Date),  # earlier days are stored, or given up
    sa.Column("next_fetch_at", Moment, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("cursor", sa.JSON, nullable=False),  # the drop folder's record of the files it read
    sa.Column("failures", sa.Integer, nullable=False, server_default="0"),  # in a row
    sa.Column("tried_at", Moment),  # the last fetch, whether or not it succeeded
    # Its vendor could not be reached, and it is too early to say that our own network is up.
    sa.Column("awaits_network", sa.Boolean, nullable=False, server_default=sa.false()),
)


provider_errors = sa.Table(
    "provider_errors",
    metadata,
    sa.Column("provider", sa.Text, primary_key=True),
    sa.Column("total", sa.BigInteger, nullable=False),
)


# Each vendor's recent requests and health, shared by all instruments and processes.
vendors = sa.Table(
    "vendors",
    metadata,
    sa.Column("provider", sa.Text, primary_key=True),
    sa.Column("recent_requests", sa.JSON, nullable=False),  # epoch seconds
    sa.Column("asked_at", Moment),
    sa.Column("answered_at", Moment),
    sa.Column("banned_until", Moment),  # a wait that the vendor demanded
    sa.Column("resting_until", Moment),  # a cool-down that we chose; a user's command overrides it
    sa.Column("rests", sa.Integer, nullable=False),  # cool-downs since it last answered
    sa.Column("unreachable_since", Moment),  # no request has had any reply since
    sa.Column("error", sa.Text),
)
