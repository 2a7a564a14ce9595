"""The two ways to state one's own problem: `Expectation` and `Simulation`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from vssframe._kernel.options import COUNT, Allowed
from vssframe._problems.evaluation.functions import UserFunctions
from vssframe._problems.user_problem import UserProblem

_FLAG = Allowed(bool)
_RATE = Allowed(float, ((">=", 0), ("<", 1)))


class Expectation(UserProblem):
    """The problem of minimising the mean of ``fun(x, xi)`` over a sample of draws.

    Parameters
    ----------
    fun
        ``fun(x, xi)`` returns one value for each draw in the chunk `xi`. `x` has the form of the
        start: a vector, a matrix, or a dict. A Series arrives as a vector that takes its labels.
    sample
        An array with the draws on axis 0, or a data frame of pandas, Polars, Arrow or Dask; a
        tuple, named tuple or dict of such, as `xi` then is too; a frozen SciPy distribution; or
        ``draw(rng, size)``. A frame's rows arrive as an array that also takes the columns' names.
        Partial samples of stored draws are picked by the run's seed, so sorted data does no harm.
    jac
        ``jac(x, xi)`` returns shape ``(len(xi), n)``, or ``(n,)`` for the chunk's mean, flat or in
        the form of `x`. ``True`` means that `fun` returns ``(values, gradients)``. ``None`` means
        central differences on common draws.
    n_max
        The size of the full sample. Required for a distribution or ``draw``. For stored draws it
        keeps so many rows, picked at random and the same in every run.
    bounds
        One ``(lower, upper)`` pair per variable, or a `scipy.optimize.Bounds`. If the start has
        names, a dict, a Series or a data frame may give a pair for some of them.
    vectorized
        False if the functions take a single draw.
    smoothed
        True if the functions take a third argument, a smoothing parameter ``mu >= 0`` that a
        smoothing update drives towards zero. At ``mu = 0`` they are the unsmoothed functions.
    x_scale
        A typical size of the variables, or of each. Finite differences take steps in proportion to
        it, or to the variable where that is larger. None measures it at the start.
    weights
        One sampling weight >= 0 per stored draw. Only their ratios matter, and a row of weight 0 is
        left out. A `jac` that returns a chunk's mean is called once for each distinct weight in the
        chunk, so with many of them one that returns every row is much quicker.
    counts
        One whole number >= 0 per stored draw: how many observations it stands for. The answer and
        its errors are those of the rows repeated so often. It may be given beside `weights`.
    hess
        ``hess(x, xi)`` returns the chunk's mean Hessian in the flat x, shape ``(n, n)``. ``auto``
        then calls it on part of the sample, in place of n calls of `jac`.
    chunk_size
        The most draws in one call, for compiled functions whose calls are dear. None is up to
        8,192, or 32,768 of sparse rows.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> problem = vf.Expectation(lambda x, xi: (x[0] - xi) ** 2, np.arange(1001.0))
    >>> vf.minimize(problem, [0.0], seed=0).x.round(3)
    array([500.])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        sample: Any,
        jac: Callable[..., Any] | bool | None = None,
        n_max: int | None = None,
        bounds: Any = None,
        vectorized: bool = True,
        *,
        smoothed: bool = False,
        x_scale: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        hess: Callable[..., Any] | None = None,
        chunk_size: int | None = None,
    ) -> None:
        functions = UserFunctions(
            fun,
            None if jac is False else jac,
            _FLAG.check("vectorized", vectorized),
            _FLAG.check("smoothed", smoothed),
            hess=hess,
            is_jitted=bool(vectorized) and any(hasattr(one, "eval_shape") for one in (fun, jac)),
            chunk_size=None if chunk_size is None else COUNT.check("chunk_size", chunk_size),
        )
        super().__init__(functions, "xi", bounds, replay=True, x_scale=x_scale)
        self._draw_from(sample, n_max, weights, counts)


class Simulation(UserProblem):
    """The problem of minimising the mean outcome of a simulation.

    Parameters
    ----------
    fun
        ``fun(x, rng)`` runs one replication, takes all its randomness from the
        `numpy.random.Generator` `rng`, and returns a number.
    jac
        ``jac(x, rng)`` returns that replication's gradient. ``True`` means that `fun` returns
        ``(value, gradient)``. With ``None``, ``auto`` works from values alone.
    n_max
        The number of replications in the full sample.
    bounds
        As for `Expectation`.
    common_random_numbers
        True replays each replication's stream at every x. False is for noise that cannot be
        replayed: no two evaluations then share a draw.
    x_scale
        A typical size of the variables, or of each. None takes it from the bounds and the start.
    max_failure_rate
        The share of the replications at one x that may give NaN or raise an exception. They are
        skipped and counted, which may bias the answer. Where more fail, the objective is NaN.

    Examples
    --------
    >>> import vssframe as vf
    >>> problem = vf.Simulation(lambda x, rng: (x[0] - rng.normal(3.0, 0.1)) ** 2, n_max=400)
    >>> vf.minimize(problem, [0.0], seed=0).x.round(1)
    array([3.])
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Callable[..., Any] | bool | None = None,
        n_max: int = 1000,
        bounds: Any = None,
        common_random_numbers: bool = True,
        *,
        x_scale: ArrayLike | None = None,
        max_failure_rate: float = 0.0,
    ) -> None:
        functions = UserFunctions(fun, None if jac is False else jac, False, smoothed=False)
        replay = _FLAG.check("common_random_numbers", common_random_numbers)
        super().__init__(functions, "rng", bounds, replay, x_scale)
        self._max_failure_rate = _RATE.check("max_failure_rate", max_failure_rate)
        self._replicate(n_max)
