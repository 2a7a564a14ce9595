"""A SciPy distribution as ``draw(rng, size)``. Each family takes the size in a way of its own."""

from functools import partial
from typing import Any

import numpy as np

from vssframe._kernel.errors import InputError
from vssframe._problems.draws.generated import Draw


def as_draw_function(sample: Any) -> Draw | None:
    """Return ``draw(rng, size)`` for a SciPy distribution or a callable, and None for data."""
    if hasattr(sample, "icdf"):
        return partial(_by_sample, sample)
    if not hasattr(sample, "rvs"):
        return sample if callable(sample) else None
    # A univariate distribution with array parameters must be told the shape of one draw.
    shape = np.shape(sample.support()[0]) if hasattr(sample, "dist") else ()
    ways = partial(_by_rvs, sample, shape), partial(_by_rvs, sample, None), partial(_singly, sample)
    for draw in ways:
        try:
            for size in (2, 3):  # Array parameters may broadcast against one size by chance.
                draw(np.random.default_rng(0), size)
        except (TypeError, ValueError) as error:
            failure = error
        else:
            return draw
    raise InputError(
        f"Cannot draw from the sample, a {type(sample).__name__} ({failure}). Give a frozen "
        "distribution, such as stats.gamma(2), or a function draw(rng, size)."
    ) from failure


def _by_sample(distribution: Any, rng: "np.random.Generator", size: int) -> Any:
    return distribution.sample(size, rng=rng)


def _by_rvs(
    distribution: Any, shape: tuple[int, ...] | None, rng: "np.random.Generator", size: int
) -> Any:
    count = max(size, 2)  # Multivariate distributions drop axis 0 when asked for a single draw.
    draws = distribution.rvs(size=count if shape is None else (count, *shape), random_state=rng)
    return tuple(part[:size] for part in draws) if isinstance(draws, tuple) else draws[:size]


def _singly(distribution: Any, rng: "np.random.Generator", size: int) -> Any:
    draws = [distribution.rvs(random_state=rng) for _ in range(size)]
    if isinstance(draws[0], tuple):
        return tuple(map(np.array, zip(*draws, strict=True)))
    return np.array(draws)
