"""The form in which a user holds the variables, and how it maps to the flat x of the solvers."""

import math
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np

from vssframe._kernel.arrays import Array, real_numbers
from vssframe._kernel.errors import InputError

Entries: TypeAlias = tuple[Mapping[Any, Any], Callable[[list[Any]], Any]]


@attrs.frozen(eq=False)
class Layout:
    """Where each part of a start such as ``{"w": array, "b": number}`` lies in the flat x.

    Attributes
    ----------
    kind
        An ``"array"`` or a ``"series"``, of some `shape`. Or a container of `parts`: a ``"dict"``,
        ``"list"``, ``"tuple"`` or ``"named"`` tuple. The parts follow each other in x, and an
        array's last axis runs fastest.
    keys
        Those of the parts, or the labels of a series.
    size
        The number of variables.
    """

    kind: str
    shape: tuple[int, ...] = ()
    keys: tuple[Any, ...] = ()
    parts: tuple["Layout", ...] = ()
    _build: Callable[[Any], Any] | None = None
    size: int = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        is_array = self.kind in ("array", "series")
        size = math.prod(self.shape) if is_array else sum(part.size for part in self.parts)
        object.__setattr__(self, "size", size)

    @property
    def is_vector(self) -> bool:
        """Whether the flat x says it all: the start is a vector without labels, or a number."""
        return self.kind == "array" and len(self.shape) <= 1

    def params(self, x: Any, series: Callable[[Any, Any], Any] | None = None) -> Any:
        """Return views of the flat `x` in this form. ``series(labels, array)`` makes a series."""
        if self.kind == "array":
            return x.reshape(self.shape) if self.shape else x[0]
        if self.kind == "series":
            return series(self.keys, x) if series else (self._build or self._series)(x)
        entries, at = [], 0
        for part in self.parts:
            entries.append(part.params(x[at : at + part.size], series))
            at += part.size
        if self.kind == "named":
            return (self._build or self._named)(entries)
        if self.kind == "dict":
            return dict(zip(self.keys, entries, strict=True))
        return entries if self.kind == "list" else tuple(entries)

    def names(self, stem: str = "") -> list[str]:
        """Return one per variable, such as ``b`` and ``w[0, 1]``."""
        if self.kind == "array":
            places = map(list, np.ndindex(self.shape if stem or self.shape else (1,)))
            return [f"{stem or 'x'}{place or ''}" for place in places]
        if self.kind in ("list", "tuple"):
            stems = [f"{stem or 'x'}[{key}]" for key in self.keys]
        else:
            stems = [f"{stem}.{key}" if stem else str(key) for key in self.keys]
        pairs = zip(stems, self.parts, strict=False)
        return [name for one, part in pairs for name in part.names(one)] if self.parts else stems

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave behind a named tuple's class if another process could not import it."""
        build = self._build
        if "<locals>" in getattr(getattr(build, "__self__", None), "__qualname__", ""):
            build = None
        return Layout, (self.kind, self.shape, self.keys, self.parts, build)

    def _series(self, x: Array) -> Any:
        import pandas as pd

        return pd.Series(x, index=list(self.keys))

    def _named(self, entries: Sequence[Any]) -> Any:
        return namedtuple("Params", map(str, self.keys), rename=True)(*entries)


def flattened(
    start: Any, name: str, entries_of: Callable[[Any], Entries | None]
) -> tuple[Layout, Array]:
    """Return the layout of `start` and its numbers. A list or tuple of numbers is an array."""
    entries: Mapping[Any, Any]
    build: Any = None
    if isinstance(start, Mapping):
        kind, entries = "dict", start
    elif hasattr(start, "_asdict") and hasattr(start, "_make"):
        kind, entries, build = "named", start._asdict(), start._make
    elif _holds_arrays(start):
        kind, entries = "list" if isinstance(start, list) else "tuple", dict(enumerate(start))
    elif found := entries_of(start):
        kind, (entries, build) = "named", found
    else:
        return _array(start, name)
    pairs = [flattened(part, f"{name}[{key!r}]", entries_of) for key, part in entries.items()]
    layout = Layout(kind, (), tuple(entries), tuple(part for part, _ in pairs), build)
    return layout, np.concatenate([np.empty(0), *(numbers for _, numbers in pairs)])


def _holds_arrays(start: Any) -> bool:
    return isinstance(start, list | tuple) and any(
        isinstance(one, Mapping) or getattr(one, "ndim", 0) or _holds_arrays(one) for one in start
    )


def _array(start: Any, name: str) -> tuple[Layout, Array]:
    try:
        array = real_numbers(start).copy()
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a vector of real numbers, or a number, a matrix or a dict of those, "
            f"not {start!r}."
        ) from None
    kind: Any = type(start)
    if array.ndim == 1 and hasattr(start, "iloc"):
        build = partial(kind, index=start.index, name=start.name)
        return Layout("series", array.shape, tuple(start.index), (), build), array
    return Layout("array", array.shape), array.ravel()
