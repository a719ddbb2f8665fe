"""The test statistics, against published values and SciPy."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.stats import chi2, chi2_contingency, power_divergence

from app.risk.breaches import christoffersen, conditional_coverage, kupiec, traffic_light


@pytest.mark.parametrize(
    ("rate", "days", "accepted"),
    [
        (0.01, 510, range(2, 11)),
        (0.01, 1000, range(5, 17)),
        (0.025, 255, range(3, 12)),
        (0.025, 510, range(7, 21)),
        (0.025, 1000, range(16, 36)),
    ],
)
def test_kupiecs_published_regions_at_95_percent(rate, days, accepted):
    assert [x for x in range(60) if kupiec(x, days, rate).p_value >= 0.05] == list(accepted)


def test_the_basel_zones_for_250_days():
    assert [traffic_light(x, 250) for x in range(12)] == ["green"] * 5 + ["yellow"] * 5 + [
        "red"
    ] * 2
    assert traffic_light(0, 3) == "green"


@pytest.mark.parametrize("seed", range(5))
def test_both_are_scipys_g_tests(seed):
    breached = np.random.default_rng(seed).random(800) < 0.03
    breached[100 : 100 + seed] = True
    x, pairs = breached.sum(), list(pairwise(breached))
    table = [[pairs.count((before, after)) for after in (False, True)] for before in (False, True)]
    count = power_divergence([x, 800 - x], [20, 780], lambda_="log-likelihood")
    order = chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert kupiec(x, 800, 0.025) == approx(tuple(count))
    assert christoffersen(breached) == approx((order.statistic, order.pvalue))
    joint = chi2.sf(count.statistic + order.statistic, 2)
    assert conditional_coverage(breached, 0.025).p_value == approx(joint)


@pytest.mark.parametrize("breached", [[False], [True], [False] * 9, [True] * 9])
def test_with_nothing_to_compare_there_is_no_dependence(breached):
    assert christoffersen(np.array(breached)) == (0, 1)
