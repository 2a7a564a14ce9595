"""Polars, Arrow and Dask frames give what a pandas table gives."""

import pandas as pd
import pyarrow as pa
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit


def polars(table):
    pl = pytest.importorskip("polars")
    odd = pl.Series("odd", [object()] * len(table), dtype=pl.Object)
    return pl.from_pandas(table).with_columns(odd, pl.col("alt").cast(pl.Categorical))


def arrow(table):
    return pa.table(table).append_column("odd", pa.array([{"list": [1]}] * len(table)))


def dask(table):
    frame = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=3)
    return frame.assign(odd=frame.a.map(lambda _: 1 / 0, meta=("odd", object)))


FRAMES = {"polars": polars, "lazy": lambda t: polars(t).lazy(), "arrow": arrow, "dask": dask}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_method_takes_a_frame(columns, simulate, kind):
    table = simulate(30).rename(columns={"b": "B"})
    frame = FRAMES[kind](table)
    model = MixedLogit(**columns, where="alt != 'z'", shifts={"b": ["income"]})
    fit = model.fit(table, 32)
    assert model.fit(frame, 32).params.equals(fit.params)
    for method in (
        fit.predict,
        fit.shares,
        fit.conditional,
        lambda data: fit.elasticities(data, "a"),
        lambda data: fit.moments(data=data),
        lambda data: fit.willingness_to_pay("a", data=data),
        lambda data: pd.Series(model.log_likelihood(data, fit.params, 32)),
    ):
        assert method(frame).to_dict() == method(table).to_dict()
    with pytest.raises(vf.InputError, match="Did you mean 'weight'"):
        MixedLogit(**columns, weights="wieght").fit(frame)


def test_lazy_frame_that_fails(columns, simulate):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(simulate(5)).lazy().with_columns(a=pl.col("alt").cast(pl.Float64))
    with pytest.raises(vf.InputError, match="Cannot read the LazyFrame"):
        MixedLogit(**columns).fit(frame)
