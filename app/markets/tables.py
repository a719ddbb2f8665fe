"""Defines the tables of instruments, and of corrections to calendars and their stored copies."""

import sqlalchemy as sa

from app.core.database import Id, Moment, metadata
from app.markets.tags import Tags

instruments = sa.Table(
    "instruments",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("symbol", sa.Text, nullable=False, unique=True),
    sa.Column("calendar", sa.Text, nullable=False),
    sa.Column("provider", sa.Text, nullable=False),
    sa.Column("fallback_provider", sa.Text, nullable=False),
    sa.Column("parameters", sa.JSON, nullable=False),
    sa.Column("muted_until", sa.Date),
    sa.Column("created_at", Moment, nullable=False),
    # When fetching began or, if it never has, when the instrument was added.
    sa.Column("provider_since", Moment, nullable=False),
    sa.Column("asked_at", Moment),  # when its provider was last asked for bars
    # Updated with the bars: their span, a count of changes, and the signature of the calendar
    # by whose hours each day's bars were laid out for storage.
    sa.Column("first_day", sa.Date),
    sa.Column("last_day", sa.Date),
    sa.Column("bars_version", sa.BigInteger, nullable=False),
    sa.Column("packed_with", sa.Text),
    # Verdicts before scan_from are current, provided that scanned_with still describes the method.
    sa.Column("scan_from", sa.Date),
    sa.Column("scanned_with", sa.Text),
    sa.Column("backfilled", sa.Boolean, nullable=False),  # a first scan has finished
    sa.Column("scan_error", sa.Text),  # why its last scan failed
    sa.Column("hours_doubts", sa.JSON(none_as_null=True)),  # imports' warnings about the hours
    sa.Column("fetch_again_from", sa.Date),  # its calendar has gained days or hours since then
    sa.Column("name", sa.Text),
    sa.Column("tags", Tags, nullable=False, server_default=""),
    sa.Column("retired_at", Moment),
    # The span for which a vendor has given all splits and distributions, and the day from which
    # it has failed to.
    sa.Column("actions_known_from", sa.Date),
    sa.Column("actions_known_through", sa.Date),
    sa.Column("actions_awaited_from", sa.Date),
    # The recent days that were judged ahead of a backfill, and with what: see scans/ahead.py.
    sa.Column("ahead_from", sa.Date),
    sa.Column("ahead_until", sa.Date),
    sa.Column("ahead_with", sa.Text),
    sa.Column("former_symbol", sa.Text),  # under which vendors may list its earlier actions
    sa.Column("renamed_on", sa.Date),
    sa.Column("currency", sa.Text),  # of its prices, such as USD, or GBp for pence
    sa.Column("currency_source", sa.Text),  # who said so: file, vendor or user
    sqlite_autoincrement=True,
)

holidays = sa.Table(
    "holidays",
    metadata,
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
)

# Years for which the operator has entered every holiday.
complete_years = sa.Table(
    "complete_years",
    metadata,
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("year", sa.Integer, primary_key=True, autoincrement=False),
)


# Applied in the order of their ids. Times are minutes after local midnight; null changes nothing.
hours_changes = sa.Table(
    "hours_changes",
    metadata,
    sa.Column("id", Id, primary_key=True),
    sa.Column("calendar", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("first_day", sa.Date, nullable=False),
    sa.Column("last_day", sa.Date),
    sa.Column("opens", sa.Integer),
    sa.Column("break_starts", sa.Integer),
    sa.Column("break_ends", sa.Integer),
    sa.Column("closes", sa.Integer),
    sqlite_autoincrement=True,
)

# Derived data: see calendar_copies.py.
calendar_copies = sa.Table(
    "calendar_copies",
    metadata,
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("built_from", sa.Text, nullable=False),
    sa.Column("content", sa.LargeBinary, nullable=False),
)
