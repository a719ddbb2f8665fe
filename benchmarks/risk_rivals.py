"""Implements standard risk forecasts from daily closes, to compare ours with.

Each returns an array of shape (days, 3): var_99, var_975 and es_975. They work in log returns, and
row t uses only the returns before day t.
"""

import numpy as np
from scipy import stats

HISTORY_DAYS = 250
_REFIT_DAYS = 20


def riskmetrics(returns: np.ndarray) -> np.ndarray:
    """Return each day's RiskMetrics forecast: normal losses, with a variance decay of 0.94."""
    variances = np.full(len(returns), np.nan)
    variances[20] = np.mean(returns[:20] ** 2)
    for day in range(21, len(returns)):
        variances[day] = 0.94 * variances[day - 1] + 0.06 * returns[day - 1] ** 2
    quantiles = -stats.norm.ppf([0.01, 0.025])
    return np.outer(np.sqrt(variances), [*quantiles, stats.norm.pdf(quantiles[1]) / 0.025])


def historical_simulation(returns: np.ndarray) -> np.ndarray:
    """Return each day's forecast from the quantiles of the previous 250 days' losses."""
    forecasts = np.full((len(returns), 3), np.nan)
    for day in range(HISTORY_DAYS, len(returns)):
        losses = -returns[day - HISTORY_DAYS : day]
        var_99, var_975 = np.quantile(losses, [0.99, 0.975])
        forecasts[day] = var_99, var_975, losses[losses >= var_975].mean()
    return forecasts


def gjr_garch_t(returns: np.ndarray) -> np.ndarray:
    """Return each day's forecast by a GJR-GARCH model with Student's t errors.

    The model is refitted every 20 days, on all earlier days.
    """
    from arch import arch_model

    forecasts = np.full((len(returns), 3), np.nan)
    for day in range(HISTORY_DAYS, len(returns), _REFIT_DAYS):
        model = arch_model(100 * returns[: day + _REFIT_DAYS], mean="Zero", o=1, dist="t")
        fit = model.fit(last_obs=day, disp="off", show_warning=False)
        ahead = fit.forecast(start=day - 1, reindex=False).variance.to_numpy()[:-1, 0]
        degrees = fit.params["nu"]
        quantiles = -stats.t.ppf([0.01, 0.025], degrees)
        tail = stats.t.pdf(quantiles[1], degrees) * (degrees + quantiles[1] ** 2) / (degrees - 1)
        multiples = np.array([*quantiles, tail / 0.025]) * np.sqrt((degrees - 2) / degrees)
        forecasts[day : day + _REFIT_DAYS] = np.outer(np.sqrt(ahead) / 100, multiples)
    return forecasts
