"""Bad input is named; awkward input gives numbers."""

import numpy as np
import pytest

from detector import DetectorError, IntervalCurves, detect, rank_segments, scan_segments, simulate

pytestmark = pytest.mark.filterwarnings("error")


def bounds(count=30, points=20):
    rng = np.random.default_rng(0)
    low = 100 + rng.normal(size=(count, points)).cumsum(axis=1)
    return low, low + rng.uniform(0.1, 1, low.shape)


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "low is NaN"), (-np.inf, "low is -inf"), (1e9, "low is above high")],
)
def test_a_bad_value_is_located(value, message):
    low, high = bounds()
    low[4, 7] = value
    with pytest.raises(DetectorError, match=f"{message} at curve 4, point 7"):
        IntervalCurves.from_bounds(low, high)


def test_shapes_are_checked():
    low, high = bounds()
    with pytest.raises(DetectorError, match="same shape"):
        IntervalCurves.from_bounds(low, high[1:])
    with pytest.raises(DetectorError, match=r"center must have shape .* got \(20,\)"):
        IntervalCurves(low[0], high[0])
    with pytest.raises(DetectorError, match="at least 5 curves are needed, got 4"):
        detect(IntervalCurves.from_bounds(low[:4], high[:4]))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("gamma", 0),
        ("gamma", np.nan),
        ("q", 1),
        ("seed", -1),
        ("n_starts", 0),
        ("n_basis", 1.5),
        ("subset_size", 31),
        ("variance", 1.1),
        ("smoothing", "wavelet"),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(DetectorError, match=f"^{name} must be"):
        detect(IntervalCurves.from_bounds(*bounds()), **{name: value})


def awkward_samples():
    low, high = bounds()
    first = np.zeros(30, dtype=int)
    yield "ties", low.round(), high.round()
    yield "all widths zero", low, low
    yield "one width", low, low + 0.01
    yield "constant column", *(np.column_stack([np.ones(30), side]) for side in (low, high))
    yield "all curves equal", low[first], high[first]
    yield "duplicates", low[np.arange(30) % 3], high[np.arange(30) % 3]
    yield "all constant", np.ones((30, 20)), np.ones((30, 20))
    yield "one point", *bounds(points=1)
    yield "five curves", *bounds(count=5)
    yield "tiny", low * 1e-200, high * 1e-200


@pytest.mark.parametrize("smoothing", ["fourier", "bspline", "none"])
@pytest.mark.parametrize("sample", list(awkward_samples()), ids=lambda sample: sample[0])
def test_awkward_curves_give_finite_results(sample, smoothing):
    curves = IntervalCurves.from_bounds(*sample[1:])
    result = detect(curves, smoothing=smoothing)
    assert np.isfinite([result.distances, result.p_values, result.center_shares]).all()
    assert np.isfinite([scan_segments(curves).p_values, rank_segments(curves).statistics]).all()


def test_only_the_odd_one_among_identical_curves_is_flagged():
    low, high = (np.tile(side[0], (30, 1)) for side in bounds())
    assert not detect(IntervalCurves.from_bounds(low, high)).outliers.any()
    high[9] += 1
    assert np.flatnonzero(detect(IntervalCurves.from_bounds(low, high)).outliers).tolist() == [9]


def test_results_are_seeded_and_immutable():
    curves = simulate(n_points=40).curves
    result = detect(curves, seed=5)
    assert (result.distances == detect(curves, seed=5).distances).all()
    assert (result.outliers == (result.distances > result.cutoff)).all()
    with pytest.raises(ValueError, match="read-only"):
        result.distances[0] = 0
