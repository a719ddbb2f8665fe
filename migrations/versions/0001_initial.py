"""The first schema, with the stable views."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    _create_tables()
    if op.get_bind().dialect.name == "sqlite":
        op.execute(
            "CREATE TRIGGER delete_bars AFTER DELETE ON instruments "
            "BEGIN DELETE FROM bars WHERE instrument_id = OLD.id; END"
        )
        _create_views("datetime(b.start_epoch, 'unixepoch')", "datetime('now', '+1 second')")
    else:
        op.execute(
            "CREATE FUNCTION delete_bars() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN DELETE FROM bars WHERE instrument_id = OLD.id; RETURN OLD; END $$"
        )
        op.execute(
            "CREATE TRIGGER delete_bars AFTER DELETE ON instruments "
            "FOR EACH ROW EXECUTE FUNCTION delete_bars()"
        )
        # Packed days stay in their rows, uncompressed: a window is then one index scan.
        op.execute("ALTER TABLE days SET (toast_tuple_target = 8160)")
        op.execute("ALTER TABLE days ALTER COLUMN packed SET STORAGE MAIN")
        _create_views("to_timestamp(b.start_epoch)", "now()")


def _create_views(bar_start: str, now: str) -> None:
    op.execute(f"""
        CREATE VIEW bars_v1 AS
        SELECT i.symbol, {bar_start} AS "timestamp", b.start_epoch,
               b.open, b.high, b.low, b.close, b.volume
        FROM bars b JOIN instruments i ON i.id = b.instrument_id
    """)
    op.execute(f"""
        CREATE VIEW signals_v1 AS
        SELECT i.symbol, v.date, v.status, v.reason, v.distance, v.cutoff, v.p_value, v.rarity,
               v.day_return, v.overnight_gap, v.downside_alert, v.short_event,
               CASE WHEN v.downside_alert THEN 0 ELSE 1 END AS position,
               v.effective_date, v.expires_at <= {now} AS stale, v.revision,
               i.provider = 'simulated' AS simulated
        FROM verdicts v JOIN instruments i ON i.id = v.instrument_id
        WHERE v.superseded_at IS NULL
    """)
    op.execute("""
        CREATE VIEW alerts_v1 AS
        SELECT a.id, i.symbol, a.date, a.kind, a.state, a.summary, a.episode_start, a.muted,
               a.created_at, a.updated_at, i.provider = 'simulated' AS simulated
        FROM alerts a JOIN instruments i ON i.id = a.instrument_id
    """)


def _create_tables() -> None:
    op.create_table(
        "api_keys",
        sa.Column("id", ID, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("scope", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("revoked_at", MOMENT, nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_api_keys")),
        sa.UniqueConstraint("digest", name=op.f("uq_api_keys_digest")),
        sa.UniqueConstraint("name", name=op.f("uq_api_keys_name")),
    )
    op.create_table(
        "bars",
        sa.Column("instrument_id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("start_epoch", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("open", sa.Double(), nullable=False),
        sa.Column("high", sa.Double(), nullable=False),
        sa.Column("low", sa.Double(), nullable=False),
        sa.Column("close", sa.Double(), nullable=False),
        sa.Column("volume", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("instrument_id", "start_epoch", name=op.f("pk_bars")),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "holidays",
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.PrimaryKeyConstraint("calendar", "date", name=op.f("pk_holidays")),
    )
    op.create_table(
        "instruments",
        sa.Column("id", ID, nullable=False),
        sa.Column("symbol", sa.Text(), nullable=False),
        sa.Column("calendar", sa.Text(), nullable=False),
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("fallback_provider", sa.Text(), nullable=False),
        sa.Column("parameters", sa.JSON(), nullable=False),
        sa.Column("muted_until", sa.Date(), nullable=True),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("provider_since", MOMENT, nullable=False),
        sa.Column("asked_at", MOMENT, nullable=True),
        sa.Column("first_day", sa.Date(), nullable=True),
        sa.Column("last_day", sa.Date(), nullable=True),
        sa.Column("bars_version", sa.BigInteger(), nullable=False),
        sa.Column("packed_with", sa.Text(), nullable=True),
        sa.Column("scan_from", sa.Date(), nullable=True),
        sa.Column("scanned_with", sa.Text(), nullable=True),
        sa.Column("backfilled", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_instruments")),
        sa.UniqueConstraint("symbol", name=op.f("uq_instruments_symbol")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "leases",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("holder", sa.Text(), nullable=False),
        sa.Column("expires_epoch", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_leases")),
    )
    op.create_table(
        "provider_errors",
        sa.Column("provider", sa.Text(), nullable=False),
        sa.Column("total", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("provider", name=op.f("pk_provider_errors")),
    )
    op.create_table(
        "runs",
        sa.Column("id", ID, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("trigger", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("symbols", sa.JSON(), nullable=False),
        sa.Column("counts", sa.JSON(), nullable=False),
        sa.Column("errors", sa.JSON(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("started_at", MOMENT, nullable=True),
        sa.Column("finished_at", MOMENT, nullable=True),
        sa.Column("seconds", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runs")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_runs_state"), "runs", ["state"], unique=False)
    op.create_table(
        "webhook_events",
        sa.Column("id", ID, nullable=False),
        sa.Column("event_id", sa.Text(), nullable=False),
        sa.Column("type", sa.Text(), nullable=False),
        sa.Column("alert_id", ID, nullable=True),
        sa.Column("symbol", sa.Text(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=True),
        sa.Column("payload", sa.JSON(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("routed", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhook_events")),
        sa.UniqueConstraint("event_id", name=op.f("uq_webhook_events_event_id")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_webhook_events_routed"), "webhook_events", ["routed"], unique=False)
    op.create_table(
        "alerts",
        sa.Column("id", ID, nullable=False),
        sa.Column("instrument_id", ID, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("verdict_revision", sa.Integer(), nullable=False),
        sa.Column("episode_start", sa.Date(), nullable=False),
        sa.Column("muted", sa.Boolean(), nullable=False),
        sa.Column("announced", sa.Boolean(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("updated_at", MOMENT, nullable=False),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_alerts_instrument_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alerts")),
        sa.UniqueConstraint(
            "instrument_id", "date", "kind", name=op.f("uq_alerts_instrument_id_date_kind")
        ),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_alerts_date", "alerts", ["date", "id"], unique=False)
    op.create_index("ix_alerts_kind", "alerts", ["kind", "date", "id"], unique=False)
    op.create_index("ix_alerts_state", "alerts", ["state", "date", "id"], unique=False)
    op.create_table(
        "days",
        sa.Column("instrument_id", ID, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("opens_epoch", sa.BigInteger(), nullable=False),
        sa.Column("bar_count", sa.Integer(), nullable=False),
        sa.Column("expected_bars", sa.Integer(), nullable=False),
        sa.Column("price_moved", sa.Boolean(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_days_instrument_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("instrument_id", "date", name=op.f("pk_days")),
    )
    op.create_table(
        "feeds",
        sa.Column("instrument_id", ID, nullable=False),
        sa.Column("providers", sa.Text(), nullable=False),
        sa.Column("fetch_from", sa.Date(), nullable=True),
        sa.Column("next_fetch_at", MOMENT, nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("cursor", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_feeds_instrument_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("instrument_id", name=op.f("pk_feeds")),
    )
    op.create_table(
        "verdicts",
        sa.Column("id", ID, nullable=False),
        sa.Column("instrument_id", ID, nullable=False),
        sa.Column("date", sa.Date(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("created_at", MOMENT, nullable=False),
        sa.Column("superseded_at", MOMENT, nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason_code", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("distance", sa.Double(), nullable=True),
        sa.Column("cutoff", sa.Double(), nullable=True),
        sa.Column("p_value", sa.Double(), nullable=True),
        sa.Column("rarity", sa.Double(), nullable=True),
        sa.Column("window_days", sa.Integer(), nullable=True),
        sa.Column("day_return", sa.Double(), nullable=True),
        sa.Column("overnight_gap", sa.Double(), nullable=True),
        sa.Column("suspected_split", sa.Boolean(), nullable=False),
        sa.Column("downside_alert", sa.Boolean(), nullable=False),
        sa.Column("short_event", sa.Boolean(), nullable=False),
        sa.Column("effective_date", sa.Date(), nullable=False),
        sa.Column("expires_at", MOMENT, nullable=False),
        sa.Column("provisional", sa.Boolean(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("code_version", sa.Text(), nullable=False),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.Column("parameters", sa.JSON(), nullable=False),
        sa.Column("explanation", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["instrument_id"],
            ["instruments.id"],
            name=op.f("fk_verdicts_instrument_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_verdicts")),
        sa.UniqueConstraint(
            "instrument_id",
            "date",
            "revision",
            name=op.f("uq_verdicts_instrument_id_date_revision"),
        ),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_verdicts_current",
        "verdicts",
        ["instrument_id", "date"],
        unique=True,
        sqlite_where=sa.text("superseded_at IS NULL"),
        postgresql_where=sa.text("superseded_at IS NULL"),
    )
    op.create_index("ix_verdicts_date", "verdicts", ["date", "instrument_id"], unique=False)
    op.create_table(
        "webhook_deliveries",
        sa.Column("id", ID, nullable=False),
        sa.Column("event", ID, nullable=False),
        sa.Column("target", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("attempt_count", sa.Integer(), nullable=False),
        sa.Column("next_attempt_at", MOMENT, nullable=True),
        sa.ForeignKeyConstraint(
            ["event"],
            ["webhook_events.id"],
            name=op.f("fk_webhook_deliveries_event"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhook_deliveries")),
        sa.UniqueConstraint("event", "target", name=op.f("uq_webhook_deliveries_event_target")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        op.f("ix_webhook_deliveries_state"), "webhook_deliveries", ["state"], unique=False
    )
    op.create_table(
        "alert_history",
        sa.Column("id", ID, nullable=False),
        sa.Column("alert_id", ID, nullable=False),
        sa.Column("at", MOMENT, nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("verdict_revision", sa.Integer(), nullable=False),
        sa.Column("episode_start", sa.Date(), nullable=False),
        sa.Column("comment", sa.Text(), nullable=True),
        sa.Column("actor", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["alert_id"], ["alerts.id"], name=op.f("fk_alert_history_alert_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alert_history")),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_alert_history_alert", "alert_history", ["alert_id", "id"], unique=False)
    op.create_table(
        "webhook_attempts",
        sa.Column("id", ID, nullable=False),
        sa.Column("delivery_id", ID, nullable=False),
        sa.Column("at", MOMENT, nullable=False),
        sa.Column("status_code", sa.Integer(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["delivery_id"],
            ["webhook_deliveries.id"],
            name=op.f("fk_webhook_attempts_delivery_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_webhook_attempts")),
        sqlite_autoincrement=True,
    )
    op.create_index(
        "ix_webhook_attempts_delivery", "webhook_attempts", ["delivery_id"], unique=False
    )
