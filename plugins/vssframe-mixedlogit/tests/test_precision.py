"""Expressions compare single-precision numbers and long identifiers as pandas does."""

import numpy as np
import pandas as pd
import pytest

from vssframe_mixedlogit import MixedLogit
from vssframe_mixedlogit._data._rows import rows_of

ID = 12345678901234567
SHARES = pd.DataFrame({"x": [0.05, 0.1, 0.3, 0.7], "y": [0.1, 0.1, 0.3, 0.3]}, dtype="float32")
SHARES = SHARES.assign(double=[0.05, 0.1, 0.3, 0.75], n=[1, 2, 3, 4])
IDS = pd.DataFrame({"x": ID + np.arange(-1, 3), "y": ID + np.array([0, 0, 2, 1])})
IDS = IDS.assign(n=[1, 2, 3, 4])


def kept(data, where, **more):
    model = MixedLogit(choice="c", alternatives=["p", "q"], fixed=["n"], where=where, **more)
    return rows_of(data, model._specification).table.n.astype(int).tolist()


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "category"])
def test_single_precision(dtype):
    truths = {
        "x <= 0.1": lambda x, t: x <= 0.1,
        "0.3 == x": lambda x, t: x == 0.3,
        "0.1 < x <= 0.3": lambda x, t: (x > 0.1) & (x <= 0.3),
        "x in (0.1, 0.7, 2)": lambda x, t: (x == 0.1) | (x == 0.7),
        "x not in (0.1, 'none')": lambda x, t: x != 0.1,
        "-x >= -1 / 10": lambda x, t: -x >= -1 / 10,
        "x * 100 <= 10": lambda x, t: x * 100 <= 10,
        "x - 0.1 <= 0": lambda x, t: x - 0.1 <= 0,
        "x * (n > 1) == 0.3": lambda x, t: x * (t.n > 1) == 0.3,
        "(x if n < 4 else 0.3) == 0.3": lambda x, t: x.where(t.n < 4, t.y) == 0.3,
        "max(x, y) == 0.1": lambda x, t: np.maximum(x, t.y) == 0.1,
        "x == y": lambda x, t: x == t.y,
        "x <= double": lambda x, t: x <= t.double,
    }
    for where, truth in truths.items():
        expected = SHARES.n[truth(SHARES.x, SHARES)].tolist()
        assert kept(SHARES.astype({"x": dtype}), where) == expected, where


def with_blank(table):
    """Add a row whose identifiers are missing, which makes doubles of them in plain pandas."""
    return table.astype("Int64").reindex(range(5)).fillna({"n": 5})


def stored(name, write):
    return lambda table, folder: write(with_blank(table), folder / name) or folder / name


def arrow(table):
    import pyarrow as pa

    return pa.table(with_blank(table)).replace_schema_metadata()


def parquet(table, folder):
    import pyarrow.parquet as pq

    pq.write_table(arrow(table), folder / "t.parquet")
    return folder / "t.parquet"


HOLDERS = {
    kind: lambda table, _, kind=kind: table.astype({"x": kind})
    for kind in ("int64", "uint64", "int64[pyarrow]", "category", "object", "str")
}
HOLDERS |= {"nullable": lambda table, _: with_blank(table), "arrow": lambda table, _: arrow(table)}
HOLDERS |= {"csv": stored("t.csv", pd.DataFrame.to_csv), "parquet": parquet}


@pytest.mark.parametrize("holder", HOLDERS)
def test_long_identifiers(holder, tmp_path):
    truths = {
        f"x == {ID}": lambda x, y: x == ID,
        f"x != {ID}": lambda x, y: x != ID,
        f"{ID - 1} < x <= {ID + 1}": lambda x, y: (x > ID - 1) & (x <= ID + 1),
        f"x in ({ID}, {ID + 2}, 0.5)": lambda x, y: x.isin([ID, ID + 2]),
        f"-x in (-{ID},)": lambda x, y: x == ID,
        "x == y": lambda x, y: x == y,
        "x < y": lambda x, y: x < y,
        "x % 2": lambda x, y: x % 2 != 0,
        "x - y == 1": lambda x, y: x - y == 1,
        f"x == {ID // 100} * 10 ** 2 + 67": lambda x, y: x == ID,
        f"(x if n > 1 else y) == {ID}": lambda x, y: x.where(IDS.n > 1, y) == ID,
    }
    data = HOLDERS[holder](IDS, tmp_path)
    for where, truth in truths.items():
        expected = IDS.n[truth(IDS.x, IDS.y)].tolist()
        assert kept(data, f"not missing(x) and ({where})") == expected, where


def test_derived_columns_keep_their_type():
    assert kept(SHARES, "same <= 0.1", derived={"same": "abs(x)"}) == [1, 2]
    assert kept(IDS, f"next == {ID}", derived={"next": "x + 1"}) == [1]
    largest = IDS.assign(x=np.uint64(2**64 - 1) - np.arange(4, dtype="uint64"))
    assert kept(largest, f"next == {2**64}", derived={"next": "x + 1"}) == [1]
