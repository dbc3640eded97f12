"""The weights ρᵢⱼ of a quadratic objective on a matrix, and how near they are to dᵢdⱼ.

Only a preconditioner and a choice of method depend on this, so float64 serves every precision.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from anycone.cones.psd.blocks import triangle_entries

Floats = NDArray[np.float64]

WIDEST = 1e6
"""The spread that stands for that of weights of which many are zero."""
NEGLIGIBLE = 1e-12
"""A weight this far below the largest counts as zero."""


def fit(order: int, places: NDArray[np.int64], weights: Floats) -> Floats:
    """The d that fits log ρᵢⱼ by log dᵢdⱼ in least squares, for the ρ at these ``svec`` places."""
    given = weights > NEGLIGIBLE * weights.max(initial=0)
    i, j = triangle_entries(places[given])
    logs, ends = np.log(weights[given]), np.append(i, j)
    if not len(logs):
        return np.ones(order)
    d = np.full(order, logs.mean() / 2)
    counts = np.maximum(np.bincount(ends, minlength=order), 1)
    # With most entries given, a sweep that also corrects the mean is almost exact.
    for _ in range(3):
        misfit = logs - d[i] - d[j]
        d += np.bincount(ends, np.tile(misfit - misfit.mean() / 2, 2), order) / counts
    return np.exp(d)


def spread_of(order: int, places: NDArray[np.int64], weights: Floats) -> float:
    """The ratio of the largest ρᵢⱼ/(dᵢdⱼ) to the least. As many as a diagonal may be zero."""
    d, (i, j) = fit(order, places, weights), triangle_entries(places)
    ratios = (weights / (d[i] * d[j]))[weights > NEGLIGIBLE * weights.max(initial=0)]
    if not len(ratios) or len(ratios) + order < len(weights):
        return WIDEST
    return min(float(ratios.max() / ratios.min()), WIDEST)
