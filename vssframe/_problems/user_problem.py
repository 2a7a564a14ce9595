"""A problem made of a user's functions and draws, whose mean is a number or a vector."""

import copy
from collections.abc import Callable
from typing import Any, Literal, Self, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe._kernel.arrays import Array, real_numbers
from vssframe._kernel.context import Meter
from vssframe._kernel.errors import InputError
from vssframe._kernel.layout import Layout
from vssframe._kernel.options import COUNT
from vssframe._kernel.problem import Feature, Objective, Problem
from vssframe._problems.bounds import box_of, has_names
from vssframe._problems.draws.generated import Draw
from vssframe._problems.draws.scipy_draws import as_draw_function
from vssframe._problems.draws.table import Table
from vssframe._problems.evaluation.failures import Joined
from vssframe._problems.evaluation.functions import UserFunctions, VectorFunctions, check_signature
from vssframe._problems.evaluation.job import Job
from vssframe._problems.evaluation.shaped import flat_functions, for_flat_x
from vssframe._problems.evaluation.weights import WeightedVectorFunctions, weighted
from vssframe._problems.labels import labels_of, require_order
from vssframe._problems.objective import UserObjective
from vssframe._problems.replications import ReplicationGuard
from vssframe._problems.stored import DataSet
from vssframe._problems.vectors import VectorObjective

_REPLICATIONS = 1000

_Functions = TypeVar("_Functions", bound=UserFunctions)


def _checked_scale(x_scale: Any) -> Array:
    try:
        scale = np.array(real_numbers(x_scale), ndmin=1)
    except (TypeError, ValueError):
        scale = np.zeros(1)
    if scale.ndim != 1 or not ((scale > 0) & (scale < np.inf)).all():
        raise InputError(f"x_scale must be a number > 0, or one per variable, not {x_scale!r}.")
    return scale


class UserProblem(Problem):
    """What `Expectation`, `Simulation` and `VectorMean` have in common."""

    _max_failure_rate = 0.0
    _layout = Layout("array")

    def __init__(
        self, functions: UserFunctions, noise: str, bounds: Any, replay: bool, x_scale: Any
    ) -> None:
        functions.check_signatures(noise)
        self._functions = functions
        self._data: DataSet | None = None
        self._draw: Draw | None = None
        self._bounds = copy.copy(bounds) if has_names(bounds) else None
        self._scale_labels = labels_of(x_scale)
        self.box = box_of(bounds)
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
        functions = attrs.evolve(for_flat_x(self._functions, self._layout))  # To watch them anew.
        if self._max_failure_rate and callable(functions.jac):
            functions = attrs.evolve(functions, fun=Joined(functions.fun, functions.jac), jac=True)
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
        if layout.is_vector and (self.box is not None or self._bounds is None):
            return self
        require_order(self._scale_labels, layout.keys, "x_scale")
        other = copy.copy(self)
        other._layout = layout  # noqa: SLF001
        if self._bounds is not None:
            other.box = box_of(self._bounds, layout)
        return other

    def vector_mean(
        self, fun: Callable[..., Any] | None, jac: Any = None, name: str = "fun"
    ) -> "VectorMean":
        """Return that of `fun` on the same draws. It is called as this problem's function is."""
        own = self._functions
        if self._max_failure_rate:
            raise InputError(
                f"{name} cannot share the draws of a problem with max_failure_rate. Give a failure "
                "a value."
            )
        is_own = fun is None
        fun, jac = (own.fun, own.jac or False) if fun is None else (fun, jac)
        other = VectorMean.__new__(VectorMean)
        functions: UserFunctions = VectorFunctions(
            fun,
            _own(jac),
            own.vectorized,
            False,
            chunk_size=own.chunk_size,
            name=name,
        )
        functions.check_signatures("xi" if self._draw or self._data else "rng")
        if self._data is not None and not is_own:
            functions = _reading(self._data, functions)
        if self._data is not None and self._data.weights is not None:
            functions = weighted(functions, self._data.form)
        vars(other).update(vars(self), _functions=functions, _jac=jac)
        other.trusted_gradient = functions.jac is None
        other.black_box = other.trusted_gradient and not (self._draw or self._data)
        other.provides = self.provides & {Feature.REPLAY}
        if other.provides or functions.jac:
            other.provides |= {Feature.GRADIENT}
        return other

    def checkpoint_facts(self) -> dict[str, Any]:
        """Return the form of `jac`, and digests of stored draws and of their weights and counts."""
        jac = self._functions.jac
        is_joined = callable(jac) and self._max_failure_rate > 0  # It runs as a part of fun.
        facts = {"jac": is_joined or ("a function" if callable(jac) else jac)}
        if self._data is None:
            return facts | {"data": None}
        data = self._data.with_first_rows()
        if data.weights is not None:
            facts["weights"] = Table(data.weights).digest()
        if data.counts is not None:
            facts["weights"] = f"{facts['weights']} {Table(data.counts).digest()}"
        return facts | {"data": data.table.digest(), "random_part": data.is_part}

    def _replicate(self, n_max: int) -> None:
        self.guards = (ReplicationGuard(skips=self._max_failure_rate > 0),)
        self.black_box = self._functions.jac is None
        self.n_max = COUNT.check("n_max", n_max)

    def _draw_from(self, sample: Any, n_max: int | None, weights: Any, counts: Any) -> None:
        draw = as_draw_function(sample)
        if draw is None:
            self._store(DataSet(sample, n_max, weights, counts))
        else:
            _require_none(weights, counts)
            check_signature(draw, "draw", ("rng", "size"))
            if n_max is None:
                raise InputError(
                    "Give n_max, the size of the full sample to generate. If you cannot guess it, "
                    "give the most that you can afford, and use the stopping test 'x-accuracy'."
                )
            self.n_max = COUNT.check("n_max", n_max)
            self._draw = draw

    def _store(self, data: DataSet) -> None:
        self._data, self.n_max, self.fixed_data = data, data.size, True
        self.rows_given, self.counts = data.rows_given, data.counts
        self.row_labels, self._functions = data.labels, _reading(data, self._functions)
        if data.weights is not None:
            self._functions = weighted(self._functions, data.form)


class VectorMean(UserProblem):
    """The mean of a function that gives each draw a vector, for plugins to build problems on.

    Its evaluations are instances of `VectorEvaluation`. It has all that an `Expectation` has:
    workers, checkpoints, differences, and starts of any form.

    Parameters
    ----------
    fun
        ``fun(x, xi)`` returns shape ``(len(xi), k)``.
    sample
        As for `Expectation`. None is for a simulator: ``fun(x, rng)`` then returns one vector.
    jac
        It returns shape ``(len(xi), k, n)``, or ``(k, n)`` for their mean. For the other choices,
        see `flat_functions`.
    n_max, bounds, x_scale
        As for `Expectation`, or for `Simulation`.
    weights, counts
        As for `Expectation`.
    name
        What errors call `fun`.
    """

    def __init__(
        self,
        fun: Callable[..., Any],
        sample: Any,
        jac: Callable[..., Any] | str | Literal[False] | None = None,
        n_max: int | None = None,
        bounds: Any = None,
        *,
        x_scale: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        counts: ArrayLike | None = None,
        name: str = "fun",
    ) -> None:
        self._jac, simulates = jac, sample is None
        functions = VectorFunctions(fun, _own(jac), not simulates, False, name=name)
        super().__init__(functions, "rng" if simulates else "xi", bounds, True, x_scale)
        if simulates:
            _require_none(weights, counts)
            self._replicate(_REPLICATIONS if n_max is None else n_max)
        else:
            self._draw_from(sample, n_max, weights, counts)

    @property
    def layout(self) -> Layout:
        """The form in which the functions get x."""
        return self._layout

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run on the draws that `seed` decides."""
        given = self._functions
        chosen = given.jac or (self._jac if given.vectorized else False)
        fun, jac = flat_functions(given.fun, chosen, self._layout, mean=True)
        is_derived = jac is not None and given.jac is None
        if is_derived and isinstance(given, WeightedVectorFunctions):
            fun, jac = flat_functions(given.products, chosen, self._layout, mean=True)
            given = attrs.evolve(given, is_applied=True)
        is_jitted = given.is_jitted or is_derived
        functions = attrs.evolve(
            given, fun=fun, jac=jac, is_jitted=is_jitted, is_shaped=not self._layout.is_vector
        )
        job, replay = Job(functions, self._draw, self.n_max, 0.0), Feature.REPLAY in self.provides
        return VectorObjective(job, self._data, replay, self.box, seed, meter)


def _reading(data: DataSet, functions: _Functions) -> _Functions:
    """Return the functions as they read the data's frames by name."""
    fun, jac, hess = map(data.by_name, (functions.fun, functions.jac, functions.hess))
    return attrs.evolve(functions, fun=fun, jac=jac, hess=hess)


def _require_none(weights: Any, counts: Any) -> None:
    if weights is not None or counts is not None:
        raise InputError(
            f"{'counts' if weights is None else 'weights'} need stored draws, one for each. "
            "Generated draws can carry their own: draw them with the rest, and multiply by them."
        )


def _own(jac: Any) -> Any:
    """Return a `jac` that the user has written, or None."""
    if jac is True:
        raise InputError("Give jac as a function of its own: jac=True needs one value per draw.")
    return None if jac is False or isinstance(jac, str) else jac
