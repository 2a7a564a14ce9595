"""The entry point: check the arguments, then run the loop."""

import contextlib
import os
import secrets
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe._box import box_for
from vssframe._errors import InputError
from vssframe._loop import Loop
from vssframe._options import Allowed
from vssframe._problem import Problem
from vssframe._progress import progress_display
from vssframe._result import Iteration, Result
from vssframe._solver import Solver, check_fit, compose
from vssframe._types import Array
from vssframe._user_functions import check_signature

_SEED = Allowed(int, ((">=", 0),), optional=True)


def minimize(
    problem: Problem,
    x0: ArrayLike,
    method: str | os.PathLike[str] | Solver = "auto",
    tol: float | None = None,
    seed: int | None = None,
    max_cost: float | None = None,
    max_iter: int | None = None,
    callback: Callable[[Iteration], object] | None = None,
    progress: bool = False,
) -> Result:
    """Minimise an expectation, spending most iterations on part of the sample.

    Parameters
    ----------
    problem
        An `Expectation`, a `Simulation`, or a plugin's problem.
    x0
        The start: finite, and inside the bounds.
    method
        A name from ``vssframe list``, a ``.toml`` solver file, or the result of `compose`.
    tol
        The bound on the Euclidean norm of the (projected) gradient on the full sample. None is
        the method's own: 1e-5 for ``auto``, the paper's for a paper's method.
    seed
        Decides the draws and their order. None picks one, which the result reports.
    max_cost, max_iter
        Budgets in ``nfev + n * njev`` and in steps. None is the method's own.
    callback
        Called with an `Iteration` after each step. To stop the run, return True or raise
        `StopIteration`.
    progress
        Show the run live on standard error, if that is a terminal.

    Returns
    -------
    Result
        `Result.success` is true only if the stopping test held on the full sample.

    Raises
    ------
    InputError
        If an argument is unusable, or the method cannot work on this problem.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> problem = vf.Expectation(
    ...     lambda x, xi: ((x - xi) ** 2).sum(axis=1),
    ...     lambda rng, size: rng.normal([1.0, 2.0], size=(size, 2)),
    ...     jac=lambda x, xi: 2 * (x - xi),
    ...     n_max=100_000,
    ... )
    >>> result = vf.minimize(problem, [0.0, 0.0], seed=0)
    >>> result.success, result.x.round(1)
    (True, array([1., 2.]))
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a vssframe problem, not a {type(problem).__name__}. Wrap a function "
            "in Expectation(fun, sample) or Simulation(fun)."
        )
    start = _as_start(x0, problem)
    box = box_for(problem.box, start)
    solver = compose(method)
    given = {"tol": tol, "max_cost": max_cost, "max_iter": max_iter}
    limits: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    solver = attrs.evolve(solver, stopping_test=attrs.evolve(solver.stopping_test, **limits))
    check_fit(solver, problem, bounded=box is not None)
    seed = _SEED.check("seed", seed)
    if seed is None:
        seed = secrets.randbits(48)
    with contextlib.ExitStack() as stack:
        observers = []
        if callback is not None:
            check_signature(callback, "callback", ("iteration",))
            observers.append(callback)
        if progress:
            observers.append(stack.enter_context(progress_display(problem.n_max)))
        return Loop(solver, problem, start, box, seed, observers).run()


def _as_start(x0: ArrayLike, problem: Problem) -> Array:
    try:
        start = np.atleast_1d(x0).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"x0 must be a vector of real numbers, not {x0!r}.") from None
    if start.ndim != 1 or start.size == 0:
        raise InputError(f"x0 must be a vector of one or more numbers, not of shape {start.shape}.")
    if problem.dimension not in (None, start.size):
        raise InputError(f"x0 has {start.size} entries, but the problem has {problem.dimension}.")
    if (bad := np.flatnonzero(~np.isfinite(start))).size:
        raise InputError(f"x0 must be finite, but x0[{bad[0]}] is {start[bad[0]]}.")
    start.setflags(write=False)
    return start
