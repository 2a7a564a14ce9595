"""Arrays whose last axis can also be read by name: a frame's rows, or a start with labels."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vssframe._kernel.errors import InputError, suggest


@attrs.frozen(eq=False)
class Header:
    """Where each of the `names` is in an array, and the `dtypes` that differ from the array's.

    A name without a place is a column that stands `aside`, such as one of text. The array's last
    column then holds each row's number, and ``aside(name)`` returns the whole column.
    """

    names: tuple[Any, ...]
    places: Mapping[Any, int]
    dtypes: Mapping[Any, Any] = attrs.Factory(dict)
    aside: Callable[[Any], Any] | None = None

    def named(self, values: Any) -> Any:
        """Return the array, in a form that also takes the names."""
        if self.aside is not None or not isinstance(values, np.ndarray):
            return Columns(values, self)
        named = values.view(Labelled)
        vars(named)["_header"] = self
        return named

    def column(self, values: Any, name: Any) -> Any:
        """Return one, in its own type."""
        if name in self.places:
            found = values[..., self.places[name]]
            return (found.astype(self.dtypes[name]) if name in self.dtypes else found)[()]
        if self.aside is None or name not in self.names:
            raise NoSuchNameError(f"There is no {name!r}. {suggest(name, map(str, self.names))}")
        if not isinstance(values, np.ndarray):
            raise InputError(f"JAX takes only columns of numbers, and {name!r} is not one.")
        return self.aside(name)[values[..., -1].astype(np.int64)]


class NoSuchNameError(InputError, KeyError):
    """It is a `KeyError` too, as that of a dict or a frame would be."""

    __str__ = InputError.__str__


class _ByName:
    """Reading and writing by name. `_assigned` has the columns that the array cannot hold."""

    _header: Header = Header((), {})
    _assigned: Mapping[str, Any] = {}

    def _plain(self) -> Any:
        raise NotImplementedError

    def _whole(self) -> Any:
        return self._plain()

    def __getitem__(self, key: Any) -> Any:
        plain = self._plain()
        if isinstance(key, str):
            return self._assigned[key] if key in self._assigned else self._column(key)
        if isinstance(key, list) and key and isinstance(key[0], str):
            return self._columns(key)
        picks_rows = plain.ndim == 2 and not isinstance(key, tuple) and key is not None
        if picks_rows and self._header.names and isinstance(plain, np.ndarray):
            return self._with(plain[key], key)
        return self._whole()[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        if not isinstance(key, str):
            self._whole()[key] = value
        elif key in self._header.places and self._column(key).dtype == np.float64:
            self._plain()[..., self._header.places[key]] = value
        else:
            column = np.broadcast_to(value, self._plain().shape[:-1]).copy()
            self._assigned = {**self._assigned, key: column[()]}

    def copy(self, order: Any = "C") -> Any:
        """Return a copy that takes the names too."""
        return self._with(self._plain().copy(order), ...)

    def _with(self, values: Any, rows: Any) -> Any:
        other = self._header.named(values)
        for name, column in self._assigned.items():
            other[name] = np.asarray(column)[rows]
        return other

    def _column(self, name: str) -> Any:
        return self._header.column(self._plain(), name)

    def _columns(self, names: list[str]) -> Any:
        """Pick them at once if they need no conversion, and keep the order of the entries."""
        plain, header = self._plain(), self._header
        places = [header.places[n] for n in names if n in header.places and n not in header.dtypes]
        if len(places) < len(names) or self._assigned or not isinstance(plain, np.ndarray):
            return _stacked([self[name] for name in names])
        return plain.take(places, -1) if plain.flags.c_contiguous else plain[..., places]


class Labelled(_ByName, np.ndarray[Any, Any]):
    """An array that also takes names. What is computed from it is plain."""

    def _plain(self) -> Any:
        return self.view(np.ndarray)

    def __getattr__(self, name: str) -> Any:
        if name not in self._header.places:
            raise AttributeError(
                f"There is no {name!r}. A data frame or a Series reaches fun as a NumPy array that "
                "also takes its names."
            )
        return self[name]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain if plain.ndim else plain[()]


class Columns(_ByName, NDArrayOperatorsMixin):
    """Rows that are no NumPy array as they stand: some columns are aside, or JAX traces them."""

    def __init__(self, values: Any, header: Header) -> None:
        self._values, self._header = values, header
        self.shape = (*values.shape[:-1], len(header.names))
        self.is_named = False  # Whether a column was asked for.

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name] if name in self._header.names else getattr(self._whole(), name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self._whole(), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, /, *inputs: Any, **options: Any) -> Any:
        arrays = [np.asarray(one) if isinstance(one, Columns) else one for one in inputs]
        if isinstance(options.get("out", [None])[0], Columns):
            del options["out"]  # As in ``rows -= 1``, which then makes a new array.
        return getattr(ufunc, method)(*arrays, **options)

    def _plain(self) -> Any:
        return self._values

    def _column(self, name: str) -> Any:
        self.is_named = True
        return super()._column(name)

    def _whole(self) -> Any:
        return self._values if self._header.aside is None else self._array

    @functools.cached_property
    def _array(self) -> Any:
        return _stacked([self._header.column(self._values, name) for name in self._header.names])


def _stacked(columns: list[Any]) -> Any:
    if hasattr(columns[0], "aval"):  # JAX traces them.
        return columns[0].__array_namespace__().stack(columns, axis=-1)
    arrays = [np.asarray(column) for column in columns]
    is_mixed = any(array.dtype.kind not in "biuf" for array in arrays)
    return np.stack([array.astype(object) if is_mixed else array for array in arrays], axis=-1)
