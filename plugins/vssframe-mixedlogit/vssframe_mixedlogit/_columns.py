"""Reading one column of a table as labels, flags or numbers, or naming the row that prevents it."""

from collections.abc import Iterable

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, suggest

_FLAGS = {"1": True, "1.0": True, "true": True, "yes": True}
_FLAGS |= {"0": False, "0.0": False, "false": False, "no": False}


@attrs.frozen
class Layout:
    """The names of the columns that give a long table its structure."""

    choice: str
    alternative: str
    situation: str
    panel: str | None
    available: str | None


def require_columns(table: pd.DataFrame, names: Iterable[str]) -> None:
    """Raise unless the table has rows, and each name exactly once."""
    present = list(table.columns)
    for name in names:
        if name not in present:
            raise InputError(f"The data has no column {name!r}. {suggest(name, map(str, present))}")
        if present.count(name) > 1:
            raise InputError(f"The data has {present.count(name)} columns named {name!r}.")
    if table.empty:
        raise InputError("The data has no rows.")


def labels(table: pd.DataFrame, name: str) -> IntArray:
    """Return a code for each label, counting in order of first appearance."""
    codes = table[name].factorize()[0].astype(np.int64)
    _refuse(table, name, codes < 0, "a label")
    return codes


def flags(table: pd.DataFrame, name: str) -> BoolArray:
    """Read a column of 0/1, true/false or yes/no."""
    codes, values = table[name].factorize()
    meanings = [_FLAGS.get(str(value).strip().lower()) for value in values]
    unknown = np.array([*(meaning is None for meaning in meanings), True])
    _refuse(table, name, unknown[codes], "0/1, true/false or yes/no")
    return np.array(meanings, dtype=bool).take(codes)


def numbers(table: pd.DataFrame, name: str, needed: BoolArray) -> Array:
    """Read a column of numbers, which must be finite in the rows that are `needed`."""
    column = table[name]
    if column.dtype.kind in "mMc":
        raise InputError(f"Column {name!r} holds {column.dtype} values, not real numbers.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    _refuse(table, name, needed & ~np.isfinite(values), "a finite number")
    return values


def _refuse(table: pd.DataFrame, name: str, bad: BoolArray, expected: str) -> None:
    if (rows := np.flatnonzero(bad)).size:
        value = table[name].iloc[rows[0]]
        found = "a missing value" if pd.isna(value) else repr(str(value))
        more = f" {rows.size - 1:,} more rows are at fault." if rows.size > 1 else ""
        raise InputError(
            f"Column {name!r} needs {expected}, but row {table.index[rows[0]]} has {found}.{more}"
        )
