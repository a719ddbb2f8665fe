import numpy as np
import pytest
from scipy import stats

from benchmarks.other_noise import sample_with
from detector import IntervalCurves, matched, rank_segments, scan_segments, simulate
from detector.whitening import precision


def test_with_nothing_borrowed_the_p_values_are_hotellings(monkeypatch):
    monkeypatch.setattr(matched, "_curves_borrowed", lambda *_: np.zeros(1))
    values, reference = np.random.default_rng(0).normal(size=(2, 12)), np.arange(12) < 8
    values -= values[:, reference].mean(axis=1, keepdims=True)
    expected = []
    for curve in range(12):
        others = values[:, reference & (np.arange(12) != curve)]
        gap, n = values[:, curve] - others.mean(axis=1), others.shape[1]
        t_squared = gap @ np.linalg.solve(np.cov(others), gap) * n / (n + 1)
        expected.append(stats.f.logsf(t_squared * (n - 2) / (2 * (n - 1)), 2, n - 2))
    tails = matched.log_tails(values[:, None], reference, np.ones(1))
    np.testing.assert_allclose(tails[0], expected, rtol=1e-6)


def test_the_matched_values_are_the_formula_on_a_filter_that_whitens():
    curves = simulate(process="AR", contamination=0, n_curves=2000, n_points=24).curves
    components = np.stack([curves.center, curves.log_radius])
    deviations = curves.center - curves.center.mean(axis=0)
    inverse = precision(deviations).toarray()
    assert np.abs(np.linalg.eigvals(inverse @ np.cov(deviations.T)) - 1).max() < 0.35
    templates = matched.boxes_and_steps(24)
    boxes = (templates.start[:, None] <= np.arange(24)) & (np.arange(24) < templates.stop[:, None])
    expected = boxes @ inverse @ deviations.T / np.sqrt(np.diag(boxes @ inverse @ boxes.T))[:, None]
    values = matched.matched_values(components, np.ones(2000, bool), templates)
    np.testing.assert_allclose(values[0], expected, atol=1e-9)
    assert templates.shares.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    "noise", ["Smooth, short waves", "U-shaped variance", "A spike in variance"]
)
def test_forty_curves_of_other_noise_seldom_have_a_discovery(noise):
    scans = [scan_segments(sample_with(noise, 40, 0, seed).curves) for seed in range(30)]
    assert sum(scan.outliers.any() for scan in scans) <= 4


def test_samples_without_outliers_seldom_have_a_discovery():
    samples = [simulate(process="MA", contamination=0, n_points=60, seed=s) for s in range(100)]
    assert sum(scan_segments(sample.curves).outliers.any() for sample in samples) <= 10


@pytest.mark.parametrize("process", ["BM", "AR", "MA"])
def test_a_fifth_of_outliers_do_not_mask_each_other(process):
    samples = [simulate(process=process, contamination=0.2, seed=seed) for seed in range(4)]
    rates = np.mean([s.error_rates(scan_segments(s.curves).outliers) for s in samples], axis=0)
    assert rates[0] > 0.85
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
