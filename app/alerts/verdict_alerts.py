"""Decides which alerts a day's verdict calls for. wording.py writes what each one says."""

from app.alerts.wording import (
    describe_abnormal_day,
    describe_loss,
    describe_rescaling,
    describe_short_event,
    describe_suspected_split,
)
from app.scans.verdict import Verdict


def alerts_for(verdict: Verdict, symbol: str = "SYMBOL") -> dict[str, str]:
    """Return the summary of each alert that a verdict calls for, by the alert's kind.

    Alerts of the kind `data` are decided in problems.py instead.
    """
    summaries: dict[str, str] = {}
    if explanation := verdict.explanation:
        if verdict.downside_alert:
            summaries["downside"] = describe_abnormal_day(verdict, explanation)
        elif verdict.status == "abnormal":
            summaries["abnormal"] = describe_abnormal_day(verdict, explanation)
        if verdict.short_event and (event := explanation.sharpest_event):
            summaries["short_event"] = describe_short_event(verdict, explanation, event)
    if move := verdict.move:
        if verdict.loss_alert:
            summaries["loss"] = describe_loss(verdict, move)
        if move.rescaled:
            summaries["split"] = describe_rescaling(move.assumed_split or 1, symbol)
        elif move.jump:
            summaries["split"] = describe_suspected_split(
                verdict, move.jump, move.offered_split, symbol
            )
    return summaries
