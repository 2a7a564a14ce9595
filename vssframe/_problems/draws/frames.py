"""Data frames as stored rows: one array of their numbers, which a function reads by name.

Every other column stays in the frame, and is converted only if a function reads it.
"""

import functools
import importlib
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from vssframe._kernel.errors import InputError
from vssframe._problems.draws.columns import Columns, Header
from vssframe._problems.draws.form import Form
from vssframe._problems.labels import labels_of

Function: TypeAlias = Callable[..., Any]
_Path: TypeAlias = tuple[Any, ...]

_EXACT = 2**53  # Whole numbers up to this are exact as floats.


@attrs.frozen(eq=False)
class Frame:
    """A frame that has been read: its `values`, which may be a Dask array, and any row `labels`."""

    values: Any
    header: Header
    labels: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the values."""
        return tuple(self.values.shape)

    def in_one_array(self) -> "Frame":
        """Return it with no column aside, as an array of objects if need be."""
        names = self.header.names
        if self.header.aside is None:
            return self
        places = {name: i for i, name in enumerate(names)}
        dtypes = dict.fromkeys(self.header.places, self.values.dtype) | dict(self.header.dtypes)
        return Frame(np.asarray(self.header.named(self.values)), Header(names, places, dtypes))


def read_frames(sample: Any) -> tuple[Any, Callable[[Any], Any]]:
    """Return `sample` with its data frames read, and what lets a function read those by name.

    The second wraps ``fun(x, rows, ...)``, also where JAX is to trace it, and returns anything that
    is no function as it is. `Expectation` and `Records` take the sample, and hand out plain arrays.
    """
    headers: dict[_Path, Header] = {}

    def read(path: _Path, part: Any) -> Any:
        if (frame := frame_of(part)) is None:
            return part
        headers[path] = frame.header
        return frame

    found = _mapped(read, sample)
    return found if headers else sample, functools.partial(_bound, headers)


def frame_of(data: Any) -> Frame | None:
    """Read `data` if it is a data frame."""
    if not hasattr(type(data), "columns"):
        return None
    if hasattr(type(data), "to_dask_array"):  # Narwhals leaves Dask to a package of its own.
        frame, labels, (values, dtypes) = data, None, _in_dask(data)
        aside = data.drop(columns=list(dtypes))
    elif (frame := _eager(data)) is not None:
        labels, (values, dtypes) = labels_of(data), _in_memory(frame)
        aside = frame.drop(*dtypes).to_native()
    else:
        return None
    header = Header(
        tuple(frame.columns),
        {name: i for i, name in enumerate(dtypes)},
        {name: dtype for name, dtype in dtypes.items() if dtype != values.dtype},
        _Aside(aside) if len(dtypes) < len(frame.columns) else None,
    )
    return Frame(values, header, labels)


def _eager(data: Any) -> Any:
    """Return the frame as narwhals has it in memory, or None if that does not know its kind."""
    import narwhals as nw

    try:
        frame = nw.from_native(data, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise InputError(f"The columns of a data frame need names that differ. {error}") from None
    if isinstance(frame, nw.LazyFrame):
        return frame.collect()
    return frame if isinstance(frame, nw.DataFrame) else None


def _in_memory(frame: Any) -> tuple[Any, dict[Any, Any]]:
    """Return the array of the columns that a float holds exactly, and the type of each."""
    import narwhals as nw

    columns = {}
    for name, kind in frame.schema.items():
        if not (kind.is_numeric() or kind == nw.Boolean):
            continue
        if (column := (series := frame.get_column(name)).to_numpy()).dtype.kind not in "biuf":
            is_flags = kind == nw.Boolean and not series.null_count()  # Or decimals, or with gaps.
            column = column.astype(bool) if is_flags else series.cast(nw.Float64).to_numpy()
        is_whole = kind.is_integer() and not series.is_null().all()
        if not (is_whole and max(-int(series.min()), int(series.max())) > _EXACT):
            columns[name] = column
    dtypes, arrays = {name: one.dtype for name, one in columns.items()}, list(columns.values())
    if len(columns) < len(frame.columns) or not columns:
        arrays.append(np.arange(len(frame), dtype=np.float64))
    elif len(set(dtypes.values())) == 1 and (whole := frame.to_numpy()).dtype == arrays[0].dtype:
        return whole, dtypes  # Often without a copy.
    return np.array(arrays, np.result_type(*arrays)).T, dtypes


def _in_dask(frame: Any) -> tuple[Any, dict[Any, Any]]:
    """Do the same with a Dask array, after one pass for the lengths and the whole numbers."""
    import dask.array as da

    kinds = {name: kind for name, kind in frame.dtypes.items() if kind.kind in "biuf"}
    dtypes = {name: np.dtype(getattr(kind, "numpy_dtype", kind)) for name, kind in kinds.items()}
    whole = [name for name, dtype in dtypes.items() if dtype.kind != "f"]
    parts = frame[whole or list(frame.columns[:1])].to_delayed()
    dask: Any = importlib.import_module("dask")
    extents = dask.compute(*(dask.delayed(_extent)(part, whole) for part in parts))
    lengths, sizes = zip(*extents, strict=True)
    for name, found in zip(whole, np.array(sizes).T, strict=True):
        if found.max() >= _EXACT:
            del dtypes[name]
        elif found.min() < 0:  # It has gaps.
            dtypes[name] = np.dtype(np.float64)
    values = frame[list(dtypes)].astype(np.float64).to_dask_array(lengths=lengths)
    if len(dtypes) < len(frame.columns):
        numbers = da.arange(values.shape[0], chunks=values.chunks[:1], dtype=np.float64)
        joined: Any = np.concatenate([values, numbers[:, None]], axis=1)  # Dask's, by dispatch.
        values = joined.rechunk({1: -1})
    return values, dtypes


def _extent(part: Any, names: list[Any]) -> tuple[int, Any]:
    """Return a partition's length, and each column's least and greatest size; -1 for NA."""
    sizes = part[names].astype(np.float64).abs().fillna(-1).to_numpy()
    return len(part), [sizes.min(axis=0, initial=0.0), sizes.max(axis=0, initial=0.0)]


class _Aside:
    """The columns of a frame, each as an array once it has been asked for."""

    def __init__(self, frame: Any) -> None:
        self._frame, self._arrays = frame, dict[Any, Any]()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Aside, (self._frame,)

    def __call__(self, name: Any) -> Any:
        if name not in self._arrays:
            is_dask = hasattr(type(self._frame), "to_dask_array")
            frame = _eager(self._frame[[name]].compute() if is_dask else self._frame)
            self._arrays[name] = frame.get_column(name).to_numpy()
        return self._arrays[name]


def _mapped(function: Callable[[_Path, Any], Any], data: Any, path: _Path = ()) -> Any:
    form, parts = Form.of(data)
    if form.kind is None:
        return function(path, data)
    keys = form.keys or range(len(parts))
    return form.pack([_mapped(function, parts[i], (*path, key)) for i, key in enumerate(keys)])


def _bound(headers: Mapping[_Path, Header], fun: Any) -> Any:
    return functools.partial(_by_name, fun, headers) if headers and callable(fun) else fun


def _by_name(fun: Function, headers: Mapping[_Path, Header], x: Any, rows: Any, *more: Any) -> Any:
    """Call `fun` with names. What JAX traces cannot also be an array, so that has a second try."""
    traced: list[Columns] = []

    def named(path: _Path, values: Any) -> Any:
        if path not in headers:
            return values
        found = headers[path].named(values)
        if not isinstance(values, np.ndarray) and headers[path].aside is None:
            traced.append(found)
        return found

    try:
        return fun(x, _mapped(named, rows), *more)
    except TypeError:
        if not traced or any(one.is_named for one in traced):
            raise
    return fun(x, rows, *more)
