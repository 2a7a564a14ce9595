"""The problems of the paper's Tables 1 and 2, named ``lcp-N-n-support-spread-infeasibility``.

The name decides the planted point and the start; a run's seed decides the matrices and vectors.
"""

from functools import partial

import numpy as np

from vssframe.plugin import Array, NamedProblem
from vssframe_slcp._generator import draw_around, plant
from vssframe_slcp._problem import StochasticLCP

_SOLUTION_RANGE = 20.0
_SOLVABLE = [(20, 0), (10, 0), (0, 0)]
# For each (N_max, n), the pairs of sigma and beta_e. Half of the entries are planted positive.
_GRID = {
    (100, 20): [*_SOLVABLE, (20, 10), (20, 5)],
    (100, 40): [*_SOLVABLE, (20, 10), (20, 5), (10, 20)],
    (200, 60): [*_SOLVABLE, (20, 10), (20, 5)],
    (200, 80): [*_SOLVABLE, (20, 10), (20, 5)],
    (200, 100): [*_SOLVABLE, (20, 10), (20, 5), (10, 20)],
    (300, 120): [*_SOLVABLE, (20, 10), (20, 5), (10, 20)],
    (1000, 50): [(10, 0), (0, 0), (20, 10), (10, 5)],
    (1000, 100): [(5, 10), (10, 5)],
}


class _Planted(StochasticLCP):
    minimiser: Array | None


def _build(size: int, n: int, spread: float, infeasibility: float) -> tuple[StochasticLCP, Array]:
    planted, x0 = plant(np.random.default_rng(n), n, n // 2, _SOLUTION_RANGE)
    problem = _Planted.from_sampler(partial(draw_around, planted, spread, infeasibility), size)
    problem.minimiser = None if infeasibility else planted
    return problem, x0


def grid() -> dict[str, NamedProblem]:
    """Return the problems by name. None is built yet."""
    return {
        f"lcp-{size}-{n}-{n // 2}-{spread}-{infeasibility}": NamedProblem(
            f"A complementarity problem with {n} variables and {size:,} scenarios.",
            partial(_build, size, n, spread, infeasibility),
        )
        for (size, n), cases in _GRID.items()
        for spread, infeasibility in cases
    }
