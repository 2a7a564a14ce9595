"""Halton points in the form of `sobol_points`: 32-bit fractions, with one row per dimension."""

import numpy as np
from numpy.typing import NDArray


def halton_points(
    dimensions: int, count: int, source: np.random.BitGenerator
) -> NDArray[np.uint32]:
    """Return Halton points with randomly permuted digits. Shorter sets are prefixes."""
    from scipy.stats import qmc

    points = qmc.Halton(dimensions, seed=np.random.default_rng(source.random_raw())).random(count)
    return np.ascontiguousarray(np.minimum(points.T * 2.0**32, 2.0**32 - 1), dtype=np.uint32)
