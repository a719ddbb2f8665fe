"""Algorithms 1 to 3 as the paper prints them: on the grid, one start and one curve at a time."""

import math

import numpy as np


def fourier(n_points, n_basis=15):
    grid = (np.arange(n_points) + 0.5) / n_points
    columns = [np.ones(n_points)]
    for frequency in range(1, n_basis // 2 + 1):
        angle = 2 * np.pi * frequency * grid
        columns += [math.sqrt(2) * np.sin(angle), math.sqrt(2) * np.cos(angle)]
    return np.column_stack(columns)


def leading(matrix, share):
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[::-1], vectors[:, ::-1]
    count = next(k for k in range(1, len(values) + 1) if values[:k].sum() >= share * values.sum())
    return values[:count], vectors[:, :count]


def ifpca(components, subset):
    """Weights, eigenvalues and, per component, (p, d) eigenfunctions."""
    n_points = components[0].shape[1]
    weights, functions, scores = [], [], []
    for curves in components:
        sample = curves[subset]
        weights.append(1 / sample.var(axis=0, ddof=1).mean())
        phi = leading(np.cov(sample.T) / n_points, 0.99)[1] * math.sqrt(n_points)
        functions.append(phi)
        scores.append((sample - sample.mean(axis=0)) @ phi / n_points)
    theta = np.hstack(scores)
    sizes = [phi.shape[1] for phi in functions]
    root = np.diag(np.repeat(np.sqrt(weights), sizes))
    values, vectors = leading(root @ theta.T @ theta @ root / (len(subset) - 1), 0.9)
    blocks = np.split(vectors, sizes[:1])
    psi = [functions[j] @ blocks[j] / math.sqrt(weights[j]) for j in (0, 1)]
    return weights, values, psi


def distances(components, model, subset):
    weights, values, psi = model
    means = [curves[subset].mean(axis=0) for curves in components]
    result = []
    for i in range(len(components[0])):
        rho = sum(
            weights[j] * ((components[j][i] - means[j])[:, None] * psi[j]).mean(axis=0)
            for j in (0, 1)
        )
        result.append((rho**2 / values).sum())
    return np.array(result)


def smallest(values, h):
    return sorted(np.argsort(values, kind="stable")[:h])


def search(starts, h, distances_from, objective):
    converged = []
    for start in starts:
        subset = list(np.flatnonzero(start))
        while (following := smallest(distances_from(subset), h)) != subset:
            subset = following
        converged.append(subset)
    return min(converged, key=objective)


def sn(values):
    size = len(values)
    inner = [sorted(abs(a - b) for b in values)[size // 2] for a in values]
    return 1.1926 * sorted(inner)[(size + 1) // 2 - 1]


def detect(center, log_radius, imdp_starts, iltfs_starts, gamma=2.0, q=0.05):
    count, n_points = center.shape
    h = count // 2 + 1
    basis = fourier(n_points)
    fitted = [np.linalg.lstsq(basis, curves.T)[0].T for curves in (center, log_radius)]
    components = [coefficients @ basis.T for coefficients in fitted]
    stacked = np.hstack(fitted)
    initial = search(
        imdp_starts,
        h,
        lambda s: ((stacked - stacked[s].mean(axis=0)) ** 2 / stacked[s].var(axis=0)).sum(axis=1),
        lambda s: np.log(stacked[s].var(axis=0)).sum(),
    )
    model = ifpca(components, initial)
    clean = search(
        iltfs_starts,
        h,
        lambda s: distances(components, model, s),
        lambda s: np.sort(distances(components, model, s))[:h].sum(),
    )
    z = np.log(distances(components, ifpca(components, clean), clean) + 1e-12)
    bound = np.median(z) + gamma * sn(z)
    reference = [i for i in range(count) if i in clean or z[i] <= bound]
    final = distances(components, ifpca(components, reference), reference)
    p = [sum(final[j] >= final[i] for j in reference) / len(reference) for i in range(count)]
    tau = max([v for k, v in enumerate(sorted(p), 1) if v <= k * q / count], default=0)
    return clean, reference, final, p, [i for i in range(count) if p[i] <= tau]
