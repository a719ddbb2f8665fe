"""The detector against other people's code, a literal reading and exhaustive search."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from detector import IntervalCurves, benjamini_hochberg, detect, ifpca, simulate, sn_scale
from detector.concentration import two_point_starts
from detector.iltfs import iltfs_subset
from detector.imdp import imdp_subset
from tests.detector import fdapy_reference, literal


def test_ifpca_matches_fdapy():
    expected = json.loads(Path(fdapy_reference.__file__).with_suffix(".json").read_text())
    curves = IntervalCurves(*fdapy_reference.sample())
    result = ifpca(curves, smoothing="none", component_variance=1, variance=1)
    count, kept = curves.n_curves, fdapy_reference.N_COMPONENTS
    by_n = result.eigenvalues[:kept] * (count - 1) / count
    np.testing.assert_allclose(by_n, expected["eigenvalues"], rtol=1e-8)
    ours = result.eigenfunctions[:, :kept] * np.sqrt(result.weights)[:, None, None]
    theirs = np.array(expected["eigenfunctions"])
    signs = np.sign((ours * theirs).sum(axis=(0, 2)))[:, None]
    np.testing.assert_allclose(ours * signs, theirs, atol=1e-8)


def test_all_components_rebuild_the_curves():
    curves = simulate(n_curves=40, n_points=12).curves
    result = ifpca(curves, smoothing="none", component_variance=1, variance=1)
    rebuilt = result.mean[:, None] + result.scores @ result.eigenfunctions
    np.testing.assert_allclose(rebuilt, [curves.center, curves.log_radius], atol=1e-9)


@pytest.mark.parametrize(
    ("values", "robustbase"),
    [
        ([*range(1, 11), *range(101, 110)], 9),
        ([*range(1, 11), *range(101, 109)], 9),
        ([1, 2, 3, 4, 10, np.inf], 3),
    ],
)
def test_sn_matches_robustbase(values, robustbase):
    assert sn_scale(values, constant=1) == robustbase


@pytest.mark.parametrize("seed", range(10))
def test_benjamini_hochberg_matches_scipy(seed):
    p_values = (np.random.default_rng(seed).random(60) ** 4).round(3)
    for q in (0.0123, 0.0517, 0.3071):
        assert (benjamini_hochberg(p_values, q) == (false_discovery_control(p_values) <= q)).all()


@pytest.mark.parametrize(("process", "q"), [("BM", 0.05), ("AR", 0.05), ("MA", 0.4)])
@pytest.mark.parametrize("seed", range(3))
def test_fast_procedure_matches_the_literal_one(process, q, seed):
    curves = simulate(process=process, n_curves=41, n_points=50, intensity=8, seed=seed).curves
    rng = np.random.default_rng(seed)
    starts = [two_point_starts(41, 15, rng) for _ in range(2)]
    clean, reference, distances, p_values, outliers = literal.detect(
        curves.center, curves.log_radius, *starts, q=q
    )
    result = detect(curves, n_starts=15, seed=seed, q=q)
    assert np.flatnonzero(result.clean_subset).tolist() == clean
    assert np.flatnonzero(result.reference).tolist() == reference
    assert np.flatnonzero(result.outliers).tolist() == outliers
    np.testing.assert_allclose(result.distances, distances, rtol=1e-7)
    np.testing.assert_allclose(result.p_values, p_values)


@pytest.mark.parametrize("seed", range(10))
def test_subset_search_matches_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(11, 2))
    points[:3] += 5
    subsets = [list(subset) for subset in combinations(range(11), 6)]
    starts = two_point_starts(11, 100, rng)

    def trimmed_sum(subset):
        return np.sort(((points - points[subset].mean(axis=0)) ** 2).sum(axis=1))[:6].sum()

    def diagonal_product(subset):
        return points[subset].var(axis=0).prod()

    assert np.flatnonzero(iltfs_subset(points, 6, starts)).tolist() == min(subsets, key=trimmed_sum)
    found = np.flatnonzero(imdp_subset(points, 6, starts)).tolist()
    assert found == min(subsets, key=diagonal_product)
