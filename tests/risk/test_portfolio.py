import numpy as np
import pytest
from pytest import approx

from app.risk.portfolio import Correlations
from tests.risk.literal import correlation_matrix


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_the_matrix_and_never_passes_the_sum_of_the_parts(seed):
    rng = np.random.default_rng(seed)
    count, days = rng.integers(1, 12), rng.integers(1, 60)
    market = rng.normal(size=(days, 14))
    returns = rng.normal(size=(count, 1, 1)) * market + rng.normal(size=(count, days, 14))
    amounts, matrix = rng.normal(size=count) * 1000, correlation_matrix(returns)
    variance, correlations = amounts @ matrix @ amounts, Correlations(returns)
    assert correlations.combined(amounts) == approx(np.sqrt(variance))
    assert correlations.risk_shares(amounts) == approx(amounts * (matrix @ amounts) / variance)
    assert correlations.combined(amounts) <= np.abs(amounts).sum() + 1e-9


def test_a_holding_that_has_not_moved_keeps_its_risk():
    returns = np.stack([np.ones((5, 3)), np.zeros((5, 3))])
    assert Correlations(returns).combined(np.array([3.0, -4.0])) == approx(5)
