"""Defines the `status` command, which shows each instrument's latest results and data problems."""

from typing import TYPE_CHECKING

import typer

from app.cli.support import Symbols, Tag, chosen, connect, print_table

if TYPE_CHECKING:
    import sqlalchemy as sa

    from app.alerts.signals import Signal
    from app.core.settings import Settings


def status(cli: typer.Context, symbols: Symbols = None, tag: Tag = None) -> None:
    """Show each fund's latest results and data problems.

    The table has the last day's verdict (normal or abnormal), the counts of days whose bars are
    complete, partial, missing or still awaited (pending), the last price move and the risk
    forecast. Losses, provider errors, unsent messages and calendar warnings follow it.
    """
    from app.bars.coverage import count_states, day_coverage
    from app.status.advice import calendar_advice
    from app.status.standings import standings

    context = connect(cli)
    context.calendars.prefer_copies()
    wanted = {instrument.symbol for instrument in chosen(context, symbols, tag)}
    rows, remarks = [], []
    with context.database.read() as connection:
        all_standings = standings(connection, context)
        shown = [standing for standing in all_standings if standing.instrument.symbol in wanted]
        advice = _on_unsent_messages(connection, context.settings)
        for name in sorted(
            {standing.instrument.calendar for standing in shown if not standing.fault}
        ):
            members = [
                standing for standing in all_standings if standing.instrument.calendar == name
            ]
            advice += calendar_advice(connection, context.calendars.get(name), members)
        for standing in shown:
            instrument, signal = standing.instrument, standing.signal
            coverage = [] if standing.fault else day_coverage(connection, context, instrument)
            counts = [None if standing.fault else count for _, count in count_states(coverage)]
            rows.append(
                [
                    instrument.symbol,
                    "retired" if instrument.retired else instrument.provider,
                    *_verdict_cells(signal),
                    *counts,
                    *_risk_cells(signal),
                ]
            )
            missing = [str(day.date) for day in coverage if day.state == "missing"]
            texts = [
                *(_losses_and_splits(connection, signal) if signal else []),
                signal and signal.reason,
                standing.fault and f"It cannot be scanned. {standing.fault}",
                standing.fetch_error != standing.fault and standing.fetch_error,
                f"Missing days include {', '.join(missing[-5:])}." if missing else None,
                "Not scanned yet: run `rangewatch scan`." if coverage and not signal else None,
            ]
            remarks += [f"{instrument.symbol}: {text}" for text in texts if text]
    header = "symbol provider day verdict position effective complete partial missing pending"
    print_table([*header.split(), "move", "risk", "var_99", "exposure"], rows)
    warnings = context.calendars.warnings(standing.instrument.calendar for standing in shown)
    for line in remarks + [f"Warning: {warning}" for warning in warnings + advice]:
        typer.echo(line)


def _on_unsent_messages(connection: "sa.Connection", settings: "Settings") -> list[str]:
    """Return a sentence for each target with messages that could not be sent, with the remedy."""
    from app.core.text import counted
    from app.notifications.backlog import count_stuck

    sentences = []
    for name, count in count_stuck(connection).items():
        remedy = f"Try `rangewatch webhooks test {name}`, and see the dashboard's Deliveries page."
        if all(target.name != name for target in settings.webhooks):
            remedy = (
                f"No target has that name here. If it is gone, run `rangewatch webhooks discard "
                f"{name}`, or `rangewatch webhooks move {name} NEW` if it was renamed."
            )
        sentences.append(f"{counted(count, 'message')} to {name} could not be sent. {remedy}")
    return sentences


def _verdict_cells(signal: "Signal | None") -> list[object]:
    """Return four cells of the status table from a fund's latest result, or four Nones without one.

    They are the day, its verdict (such as normal), the advised position (0 after an abnormal fall,
    or else 1), and the day for which that advice applies.
    """
    if signal is None:
        return [None] * 4
    position = f"{signal.position} (stale)" if signal.stale else signal.position
    return [signal.date, signal.status, position, signal.effective_date]


def _risk_cells(signal: "Signal | None") -> list[object]:
    """Return four cells of the status table from a fund's latest result, with None where unknown.

    They are the day's return, the risk level, the 99% value at risk, and the fraction of a position
    to hold so that its risk stays as usual.
    """
    move = None
    if signal and signal.close_return is not None:
        move = f"{signal.close_return:+.1%}" + (" (loss)" if signal.loss_alert else "")
    if signal is None or signal.var_99 is None:
        return [move, None, None, None]
    return [move, signal.risk_level, f"{signal.var_99:.1%}", f"{signal.exposure:.0%}"]


def _losses_and_splits(connection: "sa.Connection", signal: "Signal") -> list[str]:
    """Return the texts of a fund's alerts of a large loss or a suspected split on the signal's day.

    Alerts that were retracted, as after corrected prices, are left out.
    """
    from app.alerts.listing import list_alerts
    from app.core.paging import Selection

    if not (signal.loss_alert or signal.suspected_split):
        return []
    alerts = list_alerts(connection, Selection(signal.symbol, signal.date, signal.date)).items
    return [
        alert.summary
        for alert in alerts
        if alert.kind in ("loss", "split") and alert.state != "retracted"
    ]
