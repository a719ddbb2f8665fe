"""Writes fdapy_reference.json. FDApy 1.0.3 needs numpy<2, so run this in its own environment."""

import json
from pathlib import Path

import numpy as np

N_CURVES, N_POINTS, N_COMPONENTS = 30, 24, 4


def sample():
    """Curves that are 0 at both ends, where FDApy's trapezoids and our sums would differ."""
    rng = np.random.RandomState(3)
    center = rng.normal(size=(N_CURVES, N_POINTS)).cumsum(axis=1)
    log_radius = 0.05 * center + 0.1 * rng.normal(size=center.shape).cumsum(axis=1)
    components = np.stack([center, log_radius])
    components[:, :, [0, -1]] = 0
    return components - components.mean(axis=1, keepdims=True)


def main():
    from FDApy.preprocessing import MFPCA
    from FDApy.representation import (
        DenseArgvals,
        DenseFunctionalData,
        DenseValues,
        MultivariateFunctionalData,
    )

    grid = DenseArgvals({"input_dim_0": np.arange(N_POINTS) / N_POINTS})
    scaled = [curves / np.sqrt(curves.var(axis=0, ddof=1).mean()) for curves in sample()]
    data = MultivariateFunctionalData([DenseFunctionalData(grid, DenseValues(x)) for x in scaled])
    MultivariateFunctionalData.noise_variance = lambda self, order=2: np.zeros(2)
    model = MFPCA(n_components=N_COMPONENTS, method="inner-product")
    model.fit(data, method_smoothing=None)
    result = {
        "eigenvalues": np.real(model.eigenvalues).tolist(),
        "eigenfunctions": [np.real(part.values).tolist() for part in model.eigenfunctions.data],
    }
    Path(__file__).with_suffix(".json").write_text(json.dumps(result) + "\n")


if __name__ == "__main__":
    main()
