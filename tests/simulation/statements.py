"""Holds the simulation's portfolios to their brokers' statements."""

import datetime as dt

from tests.support.audit import disagreements, stored_signals

# A vendor that tells these lies, and no others, cannot be caught at them.
_UNDETECTABLE = ("misquoted", "late action", "wrong action", "without actions", "empty-handed")
_DOUBTS_OF_AN_ACTION = {"split": {"split", "jump"}, "distribution": {"payout"}}


def audit_portfolios(run, *, is_healed):
    """Returns the time, the portfolio and a sentence for each figure that is wrong."""
    wrong, now = [], run.world.now
    for trader in run.traders:
        closes = run.market.closes[trader.calendar]
        last_close = max(day for day in closes if closes[day] < now - dt.timedelta(hours=3))
        signals = stored_signals(run.world, trader.name, run.market.with_first_symbols)
        if not is_healed:
            (assess_from,) = run.world.sql(
                f"SELECT assess_from FROM portfolios WHERE name = '{trader.name}'"
            )[0]
            signals = {day: row for day, row in signals.items() if str(day) < str(assess_from)}
        excused = set(run.operator.retired_at)
        if not is_healed:
            excused |= _lied_about(run, trader) | _counted_after_an_unreported_split(run, trader)
        for day, symbols, text in disagreements(
            trader.account,
            run.market.risk[trader.calendar],
            signals,
            healed_through=last_close if is_healed else None,
        ):
            concerned = symbols or set(trader.account.shares(day))
            hidden = _actions_hidden_by_a_rally(run, day, signals.get(day))
            if day <= last_close and not excused & concerned and not hidden & symbols:
                wrong.append((now, trader.name, f"{trader.name} on {day} {text}"))
    return wrong


def _actions_hidden_by_a_rally(run, day, signal):
    """The funds whose action came with a large gap up, if that day's signal has the doubt for it.

    Their prices look the same as if the action were false or already adjusted for, so the doubt
    stays. A payout bears on its own day, and a split on every day's shares and prices. Sina's
    split is looked for at the next open too, so its own day has no doubt yet.
    """
    lines = signal["holdings"] + signal["sold"] if signal else []
    doubts = {line["symbol"]: line["doubts"] for line in lines}
    return {
        fund.symbol
        for fund in run.market.funds
        for ex_date, kind, _ in fund.actions_hidden_by_a_rally
        if kind == "split" or ex_date == day
        if _DOUBTS_OF_AN_ACTION[kind].intersection(doubts.get(fund.symbol, ()))
        or (kind, ex_date, fund.calendar) == ("split", day, "XSHG")
    }


def _counted_after_an_unreported_split(run, trader):
    """The funds whose new shares the trader entered, while no vendor has yet told of the split.

    Until one does, nothing tells such an entry from a trade.
    """
    reported = {
        (run.market.with_first_symbols(symbol), str(day))
        for symbol, day in run.world.sql(
            "SELECT symbol, date FROM corporate_actions "
            "JOIN instruments ON id = instrument_id WHERE kind = 'split'"
        )
    }
    return {symbol for symbol, day in trader.early_splits if (symbol, str(day)) not in reported}


def _lied_about(run, trader):
    """The funds whose stored data may be false without anything to show it."""
    own = {fund.symbol for fund in run.market.funds_on(trader.calendar)}
    if run.operator.has_closure_to_enter(trader.calendar):
        return own
    return {
        symbol
        for mishap in run.mishaps
        if mishap.kind in _UNDETECTABLE or _hides_an_action(run, mishap)
        if run.mishaps.may_mislead_at(mishap, run.world.now)
        for symbol in mishap.funds or own
    }


def _hides_an_action(run, mishap):
    """Yahoo gives an action on its day's bars, so it keeps back both or neither."""
    return (mishap.kind, mishap.who) == ("late", "yahoo") and any(
        fund.symbol in mishap.funds and day == mishap.begins.date()
        for fund in run.market.funds
        for day, _, _ in fund.actions
    )
