"""Polars, Arrow and Dask frames as pandas tables."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from narwhals.dependencies import is_dask_dataframe

from vssframe import InputError
from vssframe_mixedlogit._specification._arguments import Specification
from vssframe_mixedlogit._specification._names import folded


def as_pandas(data: Any, model: Specification) -> pd.DataFrame:
    """Compute and convert the model's columns. The others are blank, and kept for their names."""
    kind = type(data).__name__
    try:
        names, table = _computed(data, model.columns())
    except InputError:
        raise
    except Exception as error:  # A lazy frame fails in its own library's ways.
        raise InputError(f"Cannot read the {kind}: {str(error).strip()}") from error
    blank = pd.Categorical.from_codes(np.full(len(table), -1, np.int8), pd.RangeIndex(0))
    columns = {name: table[name].array if name in table else blank for name in names}
    return pd.DataFrame(columns, table.index, copy=False)


def _computed(data: Any, wanted: set[str]) -> tuple[list[Any], pd.DataFrame]:
    def used(names: list[Any]) -> list[Any]:
        # Without any of its columns, the model will say which it needs.
        return [name for name in names if folded(name) in wanted] or names[:1]

    if is_dask_dataframe(data):  # Its parts are pandas tables, and narwhals is giving it up.
        return list(data.columns), data[used(list(data.columns))].compute()
    frame = nw.from_native(data, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise InputError(
            "data must be a pandas, Polars, Arrow or Dask frame, or a path, not a "
            f"{type(data).__name__}."
        )
    names = frame.collect_schema().names()
    frame = frame.select(used(names))
    eager = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    table = eager.to_pandas()
    for name, kind in eager.schema.items():
        if kind.is_integer() and table[name].dtype.kind == "f":  # A null made doubles of them.
            table[name] = np.array(eager[name].to_list(), dtype=object)
    return names, table
