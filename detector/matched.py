"""Tests curves for an upward or downward shift on some stretch, and gives each stretch a p-value.

The method is a matched filter. A stretch is called a template, and is written as a vector c that is
1 on the stretch and 0 elsewhere.
"""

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

    `shares` divide the allowed rate of false alarms among the stretches, and sum to 1.
    """

    start: Indices
    stop: Indices
    shares: Floats


@lru_cache(maxsize=32)
def boxes_and_steps(n_points: int) -> Templates:
    """Return the stretches on which to test curves of `n_points` points for a shift.

    Boxes are stretches of many lengths and positions. Steps are stretches that run to the curve's
    end, and one starts at every point.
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
    """Return how far each curve is shifted up or down on each stretch in `templates`, as a z-score.

    `components` is (2, N, p): N curves' centres, then their log-radii. The result is (2, M, N), for
    M stretches. Each value is c' S^-1 x / sqrt(c' S^-1 c), where c is 1 on the stretch and 0
    elsewhere, x is the curve less the mean of the `reference` curves, and S is their covariance.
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
    """Return the log p-value of each of N curves' shift on each of M stretches, as (M, N).

    `values` holds the shifts as (2, M, N) z-scores, for centre and log-radius. Hotelling's test
    compares each pair with those of the `reference` curves, other than the curve itself.

    Each stretch's covariance is blended with the mean over all stretches, weighted by `shares`. The
    more alike the stretches' variances are, the more that mean counts (Smyth's moderated statistic,
    2004).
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
    """Return the weight that the pooled variance gets when blended with each stretch's own.

    The weight is a number of extra curves, and is high if the variances of the M tested stretches
    are alike. It is 0 for a stretch that is clearly noisier than the rest. `squares` are their (2,
    M) sums of squares, with `freedom` degrees of freedom, and `shares` weight them in the pool.

    By chance alone, the log of a variance from f degrees of freedom has a variance of 2 / f. If the
    logs vary by v more than that, the weight is 2 / v, up to a cap.
    """
    logs = np.log((squares + _TINY) / (squares @ shares + _TINY)[:, None])
    sampling = 2 / max(freedom - 1, 1)
    misfit = float(((logs - (logs @ shares)[:, None]) ** 2 @ shares).max()) - sampling
    borrowed = 2 / max(misfit, sampling / _MOST_TRUST)
    # A template that is clearly noisier than the rest has only its own curves to go by.
    return np.where(logs.max(axis=0) < np.log1p(_MISFIT_ERRORS * np.sqrt(sampling)), borrowed, 0.0)


def _block_sums(banded: csr_array, templates: Templates) -> Floats:
    """Return, for each stretch start:stop in `templates`, the sum of B[start:stop, start:stop].

    B is the symmetric matrix `banded`. The sums come from running sums along its diagonals.
    """
    totals = np.zeros(len(templates.start))
    for lag in range(min(HIGHEST_ORDER + 1, banded.shape[0])):
        running = np.append(0, banded.diagonal(lag).cumsum())
        stop = np.maximum(templates.stop - lag, 0)
        totals += (2 if lag else 1) * (running[stop] - running[np.minimum(templates.start, stop)])
    return np.maximum(totals, _TINY**2)
