"""Draws as rows: one array or several, dense, sparse or not yet computed."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vssframe._kernel.arrays import IntArray
from vssframe._kernel.errors import InputError
from vssframe._problems.draws.form import Form
from vssframe._problems.draws.frames import Frame, frame_of
from vssframe._problems.labels import labels_of, shared_labels

_MOST_NAMED = 5
_ALIGNMENT = 64
_FEW_ROWS = 4  # A BLAS rounds fewer differently if their columns are adjacent.


class Table:
    """Arrays with the draws on axis 0, in some `form`."""

    def __init__(self, data: Any, label: str = "the sample") -> None:
        self.form, parts = Form.of(data)
        self._headers = {}
        if not all(type(part) is np.ndarray for part in parts):
            parts = [frame.in_one_array() if (frame := frame_of(p)) else p for p in parts]
            self._headers = {i: p.header for i, p in enumerate(parts) if isinstance(p, Frame)}
        self.columns = [_as_column(part, label) for part in parts]
        lengths = [column.shape[0] for column in self.columns]
        if len(set(lengths)) > 1:
            found = lengths if self.form.kind is tuple else self.form.pack(lengths)
            raise InputError(f"The arrays of {label} differ in length: {found}.")
        self.size: int = lengths[0] if lengths else 0
        if self.size == 0:
            raise InputError(f"There are no draws in {label}: it is empty.")

    @property
    def nbytes(self) -> int:
        """The memory that the entries take."""
        return sum(int(c.size) * c.dtype.itemsize for c in self.columns)

    @property
    def lazy_chunks(self) -> tuple[int, ...] | None:
        """The row counts of a Dask array's chunks, or None if every array is in memory."""
        return next((c.chunks[0] for c in self.columns if _is_lazy(c)), None)

    @property
    def is_sparse(self) -> bool:
        """Whether any array is."""
        return any(hasattr(column, "indptr") for column in self.columns)

    def bytes_per_row(self) -> int:
        """Return the memory that an average row takes."""
        return self.nbytes // self.size or 1

    def computed(self) -> "Table":
        """Return the table with every array in memory."""
        return self.like([_by_rows(c.compute()) if _is_lazy(c) else c for c in self.columns])

    def by_rows(self) -> "Table":
        """Return the table with each row's entries together."""
        return self.like([_by_rows(column) for column in self.columns])

    def copied(self) -> "Table":
        """Return the table with arrays of its own."""
        return self.like([column.copy() for column in self.columns])

    def named(self, rows: Any) -> Any:
        """Return some of the rows, with the names that they have in any data frames."""
        if not self._headers:
            return rows
        parts, headers = enumerate(Form.of(rows)[1]), self._headers
        return self.form.pack([headers[i].named(p) if i in headers else p for i, p in parts])

    def described(self, row: int, labels: Any = None) -> str:
        """Return a sentence on a row at which a function is not finite, with its likely cause."""
        found = []
        for i, column in enumerate(self.columns):
            cells = column[row : row + 1]
            cells = np.asarray(cells.toarray() if hasattr(cells, "toarray") else cells)[0]
            names = {j: n for n, j in self._headers[i].places.items()} if i in self._headers else {}
            for at in np.argwhere(_is_missing(cells)).tolist():
                entry = repr(names.get(at[0], at[0])) if len(at) == 1 else str(at)
                where = filter(None, (f"column {entry}" * bool(at), self.form.name_of(i)))
                found.append(f"{' of '.join(where) or 'the entry'} is {np.asarray(cells)[*at]}")
        label = "" if labels is None or labels[row] == row else f", labelled {labels[row]}"
        cause = ", ".join(found[:_MOST_NAMED]) or "no number is missing or infinite"
        return f"One such draw is row {row} (counting from 0{label}), where {cause}."

    def like(self, columns: list[Any]) -> "Table":
        """Return a table of this form, and with these names, that has other arrays."""
        other = Table.__new__(Table)
        vars(other).update(vars(self), columns=columns, size=columns[0].shape[0])
        return other

    def unnamed(self) -> "Table":
        """Return the table without the names of its data frames' columns."""
        return Table(self.form.pack(self.columns))

    def picked(self, index: IntArray) -> "Table":
        """Return a table of the given rows."""
        return self.like([_picked(column, index) for column in self.columns])

    def rows(self, index: IntArray) -> Any:
        """Return a copy of the given rows."""
        return self.form.pack([_picked(column, index) for column in self.columns])

    def empty(self, size: int) -> "Table | None":
        """Return room for `size` such rows, or None unless every array is a plain one."""
        if not all(isinstance(c, np.ndarray) for c in self.columns):
            return None
        return Table(
            self.form.pack([_aligned((size, *c.shape[1:]), c.dtype) for c in self.columns])
        )

    def copy_rows(self, index: IntArray, target: "Table", start: int) -> None:
        """Write the given rows into a table from `empty`, from its row `start` on."""
        for source, column in zip(self.columns, target.columns, strict=True):
            column[start : start + index.size] = _picked(source, index)

    def span(self, start: int, stop: int) -> Any:
        """Return a copy of consecutive rows, by columns if they are stored so."""
        return self.form.pack([_copied(column[start:stop]) for column in self.columns])

    def view(self, start: int, stop: int) -> Any:
        """Return the same, with a read-only view in place of a copy where the two are alike."""
        return self.form.pack([_viewed(column, start, stop) for column in self.columns])

    def lent(self, start: int, stop: int) -> Any:
        """Return a view, or a copy that has the names of any data frames."""
        return self.named(self.span(start, stop)) if self._headers else self.view(start, stop)

    def within(self, start: int, stop: int) -> "Table":
        """Return a table of the `view`."""
        return self.like([_viewed(column, start, stop) for column in self.columns])

    def cut(self, spans: Sequence[tuple[int, int]]) -> "Table":
        """Return a table of these spans alone, stored as this one is."""
        parts = (([c[a:b] for a, b in spans], _is_by_columns(c)) for c in self.columns)
        return self.like([_stacked(*one) for one in parts])

    def joined(self, others: list["Table"]) -> "Table":
        """Return a table of these rows followed by those of `others`."""
        try:
            columns = zip(self.columns, *(other.columns for other in others), strict=True)
            return Table(self.form.pack([_stacked(parts, by_columns=False) for parts in columns]))
        except ValueError:
            raise InputError(
                "draw(rng, size) must return arrays whose rows have one shape in every call."
            ) from None

    def digest(self) -> str | None:
        """Return a fingerprint of the entries, or None if they cannot be read as bytes here."""
        if any(_is_lazy(c) or c.dtype.hasobject for c in self.columns):
            return None
        # Imported here, because it slows the start of every command.
        from vssframe._identity.fingerprint import rows_digest

        parts = (
            [c] if isinstance(c, np.ndarray) else [c.data, c.indices, c.indptr]
            for c in self.columns
        )
        return rows_digest([array for part in parts for array in part])


def row_labels(data: Any, label: str) -> Any:
    """Return the labels that the arrays of a sample have for their rows, if any has them."""
    form, parts = Form.of(data)
    found = (part.labels if isinstance(part, Frame) else labels_of(part) for part in parts)
    return shared_labels({f"{form.name_of(i)} of {label}": one for i, one in enumerate(found)})


def _is_missing(cells: Any) -> Any:
    cells = np.asarray(cells)
    if cells.dtype.kind in "fc":
        return ~np.isfinite(cells)
    return np.frompyfunc(lambda cell: cell is None or (cell != cell) is not False, 1, 1)(cells)


def _aligned(shape: tuple[int, ...], dtype: Any) -> Any:
    """Return an empty array at an address that JAX takes without a copy."""
    count, spare = math.prod(shape), _ALIGNMENT // dtype.itemsize if dtype.kind == "f" else 0
    room = np.empty(count + spare, dtype)
    first = -room.ctypes.data % _ALIGNMENT // dtype.itemsize if spare else 0
    return room[first : first + count].reshape(shape)


def _copied(rows: Any) -> Any:
    return rows.copy("F") if _is_by_columns(rows) else rows.copy()


def _by_rows(rows: Any) -> Any:
    return np.ascontiguousarray(rows) if isinstance(rows, np.ndarray) else rows


def _is_by_columns(rows: Any) -> bool:
    return type(rows) is np.ndarray and rows.ndim == 2 and rows.strides[0] == rows.itemsize


def _viewed(column: Any, start: int, stop: int) -> Any:
    if hasattr(column, "indptr"):
        return _sparse_view(column, start, min(stop, column.shape[0]))
    if type(rows := column[start:stop]) is not np.ndarray:
        return rows.copy()
    is_alike = rows.flags.c_contiguous or (_is_by_columns(rows) and len(rows) >= _FEW_ROWS)
    if not (is_alike and rows.dtype.kind in "biufc"):
        return _copied(rows)
    rows.setflags(write=False)
    return rows


def _sparse_view(matrix: Any, start: int, stop: int) -> Any:
    """Fill an empty matrix, since SciPy's slices and constructors would copy the entries."""
    rows = copy.copy(_blank(matrix.__class__, stop - start, matrix.shape[1]))
    first, last = matrix.indptr[start], matrix.indptr[stop]
    parts = matrix.data[first:last], matrix.indices[first:last], matrix.indptr[start : stop + 1]
    # A view that shows its base would be copied again by each transpose.
    rows.data, rows.indices, rows.indptr = (
        np.asarray(part.data.toreadonly()) for part in (*parts[:2], parts[2] - first)
    )
    return rows


@functools.lru_cache(maxsize=16)
def _blank(kind: type, rows: int, columns: int) -> Any:
    return kind((rows, columns))


def _picked(column: Any, index: IntArray) -> Any:
    if not isinstance(column, np.ndarray):
        return column[index]
    # `take` is the quicker, but it first copies the whole of an array in any other layout.
    if column.flags.c_contiguous:
        return column.take(index, 0)
    is_by_columns = column.ndim == 2 and column.flags.f_contiguous
    return np.ascontiguousarray(column.T.take(index, 1).T if is_by_columns else column[index])


def _is_lazy(data: Any) -> bool:
    return hasattr(data, "__dask_graph__") and hasattr(data, "numblocks")


def _stacked(parts: Sequence[Any], by_columns: bool) -> Any:
    if isinstance(parts[0], np.ndarray):
        shape = sum(map(len, parts)), *parts[0].shape[1:]
        room = np.empty(shape, np.result_type(*parts), "F" if by_columns else "C")
        return np.concatenate(parts, out=room)
    from scipy import sparse

    return type(parts[0])(sparse.vstack(parts))


def _as_column(data: Any, label: str) -> Any:
    if hasattr(data, "tocsr"):
        return data.tocsr()
    if isinstance(data, Frame):
        return data.values
    if hasattr(type(data), "filled") and (masked := np.argwhere(data.mask)).size:
        row, *column = masked[0].tolist()
        raise InputError(
            f"An array of {label} has masked entries, the first in row {row}"
            f"{f', column {column[0]}' if column else ''}, and fun would get the numbers under the "
            "mask. Leave those rows out, or choose their values with filled()."
        )
    try:
        column = data if _is_lazy(data) else np.asarray(data)
    except ValueError:
        raise InputError(
            f"The rows of {label} differ in shape. Give several arrays as a tuple, not a list."
        ) from None
    if column.ndim == 0:
        raise InputError(
            f"Expected arrays with the draws on axis 0 in {label}, but found a "
            f"{type(data).__name__}."
        )
    if column.size != column.size:
        raise InputError(f"The shape of {label} is unknown. Call compute_chunk_sizes() on it.")
    return column
