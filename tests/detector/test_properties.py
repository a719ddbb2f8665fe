"""The paper's two theorems, and invariances."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from detector import IntervalCurves, detect, rank_segments, scan_segments, simulate
from detector.concentration import nearest

quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 10_000)


@quick
@given(seeds, st.integers(6, 40), st.booleans())
def test_a_concentration_step_never_raises_q(seed, count, tied):
    rng = np.random.default_rng(seed)
    scores = rng.standard_t(2, size=(count, 3)).round(0 if tied else 9)
    size = int(rng.integers(2, count))

    def distances(subset):
        return ((scores - scores[subset].mean(axis=0)) ** 2).sum(axis=1)

    subset = rng.permutation(count) < size
    for _ in range(4):
        following = nearest(distances(subset)[None], size)[0]
        assert following.sum() == size
        before, after = (np.sort(distances(s))[:size].sum() for s in (subset, following))
        assert after <= before + 1e-9
        subset = following


@quick
@given(seeds, st.integers(12, 40), st.floats(0, 0.4), st.sampled_from([1e4, 1e7]))
def test_the_mean_breaks_down_exactly_at_the_bound(seed, count, extra, huge):
    size = count // 2 + 1 + int(extra * count)
    bound = min(count - size + 1, size)
    rng = np.random.default_rng(seed)
    clean = rng.normal(size=(2, count, 20))
    wild = huge * rng.uniform(1, 2, size=clean.shape)

    def largest_mean(replaced):
        center, log_radius = np.concatenate([wild[:, :replaced], clean[:, replaced:]], axis=1)
        subset = detect(IntervalCurves(center, log_radius), subset_size=size).clean_subset
        return np.abs(center[subset].mean(axis=0)).max()

    assert largest_mean(bound - 1) < 3
    assert largest_mean(bound) > huge / count / 2


@quick
@given(seeds, st.floats(-500, 500), st.floats(1e-3, 1e3))
def test_shifting_and_rescaling_prices_changes_nothing(seed, shift, factor):
    curves = simulate(n_curves=40, n_points=30, intensity=6, seed=seed).curves
    radius = np.exp(curves.log_radius)
    low, high = curves.center - radius, curves.center + radius
    plain = IntervalCurves.from_bounds(low, high)
    moved = IntervalCurves.from_bounds(low * factor + shift, high * factor + shift)
    assert (detect(plain).outliers == detect(moved).outliers).all()
    np.testing.assert_allclose(detect(plain).distances, detect(moved).distances, rtol=1e-5)
    assert (scan_segments(plain).outliers == scan_segments(moved).outliers).all()
    assert (rank_segments(plain).rarity == rank_segments(moved).rarity).all()
