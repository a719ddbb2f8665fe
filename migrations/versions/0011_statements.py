"""A portfolio's history of edits, currencies, and reported splits kept apart from guessed ones."""

from collections import defaultdict
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MOMENT = sa.DateTime(timezone=True)
NEW_COLUMNS: dict[str, dict[str, Any]] = {
    "verdicts": {"night": sa.JSON()},
    "instruments": {"currency": sa.Text(), "currency_source": sa.Text()},
    "alerts": {"told_amount": sa.Double(), "told_limit": sa.Double()},
    "portfolios": {"unit": sa.Text()},
    "holdings": {"line": sa.Integer(), "shares_before": sa.Double(), "counted_on": sa.Date()},
    "portfolio_signals": {"sold": sa.JSON(), "currency": sa.Text(), "uncovered_share": sa.Double()},
}


def upgrade() -> None:
    for table, columns in NEW_COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    op.execute("UPDATE portfolios SET unit = 'as quoted'")
    _create_holding_dates()
    _record_what_is_stored(_create_changes())
    _extend_the_view()


def _owner() -> sa.Column[int]:
    key = sa.ForeignKey("portfolios.id", ondelete="CASCADE")
    return sa.Column("portfolio_id", ID, key, nullable=False)


def _create_holding_dates() -> None:
    dates = ("date", "valued_on", "counted_on", "entered_after")
    op.create_table(
        "holding_dates",
        _owner(),
        *(sa.Column(name, sa.Date(), nullable=False) for name in dates),
        sa.PrimaryKeyConstraint("portfolio_id", "date"),
    )
    op.execute(f"""
        INSERT INTO holding_dates (portfolio_id, {", ".join(dates)})
        SELECT DISTINCT portfolio_id, date, date, date, date FROM holdings
    """)


def _create_changes() -> sa.Table:
    table = op.create_table(
        "portfolio_changes",
        sa.Column("id", ID, primary_key=True),
        _owner(),
        sa.Column("made_at", MOMENT),
        sa.Column("since", sa.Date(), nullable=False),
        sa.Column("holdings", sa.JSON(none_as_null=True)),
        sa.Column("sets_limit", sa.Boolean(), nullable=False),
        sa.Column("var_limit", sa.Double()),
        sa.Column("description", sa.JSON(), nullable=False),
        sa.Column("undone_at", MOMENT),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_portfolio_changes_portfolio", "portfolio_changes", ["portfolio_id", "id"])
    return table


def _record_what_is_stored(changes: sa.Table) -> None:
    """Give each date of holdings or of a limit its entry in the history, so that undo has them."""
    held: dict[tuple[int, Any], list[Any]] = defaultdict(list)
    query = """
        SELECT portfolio_id, date, instrument_id, shares, value, symbol
        FROM holdings JOIN instruments ON instruments.id = instrument_id ORDER BY symbol
    """
    for portfolio_id, day, *holding in _rows(query):
        held[portfolio_id, day].append(holding)
    query = "SELECT portfolio_id, date, amount FROM portfolio_limits"
    limits = {(portfolio_id, day): amount for portfolio_id, day, amount in _rows(query)}
    rows = []
    for key in sorted(held.keys() | limits.keys()):
        portfolio_id, day = key
        holdings, description = None, []
        if key in held:
            amounts = {str(holding[0]): holding[1:3] for holding in held[key]}
            dates = dict.fromkeys(("valued_on", "counted_on", "entered_after"), str(day))
            holdings = {"amounts": amounts, **dates}
            description = [_holding_in_words(*holding[1:]) for holding in held[key]]
        if key in limits:
            description.append(
                "No limit." if limits[key] is None else f"Limit: {limits[key]:,.10g}."
            )
        rows.append(
            {
                "portfolio_id": portfolio_id,
                "since": day,
                "holdings": holdings,
                "sets_limit": key in limits,
                "var_limit": limits.get(key),
                "description": description,
            }
        )
    op.bulk_insert(changes, rows)


def _rows(query: str) -> list[Any]:
    return list(op.get_bind().execute(sa.text(query).columns(date=sa.Date())))


def _holding_in_words(shares: float | None, value: float | None, symbol: str) -> str:
    amount = f"{value:,.10g} in money" if shares is None else f"{shares:,.10g} shares"
    return f"{symbol}: {amount}."


def _extend_the_view() -> None:
    create = "CREATE OR REPLACE"
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP VIEW portfolios_v1")
        create = "CREATE"
    op.execute(f"""
        {create} VIEW portfolios_v1 AS
        SELECT p.name AS portfolio, p.calendar, s.date, s.effective_date, s.expires_at, s.value,
               s.gross_value, s.profit, s.close_return, s.volatility, s.var_99, s.var_975, s.es_975,
               s.risk_ratio, s.risk_level, s.loss_alert, s.var_limit, s.doubtful_share, s.summary,
               s.revision, s.simulated, s.currency, s.uncovered_share
        FROM portfolio_signals s JOIN portfolios p ON p.id = s.portfolio_id
        WHERE s.superseded_at IS NULL
    """)
