"""Derivatives for other plugins' problems, whose functions already take many draws at once."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from typing import Any

from vssframe.plugin import Layout

_DEPTH = 5


def recognises(fun: Callable[..., Any]) -> bool:
    """Return whether `fun`, or a function of its module that it names, refers to JAX."""
    return "jax" in sys.modules and _refers_to_jax(fun, _DEPTH)


def derive(fun: Callable[..., Any], layout: Layout, mean: bool) -> tuple[Callable[..., Any], ...]:
    """Return `fun` and its derivative, both compiled and in double precision."""
    from vssframe_jax._vectorised import Vectorised

    values = Vectorised(fun, layout, mean)
    return values, values.jacobian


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
