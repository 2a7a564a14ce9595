"""The stochastic linear complementarity problem, and a report on an answer to it."""

import functools
import operator
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe import InputError, Result
from vssframe.plugin import Box, Feature, Meter, Objective, Problem
from vssframe_slcp._objective import AS_STORED, OpenLcp
from vssframe_slcp._residual import Stream
from vssframe_slcp._scenarios import Scenarios


@attrs.frozen
class Report:
    """How well an x solves the scenarios, without smoothing. Below, ``r = M x + q``.

    Attributes
    ----------
    residual
        The mean of ``|min(x, r)|**2``: the objective.
    infeasibility
        The mean of ``|min(r, 0)|``.
    worst_violation
        The largest amount by which an entry of any r, or of x, is negative.
    complementarity
        The mean of ``x @ max(r, 0)``.
    """

    residual: float
    infeasibility: float
    worst_violation: float
    complementarity: float


class StochasticLCP(Problem):
    """Find ``x >= 0`` with ``M x + q >= 0`` and ``x @ (M x + q) = 0``, as nearly as M and q allow.

    The objective is the mean over the scenarios of ``|min(x, M x + q)|**2``. Partial samples are
    picked by the run's seed, so sorted scenarios do no harm.

    Parameters
    ----------
    M
        An array of shape (N, n, n), or a list of N SciPy sparse matrices. A C-ordered float64
        array is used in place, never copied or changed.
    q
        An array of shape (N, n).

    Examples
    --------
    >>> import vssframe as vf
    >>> problem = StochasticLCP([[[2, 0], [0, 1]], [[4, 0], [0, 3]]], [[-2, 1], [-4, 5]])
    >>> result = vf.minimize(problem, [5, 5])
    >>> result.x.round(4), problem.report(result).residual < 1e-8
    (array([1., 0.]), True)
    """

    provides = frozenset({Feature.GRADIENT, Feature.HESSIAN, Feature.REPLAY, Feature.SMOOTHING})
    box = Box(np.zeros(1), np.full(1, np.inf))
    auto_method = "vssframe-slcp:lcp-auto"
    _sampler: Callable[..., Any] | None = None

    def __init__(self, M: Any, q: ArrayLike) -> None:  # noqa: N803 - the field's symbol
        scenarios = Scenarios(M, q)
        self.n_max, self.dimension, self.fixed_data = scenarios.size, scenarios.n, True
        self._stream: Callable[[int, int], Stream] = functools.partial(_stored, scenarios)

    @classmethod
    def from_sampler(
        cls, draw: Callable[["np.random.Generator", int], tuple[Any, ArrayLike]], n_max: int
    ) -> Self:
        """Return a problem whose `n_max` scenarios come from ``M, q = draw(rng, size)``."""
        if not callable(draw) or not isinstance(n_max, int | np.integer) or n_max < 1:
            raise InputError("from_sampler takes a function draw(rng, size) and an n_max >= 1.")
        probe = _draw(draw, np.random.default_rng(0), min(n_max, 2))
        problem = cls.__new__(cls)
        problem.n_max, problem.dimension = operator.index(n_max), probe.n
        problem._sampler = draw  # noqa: SLF001
        problem._stream = functools.partial(_sampled, draw, problem.n_max)  # noqa: SLF001
        return problem

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run."""
        return OpenLcp(self._stream, self.fixed_data, seed, meter)

    def checkpoint_facts(self) -> dict[str, Any]:
        """Say that stored scenarios are shuffled."""
        return {"shuffled": self.fixed_data}

    def with_n_max(self, n_max: int) -> Self | None:
        """Return the problem on another number of scenarios, if they come from a sampler."""
        return None if self._sampler is None else self.from_sampler(self._sampler, n_max)

    def report(self, answer: Result | ArrayLike) -> Report:
        """Assess a result on the scenarios of its run, or any x on stored scenarios."""
        if isinstance(answer, Result):
            x, seed = answer.x, answer.seed
        elif self.fixed_data:
            x, seed = np.asarray(answer, dtype=np.float64), 0
        else:
            raise InputError("A sampler's scenarios depend on the seed, so report needs a Result.")
        if x.shape != (self.dimension,):
            raise InputError(f"x must have shape ({self.dimension},), not {x.shape}.")
        r = self._stream(seed, 0).scenarios.residuals(x)
        return Report(
            residual=float((np.minimum(x, r) ** 2).sum(axis=1).mean()),
            infeasibility=float(np.linalg.norm(np.minimum(r, 0), axis=1).mean()),
            worst_violation=float(max(0.0, -r.min(), -x.min())),
            complementarity=float((np.maximum(r, 0) @ x).mean()),
        )


def _generator(seed: int, stream: int) -> "np.random.Generator":
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream,)))


def _stored(scenarios: Scenarios, seed: int, stream: int) -> Stream:
    if stream == AS_STORED:
        return Stream(scenarios)
    return Stream(scenarios, _generator(seed, stream).permutation(scenarios.size))


def _sampled(draw: Callable[..., Any], size: int, seed: int, stream: int) -> Stream:
    return Stream(_draw(draw, _generator(seed, stream), size))


def _draw(draw: Callable[..., Any], rng: "np.random.Generator", size: int) -> Scenarios:
    drawn = draw(rng, size)
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise InputError("draw(rng, size) must return a pair (M, q).")
    scenarios = Scenarios(*drawn)
    if scenarios.size != size:
        raise InputError(f"draw(rng, {size}) returned {scenarios.size} scenarios.")
    return scenarios
