"""Cleaning text files and worksheets: titles above the header, and blank rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._names import folded

HEADER_SEARCH_ROWS = 100  # The rows among which a header is looked for.


def find_header(rows: Sequence[Sequence[object]], model: Specification) -> tuple[int, int]:
    """Return the most of the model's columns that any row names, and the first such row."""
    wanted, most, best = model.columns(), 0, 0
    for row, cells in enumerate(rows):
        if (hits := len(wanted & {folded(cell) for cell in cells if _may_be_name(cell)})) > most:
            most, best = hits, row
    return most, best


def _may_be_name(cell: object) -> bool:
    return cell != "" and not isinstance(cell, float)


def without_blank_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the rows that hold nothing but white space."""
    blank = np.arange(len(table))
    for k in np.argsort([kind.kind not in "iuf" for kind in table.dtypes], kind="stable"):
        cells = table.iloc[blank, k]
        empty = cells.isna()
        if cells.dtype.kind not in "iufb":
            empty |= cells.astype(str).str.strip() == ""
        blank = blank[empty.to_numpy()]
    return table.drop(index=table.index[blank]) if blank.size else table
