"""Reading bounds, given as SciPy takes them or by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vssframe._kernel.arrays import Array, IntArray, real_numbers
from vssframe._kernel.box import Box
from vssframe._kernel.errors import InputError, suggest
from vssframe._kernel.layout import Layout
from vssframe._problems.labels import labels_of


def _parsed(bounds: Any) -> Box | None:
    """Read a sequence of ``(lower, upper)`` pairs or a `scipy.optimize.Bounds`."""
    if bounds is None:
        return None
    if any(hasattr(bounds, name) for name in ("A", "fun")):  # These have an lb and a ub too.
        raise InputError(
            f"bounds takes limits on the variables themselves, not a {type(bounds).__name__}. "
            "Give (lower, upper) pairs or a scipy.optimize.Bounds. Other constraints go to "
            "Constrained, of vssframe-constraints."
        )
    try:
        if hasattr(bounds, "lb"):
            bounds = zip(*np.broadcast_arrays(*np.atleast_1d(bounds.lb, bounds.ub)), strict=True)
        pairs = [
            (-np.inf if low is None else float(low), np.inf if high is None else float(high))
            for low, high in bounds
        ]
        lower, upper = np.array(pairs).T.copy()
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "bounds must be one (lower, upper) pair per variable, with None for no bound, "
            "or a scipy.optimize.Bounds."
        ) from None
    if (empty := _empty(lower, upper)).size:
        raise InputError(f"bounds[{empty[0]}] = {pairs[empty[0]]} holds no point.")
    return Box(lower, upper)


def box_of(bounds: Any, layout: Layout | None = None) -> Box | None:
    """Read `bounds` as `Expectation` takes them. Those by name wait for the start's `layout`."""
    if isinstance(bounds, Mapping):
        return _named_bounds(bounds, layout) if layout and bounds else None
    if not has_names(bounds):
        return _parsed(bounds)
    keys = layout.keys if layout else ()
    if labels_of(bounds) is not None:
        pairs = bounds.to_numpy().tolist()
        if layout is None or not set(bounds.index) & set(keys):
            return _parsed(pairs)
        return _named_bounds(dict(zip(bounds.index, pairs, strict=True)), layout)
    if layout is None:  # Two Series may be the pairs of two variables, or the two sides.
        return None
    are_sides = all(set(side.index) & set(keys) for side in bounds if labels_of(side) is not None)
    return _named_bounds(bounds, layout) if are_sides else _parsed(bounds)


def has_names(bounds: Any) -> bool:
    """Return whether `bounds` is a dict, a Series or a frame, or a pair with a Series in it."""
    if isinstance(bounds, Mapping):
        return bool(bounds)
    is_pair = isinstance(bounds, tuple | list) and len(bounds) == 2
    return any(labels_of(one) is not None for one in (bounds if is_pair else [bounds]))


def _named_bounds(bounds: Any, layout: Layout) -> Box:
    """Read a dict with a pair, or another such dict, for some of the entries of x0."""
    box = Box(np.full(layout.size, -np.inf), np.full(layout.size, np.inf))
    _fill(box, bounds, layout, 0, "bounds")
    return box


def _fill(box: Box, bounds: Any, layout: Layout, first: int, name: str) -> None:
    if isinstance(bounds, Mapping):
        parts = layout.parts or (Layout("array"),) * len(layout.keys)
        for key, inner in bounds.items():
            if key not in layout.keys:
                hint = suggest(key, list(map(str, layout.keys))) if layout.keys else ""
                raise InputError(f"{name} has {key!r}, but x0 has no such entry. {hint}".strip())
            i = layout.keys.index(key)
            before = sum(part.size for part in parts[:i])
            _fill(box, inner, parts[i], first + before, f"{name}[{key!r}]")
        return
    if has_names(bounds) and labels_of(bounds) is None:
        bounds = [_in_order(side, layout, name) for side in bounds]
    shape, place = layout.shape or layout.size, slice(first, first + layout.size)
    try:
        for side, given, none in zip(
            (box.lower, box.upper), bounds, (-np.inf, np.inf), strict=True
        ):
            numbers = none if given is None else real_numbers(given)
            side[place] = np.broadcast_to(numbers, shape).ravel()
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a pair (lower, upper) of numbers, None, or arrays of shape {shape}."
        ) from None
    if _empty(box.lower[place], box.upper[place]).size:
        raise InputError(f"{name} = {bounds} holds no point.")


def _in_order(side: Any, layout: Layout, name: str) -> Any:
    """Return a Series in the order of the start's labels, if that has any."""
    if (labels := labels_of(side)) is None or not layout.keys:
        return side
    if len(labels) != len(layout.keys) or set(labels) != set(layout.keys):
        raise InputError(f"{name} has the labels {list(labels)}, but x0 has {list(layout.keys)}.")
    return side.loc[list(layout.keys)]


def _empty(lower: Array, upper: Array) -> IntArray:
    return np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf)))
