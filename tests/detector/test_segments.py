import numpy as np
import pytest
from scipy.stats import ttest_ind

from detector import IntervalCurves, rank_segments, scan_segments, simulate
from detector.segments import _leave_one_out_squares


def test_leave_one_out_statistics_match_scipy():
    values = np.random.default_rng(0).normal(size=(1, 12))
    reference = np.arange(12) < 8
    expected = [
        ttest_ind(values[0, [i]], values[0, reference & (np.arange(12) != i)]).statistic ** 2
        for i in range(12)
    ]
    np.testing.assert_allclose(_leave_one_out_squares(values, reference)[0], expected)


def test_samples_without_outliers_seldom_have_a_discovery():
    samples = [simulate(process="MA", contamination=0, n_points=60, seed=s) for s in range(100)]
    assert sum(scan_segments(sample.curves).outliers.any() for sample in samples) <= 10


@pytest.mark.parametrize("process", ["BM", "AR", "MA"])
def test_a_fifth_of_outliers_do_not_mask_each_other(process):
    samples = [simulate(process=process, contamination=0.2, seed=seed) for seed in range(4)]
    rates = np.mean([s.error_rates(scan_segments(s.curves).outliers) for s in samples], axis=0)
    assert rates[0] > 0.6
    assert rates[2] < 0.1


@pytest.mark.parametrize(("component", "size"), [(0, -10), (1, 2)])
def test_a_short_event_outranks_a_turbulent_day_and_is_located(component, size):
    rng = np.random.default_rng(1)
    curves = np.stack([rng.normal(size=(120, 78)).cumsum(axis=1), rng.normal(0, 0.3, (120, 78))])
    curves[0, 3] *= 8
    curves[1, 3] += np.log(8)
    curves[component, 50, 30:34] += size
    ranking = rank_segments(IntervalCurves(*curves))
    assert ranking.rarity[50] == 1 / 120
    assert ranking.component[50] == component
    assert 26 <= ranking.start[50] < ranking.stop[50] <= 38
