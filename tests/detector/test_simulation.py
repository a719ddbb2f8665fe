import numpy as np
import pytest

from detector import detect, simulate


@pytest.mark.parametrize(("process", "lag_one_correlation"), [("AR", 1 / 1.9), ("MA", 0.65 / 1.34)])
def test_processes_have_their_theoretical_correlations(process, lag_one_correlation):
    curves = simulate(process=process, contamination=0).curves
    center = curves.center
    lagged = np.corrcoef(center[:, 1:].ravel(), center[:, :-1].ravel())[0, 1]
    across = np.corrcoef(center.ravel(), curves.log_radius.ravel())[0, 1]
    assert lagged == pytest.approx(lag_one_correlation, abs=0.02)
    assert across == pytest.approx(0.25 / 1.25, abs=0.04)


@pytest.mark.parametrize(("steps", "sd"), [("printed", 0.2), ("scaled", 0.2 / 500**0.5)])
def test_brownian_steps(steps, sd):
    center = simulate(contamination=0, beta=0, brownian_steps=steps).curves.center
    assert np.diff(center).std() == pytest.approx(sd, rel=0.02)


@pytest.mark.parametrize(("case", "shape_share"), [("I", 0.75), ("II", 0.25)])
def test_outliers_are_of_the_two_kinds(case, shape_share):
    options = {"case": case, "n_curves": 600, "n_points": 60}
    sample, clean = (simulate(contamination=share, **options) for share in (0.5, 0))
    widening = (sample.curves.log_radius - clean.curves.log_radius).max(axis=1)
    shape = np.isclose(widening, np.log(1.5))
    assert ((shape | np.isclose(widening, 0.6)) == sample.outliers).all()
    assert shape.sum() / 300 == pytest.approx(shape_share, abs=0.07)


def test_detect_finds_most_planted_outliers():
    samples = [simulate(process="AR", seed=seed) for seed in range(10)]
    rates = np.mean([s.error_rates(detect(s.curves).outliers) for s in samples], axis=0)
    assert rates[0] > 0.8
    assert rates[1] < 0.02
