"""Defines the tables that hold today's quotes and figures, and the state of their sources."""

import sqlalchemy as sa

from app.core.database import Moment, metadata, owned_by

# One row for each calendar. Every writer of its quotes and warnings locks it first.
live_markets = sa.Table(
    "live_markets",
    metadata,
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("watched_since", Moment, nullable=False),  # on that date
    sa.Column("checked_at", Moment, nullable=False),
)

# The next two tables keep only the latest day. FundDay and PortfolioDay explain their columns.
live_funds = sa.Table(
    "live_funds",
    metadata,
    owned_by("instruments", "instrument_id", primary_key=True),
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("heard_at", Moment),
    sa.Column("problem", sa.Text),
    sa.Column("quote_time", Moment),
    sa.Column("price", sa.Double),
    sa.Column("previous_price", sa.Double),
    sa.Column("previous_time", Moment),
    sa.Column("volume", sa.Double),
    sa.Column("open", sa.Double),
    sa.Column("misprinted_open", sa.Double),
    sa.Column("high", sa.Double),
    sa.Column("low", sa.Double),
    sa.Column("reference_close", sa.Double),
    sa.Column("actions", sa.JSON(none_as_null=True)),
    sa.Column("ask_for_actions_at", Moment),
    sa.Column("measured_with", sa.Text),
    sa.Column("loss_limit", sa.Double),
    sa.Column("gap", sa.Double),
    sa.Column("change", sa.Double),
    sa.Column("var_99_to_close", sa.Double),
    sa.Column("level", sa.Integer, nullable=False),
    sa.Column("confirmed_level", sa.Integer, nullable=False),
    sa.Column("last_close", sa.Double),
    sa.Column("kept", sa.Double, nullable=False),
    sa.Column("is_from_open", sa.Boolean, nullable=False),
    sa.Column("caveat", sa.Text),
)

live_portfolios = sa.Table(
    "live_portfolios",
    metadata,
    owned_by("portfolios", "portfolio_id", primary_key=True),
    sa.Column("date", sa.Date, nullable=False),
    sa.Column("sight", sa.Text, nullable=False),
    sa.Column("caveat", sa.Text),
    sa.Column("quote_time", Moment),
    sa.Column("profit", sa.Double),
    sa.Column("change", sa.Double),
    sa.Column("loss_limit", sa.Double),
    sa.Column("var_99_to_close", sa.Double),
    sa.Column("level", sa.Integer, nullable=False),
    sa.Column("confirmed_level", sa.Integer, nullable=False),
    sa.Column("withheld_since", Moment),
)

# How each vendor's quotes are doing. Its bars have a state of their own, in `vendors`.
quote_sources = sa.Table(
    "quote_sources",
    metadata,
    sa.Column("provider", sa.Text, primary_key=True),
    sa.Column("polled_at", Moment),
    sa.Column("resting_until", Moment),
    sa.Column("rests", sa.Integer, nullable=False),  # pauses since the vendor last answered
    sa.Column("error", sa.Text),
    sa.Column("left_out", sa.Integer, nullable=False),  # funds, as the rate budget was short
)

# The funds and portfolios whose warnings each target knows to have stopped. Portfolio ids are
# negated.
quote_lapses = sa.Table(
    "quote_lapses",
    metadata,
    sa.Column("target", sa.Text, primary_key=True),
    sa.Column("calendar", sa.Text, primary_key=True),
    sa.Column("unseen", sa.JSON, nullable=False),
    sa.Column("resumed", sa.JSON, nullable=False),  # ids reported as recovered on told_at's day
    sa.Column("told_at", Moment, nullable=False),
)
