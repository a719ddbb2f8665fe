"""Matches curves against box and step shapes (matched filters), and gives each match a p-value."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from detector.checks import Floats, Indices, Mask
from detector.contrasts import CENTER, LEVEL, contrasts
from detector.whitening import HIGHEST_ORDER, precision

_STEPS_SHARE = 0.25  # of the error rate. Each length of box has an equal part of the rest.
_MOST_TRUST = 10  # the common variance weighs at most this many times a template's own estimate
_MISFIT_ERRORS = 3  # standard errors
_TINY = 1e-9  # values have a variance of about 1


class Templates(NamedTuple):
    """The M stretches of points, start:stop, in which a shift of a curve is looked for.

    `shares` divide the error rate among the stretches, and sum to 1.
    """

    start: Indices
    stop: Indices
    shares: Floats


@lru_cache(maxsize=32)
def boxes_and_steps(n_points: int) -> Templates:
    """Return the stretches to test on curves of `n_points` points: boxes and steps.

    Boxes come in many lengths. A step is a box that runs to the curve's end, and one starts at
    every point.
    """
    boxes = contrasts(n_points, ((CENTER, LEVEL),), n_points)
    family_sizes = np.diff(boxes.family_starts, append=len(boxes.start))
    box_shares = np.repeat((1 - _STEPS_SHARE) / len(family_sizes) / family_sizes, family_sizes)
    return Templates(
        np.append(boxes.start, np.arange(n_points)),
        np.append(boxes.stop, np.full(n_points, n_points)),
        np.append(box_shares, np.full(n_points, _STEPS_SHARE / n_points)),
    )


def matched_values(components: Floats, reference: Mask, templates: Templates) -> Floats:
    """Return how strongly each curve is shifted on each template's stretch, as a z-score.

    The result is (2, M, N): c' S^-1 x / sqrt(c' S^-1 c) for each component, template c and curve x.
    Each x is taken from the mean of the `reference` curves, and S is their covariance.
    """
    _, n_curves, n_points = components.shape
    values = np.empty((2, len(templates.start), n_curves))
    sums = np.zeros((n_points + 1, n_curves))
    for component, component_values in zip(components, values, strict=True):
        deviations = component - component[reference].mean(axis=0)
        inverse = precision(deviations[reference])
        np.cumsum(inverse @ deviations.T, axis=0, out=sums[1:])
        np.subtract(sums[templates.stop], sums[templates.start], out=component_values)
        component_values /= np.sqrt(_block_sums(inverse, templates))[:, None]
    return values


def log_tails(values: Floats, reference: Mask, shares: Floats) -> Floats:
    """Return the (M, N) log p-values of each template's `matched_values` on each curve.

    The test is Hotelling's, on both components, against the reference curves other than the curve
    itself.

    If the whitening filter fits, all templates have one covariance, which is then known almost
    exactly. If not, each needs its own. So a template's sums of squares get the common covariance
    added, as if from more curves, as many as the fit deserves (Smyth's moderated statistic, 2004).
    """
    count, weights = int(reference.sum()), reference.astype(np.float64)
    center, radius = values
    products = center * center, center * radius, radius * radius
    scatter = np.stack([product @ weights for product in products])
    common = scatter @ shares / (count - 1)
    borrowed = _curves_borrowed(scatter[::2], count - 1, shares)
    center_sum, cross_sum, radius_sum = scatter + common[:, None] * borrowed
    center_sum, radius_sum = (total * (1 + _TINY) + _TINY for total in (center_sum, radius_sum))
    inverse = np.stack([radius_sum, -2 * cross_sum, center_sum])
    inverse /= center_sum * radius_sum - cross_sum**2
    leverage = sum(product * row[:, None] for product, row in zip(products, inverse, strict=True))
    # With two components the F tail is a power: (1 - h n/(n - 1))^((n - 3)/2) for a reference
    # curve of leverage h, and (1 + h n/(n + 1))^(-(n - 2)/2) for any other.
    leverage *= np.where(reference, -count / (count - 1), count / (count + 1))
    tails: Floats = np.abs(np.log1p(np.maximum(leverage, _TINY - 1)))
    tails *= -np.maximum(count - 2 - reference + borrowed[:, None], 0) / 2
    return tails


def _curves_borrowed(squares: Floats, freedom: int, shares: Floats) -> Floats:
    """Return, for each template, how many extra curves the common covariance should count as.

    `squares` are both components' (2, M) sums of squares, with `freedom` degrees of freedom. The
    log of a variance from f degrees of freedom varies by 2 / f. Any spread beyond that is the
    whitening filter's misfit, and is worth 2 / spread degrees of freedom.
    """
    logs = np.log((squares + _TINY) / (squares @ shares + _TINY)[:, None])
    sampling = 2 / max(freedom - 1, 1)
    misfit = float(((logs - (logs @ shares)[:, None]) ** 2 @ shares).max()) - sampling
    borrowed = 2 / max(misfit, sampling / _MOST_TRUST)
    # A template that is clearly noisier than the rest has only its own curves to go by.
    return np.where(logs.max(axis=0) < np.log1p(_MISFIT_ERRORS * np.sqrt(sampling)), borrowed, 0.0)


def _block_sums(banded: csr_array, templates: Templates) -> Floats:
    """Return c' B c for each template c, where B is the symmetric matrix `banded`.

    It is computed from running sums along the diagonals of B.
    """
    totals = np.zeros(len(templates.start))
    for lag in range(min(HIGHEST_ORDER + 1, banded.shape[0])):
        running = np.append(0, banded.diagonal(lag).cumsum())
        stop = np.maximum(templates.stop - lag, 0)
        totals += (2 if lag else 1) * (running[stop] - running[np.minimum(templates.start, stop)])
    return np.maximum(totals, _TINY**2)
