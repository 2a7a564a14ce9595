"""The loss of one draw as compiled functions of a flat x and a chunk.

A chunk is evaluated in padded pieces, which a mask keeps out of the sums. Threads share the pieces,
and these are added in order, so the number of cores changes no bit.
"""

import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.experimental
import jax.extend.core
import jax.numpy as jnp
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, Layout
from vssframe_jax._digest import digest_of
from vssframe_jax._pieces import long_length, pieces

_KEPT = 16

double_precision = vars(jax if hasattr(jax, "enable_x64") else jax.experimental)["enable_x64"]
TRACING_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


class _Functions(NamedTuple):
    """Each takes x, a padded chunk and its count of real draws. The derivatives are sums."""

    values: Callable[..., Any]
    gradient: Callable[..., Any]
    hessian: Callable[..., Any]


def signature_of(layout: Layout | None) -> Any:
    """Return what is equal for starts that the same compiled functions serve."""
    if layout is None:
        return None
    places, tree = jax.tree_util.tree_flatten(_params(layout, np.arange(layout.size)))
    return tree, tuple((np.shape(place), np.ravel(place)[:1].tobytes()) for place in places)


class Compiled:
    """The vectorised `values`, and the mean `gradient` and `hessian`, of a loss.

    `layout` is the form of its first argument, and `tree` that of its second. None leaves either
    as it comes.
    """

    def __init__(self, loss: Callable[[Any, Any], Any], layout: Layout | None, tree: Any) -> None:
        self._loss, self._layout, self._tree = loss, layout, tree
        self._functions: _Functions | None = None
        self._long, self._lock = 0, threading.Lock()
        self._ready: set[tuple[str, int]] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self._loss, self._layout, self._tree)

    def values(self, x: Array, chunk: Any) -> Array:
        """Return the loss of each draw."""
        return np.concatenate([found[:count] for found, count in self._call("values", x, chunk)])

    def gradient(self, x: Array, chunk: Any) -> Array:
        """Return the mean gradient."""
        return _mean(self._call("gradient", x, chunk))

    def hessian(self, x: Array, chunk: Any) -> Array:
        """Return the mean Hessian."""
        return _mean(self._call("hessian", x, chunk))

    def _call(self, name: str, x: Array, chunk: Any) -> list[tuple[Array, int]]:
        arrays = _leaves(chunk)
        with self._lock:
            if self._functions is None:
                with double_precision(True):
                    self._functions, self._long = self._found(x, chunk), long_length(arrays)
        function = getattr(self._functions, name)

        def evaluate(task: tuple[list[Any], int]) -> tuple[Array, int]:
            with double_precision(True):
                return np.asarray(function(x, *task)), task[1]

        tasks = list(pieces(arrays, self._long, only_short=name == "hessian"))
        shape = name, len(tasks[0][0][0])
        if len(tasks) > 1 and shape in self._ready:  # Or each thread would compile.
            return list(_threads(os.getpid()).map(evaluate, tasks))
        self._ready.add(shape)
        return list(map(evaluate, tasks))

    def _found(self, x: Array, chunk: Any) -> _Functions:
        """Return the functions of an earlier problem if its loss did the same, or else new ones."""
        tree = jax.tree_util.tree_structure(chunk) if self._tree is None else self._tree
        loss, layout, arrays = self._loss, self._layout, _leaves(chunk)
        for name, array in chunk.items() if isinstance(chunk, dict) else ():
            if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
                raise InputError(f"JAX takes only dense arrays of numbers, and {name} is not one.")

        def of_draw(x: Any, draw: list[Any]) -> Any:
            draw = [a.astype(float) if a.dtype.kind == "f" else a for a in draw]
            found = loss(_params(layout, x), jax.tree_util.tree_unflatten(tree, draw))
            if not jax.tree_util.all_leaves([found]) or jnp.size(found) != 1:
                raise InputError(
                    "fun must return one number, the loss of one draw, but returned "
                    f"{jax.tree_util.tree_map(jnp.shape, found)} in shape."
                )
            return jnp.asarray(found, float).reshape(())

        traced = jax.make_jaxpr(of_draw)(x, [array[0] for array in arrays])
        shelf = _shelf(id(loss), signature_of(layout), tree, digest_of(traced))
        if not shelf:  # It keeps the loss, whose id must stay its own.
            shelf += _jitted(jax.extend.core.jaxpr_as_fun(traced)), loss
        functions: _Functions = shelf[0]
        return functions


def over_draws(
    fun: Callable[..., Any], layout: Layout | None, tree: Any, x: Any, chunk: Any
) -> Any:
    """Apply a function of one draw to each of a chunk. It is to be traced."""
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


@functools.lru_cache(maxsize=_KEPT)
def _shelf(*key: Any) -> list[Any]:
    return []


def _jitted(of_draw: Callable[..., Any]) -> _Functions:
    def values(x: Any, arrays: list[Any], count: int) -> Any:
        return jax.vmap(lambda *draw: of_draw(x, *draw)[0])(*arrays)

    def total(x: Any, arrays: list[Any], count: int) -> Any:
        each = values(x, arrays, count)
        return jnp.where(jnp.arange(each.size) < count, each, 0.0).sum()

    return _Functions(jax.jit(values), jax.jit(jax.grad(total)), jax.jit(jax.hessian(total)))


def _params(layout: Layout | None, x: Any) -> Any:
    return x if layout is None else layout.params(x, lambda labels, array: array)


def _leaves(chunk: Any) -> list[Any]:
    return list(chunk.values()) if isinstance(chunk, dict) else jax.tree_util.tree_leaves(chunk)


@functools.cache
def _threads(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), "vssframe-jax")


def _mean(sums: list[tuple[Array, int]]) -> Array:
    totals, counts = zip(*sums, strict=True)
    return np.asarray(sum(totals) / sum(counts))
