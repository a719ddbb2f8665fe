"""The guards that the simulation is proved against: with any one taken out, it must fail."""

import datetime as dt
import math
import uuid

from app.risk.losses import judge_loss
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
    "hole-limit": {
        "app.scans.assessing.judge_loss": lambda exposure, profit, _days, from_open: judge_loss(
            exposure, profit, 1, from_open
        )
    },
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
    "closes-ahead": {"app.jobs.scanning.has_days_ahead": lambda *_: False},
    "lapses": {"app.jobs.lapses.LapseWatch.run": lambda _: False},
    "revealed-losses": {"app.alerts.news._RECENT_CLOSES": -1},
    "missing-days": {"app.fetching.plan._CLOSES_STILL_HOPED_FOR": 0},
    "network-grace": {"app.fetching.health._NETWORK_GRACE": dt.timedelta(0)},
    "two-quotes": {"app.live.funds.confirmed_levels": lambda levels: levels},
    "quote-lapses": {"app.jobs.live.tell_of_lapses": lambda *_: False},
    "renamed-actions": {"app.prices.reports._predates_rename": lambda *_: False},
    "former-ticker": {
        "app.fetching.providers.base.Request.former_symbol": property(
            lambda _: None, lambda *_: None
        )
    },
}

# Each guard is proved by one short seed, which holds with the guard and fails without it.
CLOSES_OF_A_PROOF = 20
_PROVED_BY_ANOTHER_SEED = {
    2: ("look-back",),
    15: ("withdrawals", "one-scale"),
    17: ("own-attempt",),
    21: ("former-ticker",),
    25: ("missing-days", "quote-lapses"),
    31: ("witness",),
    33: ("revealed-losses", "renamed-actions"),
    103: ("hole-limit", "closes-ahead"),
}
PROVING_SEED = dict.fromkeys(WITHOUT, 1) | {
    guard: seed for seed, guards in _PROVED_BY_ANOTHER_SEED.items() for guard in guards
}
