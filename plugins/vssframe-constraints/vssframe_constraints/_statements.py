"""Constraints as a user states them, read into two kinds: matrices and functions."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, check_signature, real_numbers, require_memory

_BYTES_PER_ENTRY = 32  # With its one-sided and scaled copies.


@attrs.frozen(eq=False)
class ExpectedConstraint:
    """The constraint ``lb <= E[fun(x, xi)] <= ub``, on the draws of the problem that it is put on.

    Parameters
    ----------
    fun
        It is called as the problem's own function is, and gives each draw a number or a vector.
        Or the position of an entry, or a list of such, if the problem's own function gives each
        draw a vector. Entry 0 is then the objective, and one call serves for all.
    lb, ub
        A number, or one per entry. Equal ones make an equality.
    jac
        The Jacobian of `fun`: shape ``(len(xi), k, n)``, or ``(k, n)`` for a chunk's mean. None
        takes it from JAX if `fun` is written in that, and else from differences. False insists on
        differences.
    """

    fun: Callable[..., Any] | int | list[int]
    lb: ArrayLike = -np.inf
    ub: ArrayLike = np.inf
    jac: Any = None


@attrs.frozen(eq=False)
class Statement:
    """Limits on some numbers. Messages call it `name`."""

    name: str
    lb: Array
    ub: Array

    def limits(self, count: int) -> tuple[Array, Array]:
        """Return them for so many numbers."""
        if {self.lb.size, self.ub.size} - {1, count}:
            raise InputError(
                f"{self.name} has {count} values, but limits for {max(self.lb.size, self.ub.size)}."
            )
        return np.broadcast_to(self.lb, count), np.broadcast_to(self.ub, count)

    def names(self, count: int) -> list[str]:
        """Return one for each of so many numbers."""
        return [self.name] if count == 1 else [f"{self.name}[{i}]" for i in range(count)]


@attrs.frozen(eq=False)
class Linear(Statement):
    """Limits on ``matrix @ x``. The rows that are `kept` hold even for a finite difference."""

    matrix: Array
    kept: BoolArray


@attrs.frozen(eq=False)
class Function(Statement):
    """Limits on a function, or on its mean. With `entries`, on those of the problem's own."""

    fun: Callable[..., Any] | None
    jac: Any
    is_mean: bool
    entries: tuple[int, ...] = ()


def read(constraint: Any, name: str) -> Linear | Function:
    """Check one constraint."""
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    if isinstance(constraint, Mapping) and constraint.get("type") in ("eq", "ineq"):
        if constraint.get("args"):
            raise InputError(
                f"{name} has args, which are not supported. Bind them in its functions instead, as "
                "in lambda x: fun(x, *args)."
            )
        upper = 0.0 if constraint["type"] == "eq" else np.inf
        given: Any = constraint.get("fun")
        constraint = NonlinearConstraint(given, 0.0, upper, constraint.get("jac", "2-point"))
    if not isinstance(constraint, LinearConstraint | NonlinearConstraint | ExpectedConstraint):
        raise InputError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or an ExpectedConstraint, "
            f"not a {type(constraint).__name__}. Give bounds to the problem itself."
        )
    limits = _limits(constraint, name)
    if isinstance(constraint, LinearConstraint):
        return _linear(constraint, name, limits)
    if isinstance(constraint, ExpectedConstraint):
        return _expected(constraint, name, limits)
    check_signature(constraint.fun, f"{name}.fun", ("x",))
    if np.any(constraint.keep_feasible):
        raise InputError(f"{name} is nonlinear, and only a LinearConstraint can keep_feasible.")
    jac: Any = constraint.jac
    jac = jac if callable(jac) or jac is False else None
    return Function(name, *limits, constraint.fun, jac, is_mean=False)


def _limits(constraint: Any, name: str) -> tuple[Array, Array]:
    try:
        sides = (np.array(real_numbers(side), ndmin=1) for side in (constraint.lb, constraint.ub))
        lb, ub = np.broadcast_arrays(*sides)
    except (TypeError, ValueError):
        lb = ub = np.empty((0, 0))
    if lb.ndim != 1 or np.isnan([lb, ub]).any():
        raise InputError(f"The lb and ub of {name} must be numbers, or vectors of one length.")
    if (empty := np.flatnonzero((lb > ub) | (lb == np.inf) | (ub == -np.inf))).size:
        raise InputError(f"{name} can never hold: lb is {lb[empty[0]]:g} and ub {ub[empty[0]]:g}.")
    return lb, ub


def _linear(constraint: Any, name: str, limits: tuple[Array, Array]) -> Linear:
    given = constraint.A
    what = f"The matrix of {name}, which is held dense with shape {given.shape},"
    require_memory(_BYTES_PER_ENTRY * math.prod(given.shape), what, "Give simple limits as bounds.")
    matrix = np.atleast_2d(np.array(given.toarray() if hasattr(given, "toarray") else given, float))
    if not np.isfinite(matrix).all():
        raise InputError(f"The matrix of {name} must be finite.")
    kept = np.broadcast_to(constraint.keep_feasible, len(matrix)).astype(bool)
    return Linear(name, *Statement(name, *limits).limits(len(matrix)), matrix, kept)


def _expected(constraint: ExpectedConstraint, name: str, limits: tuple[Array, Array]) -> Function:
    if callable(fun := constraint.fun):
        return Function(name, *limits, fun, constraint.jac, is_mean=True)
    entries: Any = fun if isinstance(fun, list | tuple) else [fun]
    if not (entries and all(isinstance(i, int | np.integer) and i >= 0 for i in entries)):
        raise InputError(
            f"The fun of {name} must be a function, or the positions of entries in what the "
            f"problem's own function returns, not {fun!r}."
        )
    return Function(name, *limits, None, None, is_mean=True, entries=tuple(map(int, entries)))
