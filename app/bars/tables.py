"""Defines two database tables: `bars`, with a row for each five-minute bar, and `days`.

A row of `days` holds all of one trading day's bars in one binary value, which is faster to read.
"""

import sqlalchemy as sa

from app.core.database import metadata, owned_by

bars = sa.Table(
    "bars",
    metadata,
    # No foreign key: checking one per row makes PostgreSQL's COPY several times slower.
    # A trigger deletes an instrument's bars with it.
    sa.Column("instrument_id", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("start_epoch", sa.BigInteger, primary_key=True, autoincrement=False),
    sa.Column("open", sa.Double, nullable=False),
    sa.Column("high", sa.Double, nullable=False),
    sa.Column("low", sa.Double, nullable=False),
    sa.Column("close", sa.Double, nullable=False),
    sa.Column("volume", sa.Double),
    sqlite_with_rowid=False,
)

# One row per trading day with bars. `rangewatch rebuild` recomputes it from the `bars` table,
# except for `source`, `origins`, `quote_factor` and `quoted_by`.
days = sa.Table(
    "days",
    metadata,
    owned_by("instruments", "instrument_id", primary_key=True),
    sa.Column("date", sa.Date, primary_key=True),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("opens_epoch", sa.BigInteger, nullable=False),
    sa.Column("bar_count", sa.Integer, nullable=False),
    sa.Column("expected_bars", sa.Integer, nullable=False),
    sa.Column("price_moved", sa.Boolean, nullable=False),
    sa.Column("digest", sa.Text, nullable=False),  # of the prices
    sa.Column("packed", sa.LargeBinary, nullable=False),
    sa.Column("origins", sa.LargeBinary),  # when its bars were supplied, and which are partial
    sa.Column("padded", sa.Boolean),  # has a long run of flat bars without volume
    sa.Column("quote_factor", sa.Double),  # its prices over the vendor's, if seen to differ
    sa.Column("quoted_by", sa.Text),  # the vendor whose cash amounts are on that other scale
)
