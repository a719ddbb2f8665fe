"""Guards to take out, one at a time, to show that the simulation then fails."""

import datetime as dt
import math
import uuid

from app.status.closes import _awaits_bars

WITHOUT = {
    "cap": {"app.risk.forecast.GAP_CAP": math.inf, "app.prices.returns.is_jump": lambda *_: False},
    "action-check": {
        "app.prices.adjusting._is_borne_out": lambda _action, _gap, effect, _move: effect < math.inf
    },
    "look-back": {"app.prices.reports._LOOK_BACK": dt.timedelta(0)},
    "withdrawals": {"app.prices.reports.delete_action": lambda *_: False},
    "sina-actions": {
        "app.fetching.providers.sina_actions.SinaActions.added_to": lambda _self, bars, _code: bars
    },
    "one-scale": {"app.prices.storing.measure_factors": lambda *_: {}},
    "stopped-feeds": {"app.prices.returns.unseen_shares": lambda window: 0 * window.bars},
    "own-attempt": {
        "app.status.closes._awaits_bars": lambda *given: (
            not given[-1].error and _awaits_bars(*given)
        )
    },
    "follow-ups": {"app.jobs.briefing._Briefer._needs_follow_up": lambda *_: False},
    "witness": {"app.fetching.witnesses.Witnesses.__call__": lambda *_: None},
    "briefing-order": {"app.notifications.delivery._subject": lambda delivery: delivery.alert_id},
    "portfolio-loss": {"app.portfolios.valuing.days.large_loss": lambda *_: None},
    "portfolio-limit": {"app.portfolios.valuing.days._standing_findings": lambda *_: {}},
    "pieces": {"app.notifications.pieces.Piece.key": property(lambda _: uuid.uuid4().hex)},
}
