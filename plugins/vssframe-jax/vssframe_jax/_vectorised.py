"""A function that already takes many draws at once, traced for each shape that a run meets."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxpr_as_fun

from vssframe import InputError
from vssframe.plugin import Array, Layout
from vssframe_jax._compiled import TRACING_ERRORS, double_precision
from vssframe_jax._digest import reused
from vssframe_jax._indices import RangeCheck, Unchecked
from vssframe_jax._modes import Function, derivative, twice_reversed
from vssframe_jax._pieces import long_length, pieces

_FEW_VALUES = 64
_REMEDY = "Pass jac=False for finite differences, or give a jac of your own."


class _Functions:
    """What is compiled of one trace. Each takes x and the arrays of the other arguments."""

    def __init__(self, traced: Any, mean: bool) -> None:
        self._traced, self._mean = traced, mean
        self.values = jax.jit(lambda *given: jaxpr_as_fun(traced)(*given)[0])
        self.check = RangeCheck(traced, over_draws=False)

    @functools.cached_property
    def jacobian(self) -> Function:
        """Made on first use, since some functions are asked only for values."""

        def fun(*given: Any) -> Any:
            (found,) = jaxpr_as_fun(self._traced)(*given)
            return jnp.atleast_1d(found.mean(axis=0)) if self._mean else found

        is_short = self._mean or self._traced.out_avals[0].size <= _FEW_VALUES
        modes: list[Any] = [jax.jacfwd, jax.jacrev if is_short else twice_reversed]
        shapes = [np.zeros(one.shape, one.dtype) for one in self._traced.in_avals]
        return derivative(fun, modes, shapes, _REMEDY)


class Vectorised:
    """The values of ``fun(params, *more)`` in one run, and their or their mean's `jacobian`."""

    def __init__(self, fun: Callable[..., Any], layout: Layout, mean: bool) -> None:
        self._fun, self._layout, self._mean = fun, layout, mean
        self._by_shape: dict[Any, _Functions] = {}
        self._unchecked, self._lock = Unchecked(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Vectorised, (self._fun, self._layout, self._mean)

    def __call__(self, x: Array, *more: Any) -> Array:
        return self._call("values", x, more)

    def jacobian(self, x: Array, *more: Any) -> Array:
        """Return the derivative in x, on a further axis."""
        return self._call("jacobian", x, more)

    def expect_rows(self, rows: Callable[[], Any]) -> None:
        """Take note of the stored rows, so that they are checked once for the whole run."""
        self._unchecked.rows = rows

    def _call(self, name: str, x: Array, more: tuple[Any, ...]) -> Array:
        arrays, tree = jax.tree_util.tree_flatten(more)

        def check(rows: Any) -> None:
            whole = jax.tree_util.tree_leaves(rows)
            cut = pieces(whole, long_length(whole), only_short=False)
            for part in [arrays] if rows is None else (piece for piece, _ in cut):
                self._functions(x, part, tree).check(x, part)

        with double_precision(True):
            functions = self._functions(x, arrays, tree)
            self._unchecked.settle(functions.check, arrays, check)
            return np.asarray(getattr(functions, name)(x, *arrays))

    def _functions(self, x: Array, arrays: list[Any], tree: Any) -> _Functions:
        key = tree, *((np.shape(one), getattr(one, "dtype", type(one))) for one in (x, *arrays))
        with self._lock:
            if key not in self._by_shape:
                traced = self._trace(x, arrays, tree)
                self._by_shape[key] = reused(_Functions, self._fun, traced, self._mean)
            return self._by_shape[key]

    def _trace(self, x: Array, arrays: list[Any], tree: Any) -> Any:
        layout = self._layout

        def flat(x: Any, *arrays: Any) -> Any:
            params = x if layout.is_vector else layout.params(x, lambda _, array: array)
            return jnp.asarray(self._fun(params, *tree.unflatten(arrays)), float)

        try:
            return jax.make_jaxpr(flat)(x, *arrays)
        except TRACING_ERRORS as error:
            raise InputError(
                "The function refers to JAX, but JAX cannot trace it. Write all of it in "
                f"jax.numpy, or pass jac=False for finite differences. JAX said: {error}"
            ) from error
