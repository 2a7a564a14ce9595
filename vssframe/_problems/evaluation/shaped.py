"""A user's functions, written for variables in the form of x0, as those of a flat x."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from vssframe._kernel.arrays import Array
from vssframe._kernel.errors import InputError
from vssframe._kernel.layout import Layout
from vssframe._kernel.registry import lookup, registered
from vssframe._problems.draws.columns import Header
from vssframe._problems.evaluation.functions import UserFunctions, pair_of, real_array


def _labelled(labels: tuple[Any, ...], x: Array) -> Any:
    places = {label: i for i, label in enumerate(labels) if isinstance(label, str)}
    return Header(labels, places).named(x) if places else x


def for_flat_x(functions: UserFunctions, layout: Layout) -> UserFunctions:
    """Return functions of the flat x. A number or a vector reaches them as it is."""
    if layout.is_vector:
        return functions
    fun, jac, hess = functions.fun, functions.jac, functions.hess
    return attrs.evolve(
        functions,
        fun=_Shaped(fun, layout, "both" if jac is True else None),
        jac=_Shaped(jac, layout, "gradient") if callable(jac) else jac,
        hess=hess and _Shaped(hess, layout, None),
        is_shaped=True,
    )


def flat_functions(
    fun: Callable[..., Any], jac: Any, layout: Layout, mean: bool = False
) -> tuple[Callable[..., Any], Any]:
    """Return ``fun(params, *more)`` and its `jac` for a flat x, in which `jac` already is.

    A `jac` of None comes from the `Differentiator` that recognises `fun`, and a name from the one
    so named. It is then compiled for each shape, and averaged over the first axis if `mean`. False
    gives None, as does None if none recognises `fun`.
    """
    if jac is None:
        offers = (entry for entry in registered() if entry.kind == "differentiator")
        if found := next((entry for entry in offers if entry.item.recognises(fun)), None):
            return tuple(found.item.derive(fun, layout, mean))
    elif isinstance(jac, str):
        return tuple(lookup("differentiator", jac).item.derive(fun, layout, mean))
    if layout.is_vector:
        return fun, jac or None
    return _Shaped(fun, layout, None), _Shaped(jac, layout, None) if callable(jac) else jac or None


@attrs.frozen
class _Shaped:
    function: Callable[..., Any]
    layout: Layout
    returns: Literal["gradient", "both"] | None

    def __call__(self, x: Array, *noise: Any) -> Any:
        layout = self.layout
        if layout.kind == "named" and all(p.kind == "array" and not p.shape for p in layout.parts):
            params = _labelled(layout.keys, x)  # It may be used as a vector too.
        else:
            params = layout.params(x, _labelled)
        returned = self.function(params, *noise)
        if self.returns == "both":
            values, gradients = pair_of(returned)
            return values, _flat_gradients(layout, gradients)
        return _flat_gradients(layout, returned) if self.returns else returned


def _flat_gradients(layout: Layout, returned: Any) -> Any:
    """Join gradients in the form of x0, which may have the draws on a first axis."""
    if layout.kind == "array":
        is_flat = np.shape(returned)[-len(layout.shape) :] != layout.shape
    else:
        is_flat = layout.kind == "series" or hasattr(returned, "ndim")
    if is_flat:
        return returned
    parts = list(_arrays(layout, returned, "jac"))
    draws = {part.shape[:-1] for part in parts} - {()}
    if len(draws) > 1:
        raise InputError(f"The parts of jac differ in their number of draws: {sorted(draws)}.")
    rows = draws.pop() if draws else ()
    return np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], axis=-1)


def _arrays(layout: Layout, returned: Any, name: str) -> Iterator[Array]:
    if layout.kind in ("array", "series"):
        array, shape = real_array(returned, name), layout.shape
        if shape not in (array.shape, array.shape[1:]):
            raise InputError(
                f"{name} must have shape {shape} as in x0 for the draws' mean, or a first axis "
                f"more for each draw's own, but has shape {array.shape}."
            )
        yield array.reshape(*array.shape[: array.ndim - len(shape)], layout.size)
        return
    if isinstance(returned, tuple | list) and layout.kind != "dict":
        is_whole = len(returned) == len(layout.keys)
        returned = dict(
            zip(layout.keys if is_whole else range(len(returned)), returned, strict=True)
        )
    if not isinstance(returned, Mapping) or returned.keys() != set(layout.keys):
        found = list(returned) if isinstance(returned, Mapping) else type(returned).__name__
        raise InputError(f"{name} must have the entries {list(layout.keys)} of x0, not {found}.")
    for key, part in zip(layout.keys, layout.parts, strict=True):
        yield from _arrays(part, returned[key], f"{name}[{key!r}]")
