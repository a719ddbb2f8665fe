"""Holds a portfolio's stored signals and alerts to the broker's statement."""

import datetime as dt
import json
import math

_CLOSE_CALL = 0.03  # of a threshold: so near to it, either answer is right
# Before the world has healed, bad days in the window have moved the forecast itself.
_CLOSE_CALL_UNHEALED = 0.6


def stored_signals(world, name, respell=str):
    """The portfolio's current signals by date, each with the kinds of its standing alerts."""
    own = f"portfolio_id = (SELECT id FROM portfolios WHERE name = '{name}')"
    with world.context.database.read() as connection:
        rows, alerts = (
            connection.exec_driver_sql(f"SELECT * FROM {what} AND {own}").mappings().all()
            for what in (
                "portfolio_signals WHERE superseded_at IS NULL",
                "alerts WHERE state <> 'retracted'",
            )
        )
    signals = {}
    for row in rows:
        lists = {key: _as_list(row.get(key), respell) for key in ("holdings", "sold", "notes")}
        kinds = {alert["kind"] for alert in alerts if alert["date"] == row["date"]}
        signals[dt.date.fromisoformat(str(row["date"]))] = {**row, **lists, "alerts": kinds}
    return dict(sorted(signals.items()))


def disagreements(account, risk, signals, *, healed_through=None):
    """Yields the day, the symbols concerned and a sentence for each figure that is wrong.

    A figure may be wrong if a doubt names its holding, but not once the world has healed.
    """
    is_healed = healed_through is not None
    margin = _CLOSE_CALL if is_healed else _CLOSE_CALL_UNHEALED
    for day in account.days[1:]:
        true, signal = account.statement(day), signals.get(day)
        is_owed = day >= account.first_day and bool(true.shares or true.profits)
        if is_healed and day <= healed_through and is_owed != (signal is not None):
            yield day, set(), "has no signal" if is_owed else "has a signal too many"
        if signal is None or not is_owed:
            continue
        doubted = set() if is_healed else _doubted(signal)
        yield from ((day, *wrong) for wrong in _wrong_amounts(true, signal, doubted))
        if not doubted:
            held = {*true.shares, *true.profits}
            for text in _wrong_alerts(account, risk, day, signal, margin):
                yield day, held, text


def _doubted(signal):
    notes = " ".join(signal["notes"])
    lines = signal["holdings"] + signal["sold"]
    named = {line["symbol"] for line in lines if line["doubts"] and line["symbol"] in notes}
    # A note lists only so many holdings, and the table has the rest.
    return {line["symbol"] for line in lines if line["doubts"]} if named else set()


def _wrong_amounts(true, signal, doubted):
    held = {line["symbol"]: line for line in signal["holdings"]}
    if held.keys() != true.shares.keys():
        yield set(), f"holds {sorted(held)}, not {sorted(true.shares)}"
    lines = held | {line["symbol"]: line for line in signal["sold"]}
    for figure, amounts in (("shares", true.shares), ("value", true.values)):
        for symbol in (amounts.keys() & held.keys()) - doubted:
            is_by_value = figure == "shares" and held[symbol]["shares"] is None
            if not is_by_value and not _agree(held[symbol][figure], amounts[symbol]):
                yield (
                    {symbol},
                    f"{symbol}'s {figure}: {held[symbol][figure]}, not {amounts[symbol]}",
                )
    for symbol in true.profits.keys() - doubted:
        ours = lines.get(symbol, {}).get("profit", true.profits[symbol])
        if not _agree(ours, true.profits[symbol]):
            yield {symbol}, f"{symbol}'s profit: {ours}, not {true.profits[symbol]}"
    for figure, amounts in (("value", true.values), ("profit", true.profits)):
        total = sum(amounts.values())
        if amounts and not doubted & amounts.keys() and not _agree(signal[figure], total):
            yield set(amounts), f"{figure}: {signal[figure]}, not {total}"
    if signal["var_limit"] != true.limit:
        yield set(), f"limit: {signal['var_limit']}, not {true.limit}"


def _wrong_alerts(account, risk, day, signal, margin):
    eve = account.days[account.days.index(day) - 1]
    true, before = account.statement(day), account.statement(eve)
    if true.profits:
        loss = -sum(true.profits.values()) / risk.loss_threshold(true.last_values, eve)
        if abs(loss - 1) > margin and (loss > 1) != ("loss" in signal["alerts"]):
            yield f"lost {loss:.2f} of its threshold, and has alerts {sorted(signal['alerts'])}"
    used = risk.value_at_risk(true.values, day) / (true.limit or math.inf)
    used_before = 0
    if eve >= account.first_day and before.limit == true.limit:
        used_before = risk.value_at_risk(before.values, eve) / (true.limit or math.inf)
    is_missed = used > 1 + margin and used_before < 1 - margin and "limit" not in signal["alerts"]
    if is_missed or (used < 1 - margin and "limit" in signal["alerts"]):
        yield f"uses {used:.2f} of its limit, and has alerts {sorted(signal['alerts'])}"


def _agree(ours, true):
    return ours is not None and math.isclose(ours, true, rel_tol=1e-6, abs_tol=0.02)


def _as_list(stored, respell):
    return json.loads(respell(stored if isinstance(stored, str) else json.dumps(stored))) or []
