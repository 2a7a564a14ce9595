"""The loss of one draw as compiled functions of a flat x and a chunk.

A chunk is evaluated in padded pieces, which a mask keeps out of the sums. Threads share the long
ones, and all are added in order, so the number of cores changes no bit.
"""

import contextlib
import functools
import threading
from collections.abc import Callable
from typing import Any

import jax
import jax.experimental
import jax.extend.core
import jax.numpy as jnp
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, Layout, on_cores
from vssframe_jax._digest import reused
from vssframe_jax._indices import RangeCheck, Unchecked
from vssframe_jax._modes import Function, derivative
from vssframe_jax._pieces import long_length, pieces

_STRIP = 1024
_REMEDY = "For finite differences, give a vectorised function to Expectation with jac=False."

double_precision = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
TRACING_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


class _Functions:
    """Each takes x, a padded chunk and its count of real draws. The derivatives are sums."""

    def __init__(self, traced: Any) -> None:
        self._of_draw = jax.extend.core.jaxpr_as_fun(traced)
        x, *draw = traced.in_avals
        arrays = [np.zeros((1, *one.shape), one.dtype) for one in draw]
        self._shapes = np.zeros(x.shape, x.dtype), arrays, 1
        self.values, self.check = jax.jit(self._each), RangeCheck(traced, over_draws=True)
        self.ready: set[str] = set()

    @functools.cached_property
    def gradient(self) -> Function:
        """A loss that has none is refused only by a method that asks for it."""
        of_strip = derivative(self._total, [jax.grad, jax.jacfwd], self._shapes, _REMEDY)
        return jax.jit(functools.partial(_in_strips, of_strip))

    @functools.cached_property
    def hessian(self) -> Function:
        """Without a forward mode there is none, and a run takes differences of the gradient."""
        return derivative(self.gradient, [jax.jacfwd], self._shapes, _REMEDY)

    @functools.cached_property
    def has_hessian(self) -> bool:
        """Whether `hessian` can be had."""
        with contextlib.suppress(InputError), double_precision(True):
            return callable(self.hessian)
        return False

    def _each(self, x: Any, arrays: list[Any], count: int) -> Any:
        return jax.vmap(lambda *draw: self._of_draw(x, *draw)[0])(*arrays)

    def _total(self, x: Any, arrays: list[Any], count: int) -> Any:
        each = self._each(x, arrays, count)
        return jnp.where(jnp.arange(each.size) < count, each, 0.0).sum()


class Compiled:
    """The vectorised values, and the mean `gradient` and `hessian`, of a loss for one run.

    `layout` is the form of its first argument, and `tree` that of its second. None leaves either
    as it comes. If it `takes_weights`, they are a chunk's last array, and multiply the loss.
    """

    def __init__(
        self, loss: Callable[[Any, Any], Any], layout: Layout | None, tree: Any, takes_weights: bool
    ) -> None:
        self._loss, self._layout, self._tree = loss, layout, tree
        self.takes_weights = takes_weights
        self._functions: _Functions | None = None
        self._long, self._lock = 0, threading.Lock()
        self._unchecked = Unchecked()

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self._loss, self._layout, self._tree, self.takes_weights)

    def __call__(self, x: Array, chunk: Any) -> Array:
        """Return the loss of each draw."""
        return np.concatenate([found[:count] for found, count in self._call("values", x, chunk)])

    def gradient(self, x: Array, chunk: Any) -> Array:
        """Return the mean gradient."""
        return _mean(self._call("gradient", x, chunk))

    def hessian(self, x: Array, chunk: Any) -> Array:
        """Return the mean Hessian."""
        return _mean(self._call("hessian", x, chunk))

    def has_hessian(self, x: Array, chunk: Any) -> bool:
        """Return whether JAX can differentiate the gradient. Only the arguments' shapes count."""
        return self._traced(x, chunk).has_hessian

    def expect_rows(self, rows: Callable[[], Any]) -> None:
        """Take note of the stored rows, so that they are checked once for the whole run."""
        self._unchecked.rows = rows

    def _call(self, name: str, x: Array, chunk: Any) -> list[tuple[Array, int]]:
        functions, arrays = self._traced(x, chunk), _leaves(chunk)

        def check(rows: Any) -> None:
            for piece, _ in pieces(arrays if rows is None else _leaves(rows), self._long, False):
                functions.check(x, piece)

        def evaluate(task: tuple[list[Any], int]) -> Array:
            with double_precision(True):  # Each thread has a setting of its own.
                return np.asarray(getattr(functions, name)(x, *task))

        tasks = list(pieces(arrays, self._long, only_short=name == "hessian"))
        longs, found = sum(len(piece[0]) == self._long for piece, _ in tasks), []
        with double_precision(True):
            self._unchecked.settle(functions.check, arrays, check)
            function = getattr(functions, name)
            if longs:  # Until it is compiled, each thread would compile it.
                found = on_cores(evaluate, tasks[:longs], None if name in functions.ready else 1)
                functions.ready.add(name)
            found += [function(x, *task) for task in tasks[longs:]]  # They run as they are queued.
        return [(np.asarray(one), count) for one, (_, count) in zip(found, tasks, strict=True)]

    def _traced(self, x: Array, chunk: Any) -> _Functions:
        with self._lock:
            if self._functions is None:
                with double_precision(True):
                    self._functions, self._long = self._found(x, chunk), long_length(_leaves(chunk))
            return self._functions

    def _found(self, x: Array, chunk: Any) -> _Functions:
        """Return the functions of an earlier run if the loss did the same, or else new ones."""
        tree = jax.tree_util.tree_structure(chunk) if self._tree is None else self._tree
        loss, layout, arrays = self._loss, self._layout, _leaves(chunk)
        for name, array in chunk.items() if isinstance(chunk, dict) else ():
            if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
                raise InputError(f"JAX takes only dense arrays of numbers, and {name} is not one.")

        def of_draw(x: Any, draw: list[Any]) -> Any:
            draw = [a.astype(float) if a.dtype.kind == "f" else a for a in draw]
            weight = draw.pop() if self.takes_weights else None
            found = loss(_params(layout, x), jax.tree_util.tree_unflatten(tree, draw))
            if not jax.tree_util.all_leaves([found]) or jnp.size(found) != 1:
                raise InputError(
                    "fun must return one number, the loss of one draw, but returned "
                    f"{jax.tree_util.tree_map(jnp.shape, found)} in shape."
                )
            found = jnp.asarray(found, float).reshape(())
            return found if weight is None else weight * found

        traced = jax.make_jaxpr(of_draw)(x, [array[0] for array in arrays])
        return reused(_Functions, loss, traced)


def over_draws(
    fun: Callable[..., Any], layout: Layout | None, tree: Any, names: list[str], x: Any, chunk: Any
) -> Any:
    """Apply a function of one draw to each of a chunk. It is to be traced.

    Tracing sorts a dict's keys, so `names` gives the order that `tree` has them in.
    """
    chunk = {name: chunk[name] for name in names} if names else chunk
    tree = jax.tree_util.tree_structure(chunk) if tree is None else tree

    def of_draw(*draw: Any) -> Any:
        return jnp.asarray(fun(_params(layout, x), jax.tree_util.tree_unflatten(tree, draw)))

    try:
        return jax.vmap(of_draw)(*_leaves(chunk))
    except TRACING_ERRORS as error:
        raise InputError(
            "JAX cannot trace the function of a constraint on a JaxExpectation. Write all of it in "
            f"jax.numpy. JAX said: {error}"
        ) from error


def _in_strips(total: Function, x: Any, arrays: list[Any], count: int) -> Any:
    """Sum over a few rows at a time, which stay in the cache for the way back."""
    if (size := len(arrays[0])) <= _STRIP:
        return total(x, arrays, count)
    strips = [array.reshape(size // _STRIP, _STRIP, *array.shape[1:]) for array in arrays]
    counts = count - _STRIP * jnp.arange(size // _STRIP)
    return jax.lax.map(lambda strip: total(x, *strip), (strips, counts)).sum(axis=0)


def _params(layout: Layout | None, x: Any) -> Any:
    return x if layout is None else layout.params(x, lambda labels, array: array)


def _leaves(chunk: Any) -> list[Any]:
    return list(chunk.values()) if isinstance(chunk, dict) else jax.tree_util.tree_leaves(chunk)


def _mean(sums: list[tuple[Array, int]]) -> Array:
    totals, counts = zip(*sums, strict=True)
    return np.asarray(sum(totals) / sum(counts))
