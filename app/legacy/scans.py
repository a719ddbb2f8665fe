"""Functions of earlier releases' `app.scans`."""

import datetime as dt

import sqlalchemy as sa

from app.markets.instruments import Instrument
from app.scans.store import StoredRevision, current_among, revisions_of_each


def current_verdicts(
    connection: sa.Connection, instrument: Instrument, first: dt.date, last: dt.date
) -> dict[dt.date, StoredRevision]:
    return current_among(revisions_of_each(connection, [instrument.id], first, last)[instrument.id])
