"""Finding a column by its name, and reading it as labels, flags or numbers.

Letter case and spacing in a header do not matter. A failure names the column or row at fault.
"""

import re
from collections.abc import Iterable, Sequence
from typing import cast

import attrs
import numpy as np
import pandas as pd

from vssframe import InputError
from vssframe.plugin import Array, BoolArray, IntArray, suggest
from vssframe_mixedlogit._specification._names import folded, text_of

_FLAGS = {"true": 1, "yes": 1, "false": 0, "no": 0}
_NO_NUMBER = {"", "na", "n/a", "nan", "."}
_DIGITS = re.compile(r"(\d{1,40})")


class Names:
    """A header, for looking names up."""

    def __init__(self, header: Iterable[object]) -> None:
        self.cells = [str(cell) for cell in header]
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for i, cell in enumerate(self.cells):
            self._exact.setdefault(cell, []).append(i)
            self._loose.setdefault(folded(cell), []).append(i)

    def positions(self, names: Sequence[str]) -> list[int]:
        """Return where the header has one of `names`: exactly, or failing that once folded."""
        exact = {i for name in names for i in self._exact.get(name, ())}
        return sorted(exact or {i for name in names for i in self._loose.get(folded(name), ())})

    def position(self, name: str) -> int | None:
        """Return where the one column that `name` means is, if there is any."""
        found = self.positions([name])
        if len(found) > 1:
            raise InputError(f"The data has {len(found)} columns named {name!r}.")
        return found[0] if found else None


def positions(header: Iterable[object], names: Sequence[str]) -> list[int]:
    """Look names up once: see `Names`."""
    return Names(header).positions(names)


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """Return the one column that `name` means."""
    names = Names(table.columns)
    if (position := names.position(name)) is None:
        hint = suggest(name, filter(None, names.cells))
        raise InputError(f"The data has no column {name!r}. {hint}")
    return table.iloc[:, position]


@attrs.frozen(eq=False)
class Labels:
    """A column's distinct `values` in natural order, and each row's position among them."""

    codes: IntArray
    values: pd.Index

    def texts(self) -> list[str]:
        """Return the values as text."""
        return [text_of(value) for value in self.values]


def natural_sort_key(text: str) -> tuple[Sequence[str | int], str]:
    """Order "p2" before "p10", and whole numbers as numbers."""
    if re.fullmatch(r"-\d{1,40}", text):
        return ["", int(text), ""], text
    return [int(part) if i % 2 else part for i, part in enumerate(_DIGITS.split(text))], text


def distinct(column: pd.Series) -> tuple[IntArray, pd.Index]:
    """Return each row's position among a column's values, or -1 for a blank, and those values."""
    size = len(column)
    # pandas compares Python's texts only up to a NUL, unless one is missing.
    if column.dtype == object or getattr(column.dtype, "storage", None) == "python":
        column = column.reset_index(drop=True).reindex(pd.RangeIndex(size + 1))
    try:
        codes, values = column.factorize()
    except TypeError:
        raise InputError(f"Column {column.name!r} holds lists or the like, not values.") from None
    return codes[:size].astype(np.int64), cast(pd.Index, values)


def text_codes(column: pd.Series) -> tuple[IntArray, list[str]]:
    """Return each row's position among a column's texts in natural order, or -1 for a blank."""
    codes, values = distinct(column)
    texts = [text_of(value) for value in values.tolist()]
    ordered = sorted(set(texts) - {""}, key=natural_sort_key)
    rank = {text: i for i, text in enumerate(ordered)}
    return np.array([*(rank.get(text, -1) for text in texts), -1])[codes], ordered


def labels(column: pd.Series) -> Labels:
    """Read labels of any kind. Their codes do not depend on the order of the rows."""
    if column.dtype.kind in "iu":
        codes, values = distinct(column)
        refuse_rows(column, codes < 0, "a label")
        order = values.argsort()
        return Labels(np.argsort(order)[codes], values[order])
    codes = text_codes(column)[0]
    refuse_rows(column, codes < 0, "a label")
    return Labels(codes, pd.Index(column.iloc[np.unique(codes, return_index=True)[1]]))


def flag_codes(column: pd.Series) -> IntArray:
    """Return 1 for a true entry, 0 for a false one, and -1 for anything else."""
    codes, values = distinct(column)
    read = (number(str(value).replace(",", ".")) for value in values)
    return np.array([*(int(flag) if flag in (0, 1) else -1 for flag in read), -1])[codes]


def flags(column: pd.Series) -> BoolArray:
    """Read a column of 0/1, true/false or yes/no."""
    codes = flag_codes(column)
    refuse_rows(column, codes < 0, "0/1, true/false or yes/no")
    return codes.astype(bool)


def numbers(column: pd.Series) -> Array:
    """Read a column of numbers, with NaN for whatever else it holds."""
    if column.dtype.kind in "fiub":
        return column.to_numpy(np.float64, na_value=np.nan)
    codes, values = distinct(column)
    return np.array([*map(number, values.tolist()), np.nan])[codes]


def blanks(column: pd.Series) -> BoolArray:
    """Mark the empty cells. Among numbers, so are those that R, SAS or Stata write for them."""
    if column.dtype.kind in "fiub":
        return np.isnan(numbers(column))  # To Arrow, NaN is not missing.
    codes, texts = text_codes(column)
    empty = np.array([text.lower() in _NO_NUMBER for text in texts], dtype=bool)
    if np.isnan(np.array([number(text) for text in texts])[~empty]).any():
        return np.asarray(codes < 0)
    return np.append(empty, True)[codes]


def refuse_non_numbers(column: pd.Series, bad: BoolArray, for_blanks: str = "") -> None:
    """Raise for rows that hold no finite number, with advice that suits what they hold."""
    if column.dtype.kind in "mMc":
        raise InputError(f"Column {column.name!r} holds {column.dtype} values, not real numbers.")
    empty = blanks(column)
    advice = for_blanks if empty[bad.argmax()] else ""
    if not empty[bad.argmax()] and np.isnan(numbers(column)[~empty]).mean() > 0.5:
        advice = " If it holds categories, name it in categorical. An expression can only compare"
        advice += " it with a 'text'."
    refuse_rows(column, bad, "a finite number", advice)


def number(value: object) -> float:
    """Read one cell as a number, or NaN."""
    text = str(value).strip().lower().replace("\N{MINUS SIGN}", "-")
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return float(_FLAGS.get(text, np.nan))


def refuse_rows(column: pd.Series, bad: BoolArray, expected: str, advice: str = "") -> None:
    """Raise if any row is `bad`, naming the first."""
    if (rows := np.flatnonzero(bad)).size:
        value = column.iloc[rows[0]]
        found = "a missing value" if pd.isna(value) or value == "" else repr(str(value))
        more = f" Rows at fault: {rows.size:,} of {column.size:,}." if rows.size > 1 else ""
        raise InputError(
            f"Column {column.name!r} needs {expected}, but row {column.index[rows[0]]} has "
            f"{found}.{more}{advice}"
        )
