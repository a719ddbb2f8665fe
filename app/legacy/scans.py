"""Keeps a function of earlier releases' `app.scans` working for programs that still call it."""

import datetime as dt

import sqlalchemy as sa

from app.markets.instruments import Instrument
from app.scans.store import StoredRevision, current_among, revisions_of_each


def current_verdicts(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> dict[dt.date, StoredRevision]:
    """Return an instrument's verdict (its daily risk result) for each date from `first` to `last`.

    Only the latest revision of each is returned, and withdrawn verdicts are left out.
    """
    return current_among(revisions_of_each(connection, [instrument.id], first, last)[instrument.id])
