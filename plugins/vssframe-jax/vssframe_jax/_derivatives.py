"""Derivatives for other plugins' problems, whose functions already take many draws at once."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any, Literal

import attrs
import numpy as np

from vssframe import InputError
from vssframe.plugin import Array, Layout

_DEPTH = 4


def recognises(fun: Callable[..., Any]) -> bool:
    """Return whether `fun`, or a function of its module that it names, refers to JAX."""
    return "jax" in sys.modules and _refers_to_jax(fun, _DEPTH)


def derive(fun: Callable[..., Any], layout: Layout, mean: bool) -> tuple[Callable[..., Any], ...]:
    """Return `fun` and its derivative, both compiled and in double precision."""
    return _Derived(fun, layout, "values"), _Derived(fun, layout, "mean" if mean else "each")


def _refers_to_jax(thing: Any, depth: int) -> bool:
    if inspect.ismodule(thing):
        return thing.__name__.partition(".")[0] == "jax"
    if not callable(thing):
        return False
    if any(str(getattr(one, "__module__", "")).startswith("jax") for one in (thing, type(thing))):
        return True
    return depth > 0 and any(_refers_to_jax(one, depth - 1) for one in _named_by(thing))


def _named_by(fun: Any) -> Iterator[Any]:
    if isinstance(fun, functools.partial):
        yield from (fun.func, *fun.args)
    elif inspect.ismethod(fun):
        yield fun.__func__
    elif inspect.isfunction(fun):
        codes = [fun.__code__, *filter(inspect.iscode, fun.__code__.co_consts)]
        named = (fun.__globals__.get(name) for code in codes for name in code.co_names)
        yield from named
        for cell in fun.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # It has no value yet.
                continue
    elif not inspect.isclass(fun):
        yield type(fun).__call__


@attrs.define(eq=False)
class _Derived:
    """The function's values, or the derivatives of each, or those of their mean."""

    _fun: Callable[..., Any]
    _layout: Layout
    _kind: Literal["values", "each", "mean"]
    _compiled: Callable[..., Any] | None = attrs.field(default=None, init=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Derived, (self._fun, self._layout, self._kind)

    def __call__(self, x: Array, *more: Any) -> Array:
        import jax

        from vssframe_jax._compiled import TRACING_ERRORS, double_precision

        if self._compiled is None:
            self._compiled = jax.jit(
                self._traced if self._kind == "values" else jax.jacfwd(self._traced)
            )
        try:
            with double_precision(True):
                return np.asarray(self._compiled(x, *more))
        except TRACING_ERRORS as error:
            raise InputError(
                "The function refers to JAX, but JAX cannot trace it. Write all of it in "
                f"jax.numpy, or pass jac=False for finite differences. JAX said: {error}"
            ) from error

    def _traced(self, x: Any, *more: Any) -> Any:
        import jax.numpy as jnp

        params = x if self._layout.is_vector else self._layout.params(x, lambda _, array: array)
        found = jnp.asarray(self._fun(params, *more), float)
        return jnp.atleast_1d(found.mean(axis=0)) if self._kind == "mean" else found
