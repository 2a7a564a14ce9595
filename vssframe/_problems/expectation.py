"""The two ways to state one's own problem: `Expectation` and `Simulation`."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe._kernel.arrays import Array
from vssframe._kernel.box import named_bounds, parse_bounds
from vssframe._kernel.context import Meter
from vssframe._kernel.errors import InputError
from vssframe._kernel.layout import Layout
from vssframe._kernel.options import COUNT, Allowed
from vssframe._kernel.problem import Feature, Objective, Problem
from vssframe._problems.draws import Draw
from vssframe._problems.functions import UserFunctions, check_signature
from vssframe._problems.job import Job
from vssframe._problems.objective import UserObjective
from vssframe._problems.replications import ReplicationGuard
from vssframe._problems.scipy_draws import as_draw_function
from vssframe._problems.shaped import for_flat_x
from vssframe._problems.stored import DataSet
from vssframe._problems.table import Table
from vssframe._problems.weights import WeightedFunctions

_FLAG = Allowed(bool)
_RATE = Allowed(float, ((">=", 0), ("<", 1)))


def _checked_scale(x_scale: Any) -> Array:
    try:
        scale = np.atleast_1d(x_scale).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        scale = np.zeros(1)
    if scale.ndim != 1 or not ((scale > 0) & (scale < np.inf)).all():
        raise InputError(f"x_scale must be a number > 0, or one per variable, not {x_scale!r}.")
    return scale


def _value_and_gradient(
    fun: Callable[..., Any], jac: Callable[..., Any], x: Array, rng: Any
) -> Any:
    """Run both on one replication, so that neither counts where the other fails."""
    same = np.random.default_rng(copy.deepcopy(rng.bit_generator.seed_seq))
    return fun(x.copy(), rng), jac(x, same)


class UserProblem(Problem):
    """What the two have in common."""

    _max_failure_rate = 0.0
    _layout = Layout("array")

    def __init__(
        self, functions: UserFunctions, noise: str, bounds: Any, replay: bool, x_scale: Any
    ) -> None:
        functions.check_signatures(noise)
        self._functions = functions
        self._data: DataSet | None = None
        self._table: Table | None = None
        self._draw: Draw | None = None
        self._bounds_by_name = dict(bounds) if isinstance(bounds, Mapping) else None
        self.box = parse_bounds(bounds) if self._bounds_by_name is None else None
        self.x_scale = None if x_scale is None else _checked_scale(x_scale)
        self.trusted_gradient = functions.jac is None
        offered = {
            Feature.GRADIENT: replay or functions.jac is not None,
            Feature.REPLAY: replay,
            Feature.SMOOTHING: functions.smoothed,
            Feature.HESSIAN: functions.hess is not None,
        }
        self.provides = frozenset(feature for feature, present in offered.items() if present)

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run on the draws that `seed` decides."""
        replay = Feature.REPLAY in self.provides
        functions = for_flat_x(self._functions, self._layout)
        if self._max_failure_rate and callable(functions.jac):
            both = partial(_value_and_gradient, functions.fun, functions.jac)
            functions = attrs.evolve(functions, fun=both, jac=True)
        job = Job(functions, self._draw, self.n_max, self._max_failure_rate)
        return UserObjective(job, self._data, replay, self.box, seed, meter)

    def with_n_max(self, n_max: int) -> Self | None:
        """Return a copy with another `n_max`, unless the draws are stored."""
        if self.fixed_data:
            return None
        other = copy.copy(self)
        other.n_max = n_max
        return other

    def with_layout(self, layout: Layout) -> Self:
        """Return a copy whose functions get x in that form, which a flat start then keeps."""
        if layout.is_vector and (self.box is not None or not self._bounds_by_name):
            return self
        other = copy.copy(self)
        other._layout = layout  # noqa: SLF001
        if self._bounds_by_name is not None:
            other.box = named_bounds(self._bounds_by_name, layout)
        return other

    def checkpoint_facts(self) -> dict[str, Any]:
        """Return the form of `jac`, and digests of stored draws and of their weights."""
        jac, data = self._functions.jac, self._data
        is_joined = callable(jac) and self._max_failure_rate > 0  # It runs as a part of fun.
        facts = {"jac": is_joined or ("a function" if callable(jac) else jac)}
        if data is not None and data.weights is not None:
            facts["weights"] = Table(data.weights).digest()
        return facts | {"data": self._table and self._table.digest()}


class Expectation(UserProblem):
    """The problem of minimising the mean of ``fun(x, xi)`` over a sample of draws.

    Parameters
    ----------
    fun
        ``fun(x, xi)`` returns one value for each draw in the chunk `xi`. `x` has the form of the
        start: a vector, a matrix, or a dict. A Series arrives as a vector that takes its labels.
    sample
        An array with the draws on axis 0; a tuple, named tuple or dict of such arrays, as `xi` then
        is too; a frozen SciPy distribution; or ``draw(rng, size)``. Partial samples of stored draws
        are picked by the run's seed, so sorted data does no harm. An array may be a Dask array.
        A data frame arrives as an array. To read its columns by name, give
        ``{name: df[name] for name in df.columns}``.
    jac
        ``jac(x, xi)`` returns shape ``(len(xi), n)``, or ``(n,)`` for the chunk's mean, flat or in
        the form of `x`. ``True`` means that `fun` returns ``(values, gradients)``. ``None`` means
        central differences on common draws.
    n_max
        The size of the full sample. Required for a distribution or ``draw``. For stored draws it
        keeps the first `n_max` rows.
    bounds
        One ``(lower, upper)`` pair per variable, or a `scipy.optimize.Bounds`. If the start has
        names, a dict may give a pair for some of them.
    vectorized
        False if the functions take a single draw.
    smoothed
        True if the functions take a third argument, a smoothing parameter ``mu >= 0`` that a
        smoothing update drives towards zero. At ``mu = 0`` they are the unsmoothed functions.
    x_scale
        A typical size of the variables, or of each. Finite differences take steps in proportion to
        it, or to the variable where that is larger. None measures it at the start.
    weights
        One number >= 0 per stored draw, for a weighted mean. Only their ratios matter, and a row of
        weight 0 is left out. A `jac` that returns a chunk's mean is called once for each distinct
        weight in the chunk, so with many of them one that returns every row is much quicker.
    hess
        ``hess(x, xi)`` returns the chunk's mean Hessian in the flat x, shape ``(n, n)``. ``auto``
        then calls it on part of the sample, in place of n calls of `jac`.
    chunk_size
        The most draws in one call, for compiled functions whose calls are dear. They must not write
        to `xi`, which may then be a read-only view. None gives copies of up to 8,192 draws.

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
        draw = as_draw_function(sample)
        if draw is None:
            self._store(DataSet(sample, n_max, weights))
        elif weights is not None:
            raise InputError(
                "weights need stored draws, one for each. Generated draws can carry their own: "
                "return them from draw(rng, size), and multiply by them in fun."
            )
        else:
            check_signature(draw, "draw", ("rng", "size"))
            if n_max is None:
                raise InputError(
                    "Give n_max, the size of the full sample to generate. If you cannot guess it, "
                    "give the most that you can afford, and use the stopping test 'x-accuracy'."
                )
            self.n_max = COUNT.check("n_max", n_max)
            self._draw = draw

    def _store(self, data: DataSet) -> None:
        self._data, self._table, self.n_max, self.fixed_data = data, data.table, data.size, True
        self._functions = attrs.evolve(self._functions, from_frame=data.has_frame)
        if data.weights is not None:
            fields = attrs.asdict(self._functions, recurse=False)
            self._functions = WeightedFunctions(**fields, form=data.form)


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
        self.guards = (ReplicationGuard(skips=self._max_failure_rate > 0),)
        self.black_box = functions.jac is None
        self.n_max = COUNT.check("n_max", n_max)
