"""A problem with constraints around it."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from vssframe import InputError
from vssframe.plugin import (
    Feature,
    Layout,
    Meter,
    Objective,
    Problem,
    flat_functions,
    matrix_bytes,
    require_memory,
)
from vssframe_constraints._guard import Feasibility
from vssframe_constraints._merit import Merit
from vssframe_constraints._polyhedron import Rows
from vssframe_constraints._statements import Function, Linear, read

_TAKEN_OVER = (
    *("n_max", "box", "dimension", "x_scale"),
    *("fixed_data", "row_labels", "is_mean", "terms_per_draw"),
    *("rows_given", "counts", "groups", "cluster", "lags"),
)


class Constrained(Problem):
    """Any problem, subject to linear, nonlinear and expected constraints.

    The start may be infeasible. A result has the largest ``violation``, and one entry for each row
    of each constraint in ``constraints`` and in ``multipliers``. A multiplier is the fall of the
    objective per rise of its limit, so it is positive at an ``ub`` and negative at an ``lb``.

    Parameters
    ----------
    problem
        The objective, with its draws and its bounds.
    constraints
        One or several of `scipy.optimize.LinearConstraint`, `scipy.optimize.NonlinearConstraint`
        and `ExpectedConstraint`. Every iterate meets the linear ones, whose matrices are for the
        flat x. With ``keep_feasible=True``, so does every x at which draws are evaluated.

    Examples
    --------
    >>> import numpy as np, vssframe as vf
    >>> from scipy.optimize import LinearConstraint
    >>> centre = vf.Expectation(lambda x, xi: ((x - xi) ** 2).sum(axis=1), np.eye(2) * [2, 4])
    >>> result = vf.minimize(Constrained(centre, LinearConstraint([1, 1], ub=1)), [5, 5], seed=0)
    >>> result.x.round(4) + 0, result.multipliers.round(4)
    (array([0., 1.]), array([2.]))
    """

    def __init__(self, problem: Problem, constraints: Any) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a vssframe problem, not a {type(problem).__name__}.")
        if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
            constraints = [constraints]
        self._given: list[Any] = list(constraints)
        if isinstance(problem, Constrained):
            self._given, problem = [*problem._given, *self._given], problem._problem  # noqa: SLF001
        self._statements = [read(one, f"constraints[{i}]") for i, one in enumerate(self._given)]
        self._linear = [one for one in self._statements if isinstance(one, Linear)]
        self._functions = [one for one in self._statements if isinstance(one, Function)]
        self._layout = Layout("array")
        self._wrap(problem)

    def open(self, seed: int, meter: Meter) -> Objective:
        """Prepare a run on the draws that `seed` decides."""
        n = meter.dimension
        for linear in self._linear:
            if (columns := linear.matrix.shape[1]) != n:
                raise InputError(f"{linear.name} has {columns} columns, but x has {n} entries.")
        if self._functions:
            what = f"Measuring the constraints along each of {n:,} variables"
            require_memory(matrix_bytes(n), what, "Linear constraints do without that.")
        inner = self._base.open(seed, meter)
        sources: list[Objective | tuple[Any, Any]] = []
        for one in self._functions:
            if one.fun is None:
                sources.append(inner)
            elif one.is_mean:
                sources.append(self._means[one.name].open(seed, meter))
            else:
                sources.append(flat_functions(one.fun, one.jac, self._layout))
        return Merit(inner, self._statements, sources, Rows.of(self._linear, self.box, n), self.box)

    def with_n_max(self, n_max: int) -> Self | None:
        """Return this on the problem's sample of another size, if it has one."""
        problem = self._problem.with_n_max(n_max)
        return None if problem is None else self._around(problem)

    def with_layout(self, layout: Layout) -> Self:
        """Return a copy whose functions get x in that form, which a flat start then keeps."""
        other = self._around(self._problem.with_layout(layout))
        other._layout = self._layout if layout.is_vector else layout  # noqa: SLF001
        return other

    def entries_of(self, container: Any) -> Any:
        """Leave it to the problem."""
        return self._problem.entries_of(container)

    def checkpoint_facts(self) -> dict[str, Any]:
        """Add the kinds of constraint, their limits and their matrices."""
        numbers: list[Any] = [side for one in self._statements for side in (one.lb, one.ub)]
        numbers += [part for one in self._linear for part in (one.matrix.ravel(), 1.0 * one.kept)]
        kinds = " ".join(type(one).__name__ for one in (self._problem, *self._given))
        constraints = np.concatenate([np.empty(0), *numbers])
        return self._problem.checkpoint_facts() | {"parts": kinds, "constraints": constraints}

    def _around(self, problem: Problem) -> Self:
        other = copy.copy(self)
        other._wrap(problem)  # noqa: SLF001
        return other

    def _wrap(self, problem: Problem) -> None:
        self._problem = self._base = problem
        self._means: dict[str, Problem] = {}
        for one in self._functions:
            if one.entries:
                self._base = _mean_of(problem, one)
            elif one.is_mean:
                self._means[one.name] = _mean_of(problem, one)
        for name in _TAKEN_OVER:
            setattr(self, name, getattr(problem, name))
        means = list(self._means.values())
        self.provides = frozenset(self._base.provides) - {Feature.HESSIAN}
        if any(Feature.GRADIENT not in one.provides for one in means):
            self.provides -= {Feature.GRADIENT}
        has_jac = any(callable(one.jac) for one in self._functions)
        if any(one.kept.any() for one in self._linear) and problem.trusted_gradient:
            # They might take differences across a constraint.
            self.provides -= {Feature.CURVATURE, Feature.COVARIANCE}
        self.black_box = problem.black_box or any(one.black_box for one in means)
        self.trusted_gradient = problem.trusted_gradient and not has_jac
        self.guards = (Feasibility(self._statements), *problem.guards)


def _mean_of(problem: Problem, constraint: Function) -> Problem:
    """Return the mean that a constraint is on."""
    name = "fun" if constraint.entries else f"{constraint.name}.fun"
    can_share = problem.is_mean or not constraint.entries
    found = problem.vector_mean(constraint.fun, constraint.jac, name) if can_share else None
    if found is None:
        what = "own function" if constraint.entries else "draws"
        raise InputError(
            f"{constraint.name} needs the problem's {what}, which a {type(problem).__name__} does "
            "not share with a constraint."
        )
    return found
