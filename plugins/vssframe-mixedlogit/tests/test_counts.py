"""Counts and shares of choosers as the choice column."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from vssframe import InputError
from vssframe_mixedlogit import MixedLogit

NAMES = {"choice": "sold", "alternative": "brand", "situation": "market"}


@pytest.fixture(scope="module")
def markets():
    rng = np.random.default_rng(0)
    price, taste = 2 * rng.normal(size=(40, 3)), rng.normal(-1, 1, (40, 25, 1))
    sold = rng.multinomial(1, special.softmax(taste * price[:, None], axis=2)).sum(axis=1)
    market, brand = np.divmod(np.arange(120), 3)
    return pd.DataFrame(
        {"market": market, "brand": brand, "price": price.ravel(), "sold": sold.ravel()}
    )


def expanded(markets):
    picks = markets.loc[markets.index.repeat(markets.sold), ["market", "brand"]]
    rows = picks.reset_index(drop=True).reset_index().merge(markets, on="market")
    return rows.assign(
        sold=rows.brand_x == rows.brand_y,
        brand=rows.brand_y,
        town=rows.market,
        market=rows["index"],
    )


@pytest.mark.parametrize(
    "model",
    [
        {"fixed": ["price"]},
        {"random": {"price": "normal"}},
        {"random": {"price": "normal"}, "panel": "town"},
    ],
)
def test_counts_fit_as_the_expanded_data(markets, model):
    estimator = MixedLogit(**NAMES, **model, constants=True)
    fit, each = (
        estimator.fit(data, 2048)
        for data in (markets.assign(town=markets.market), expanded(markets))
    )
    assert (abs(fit.params - each.params) < 0.05 * each.std_errors).all()
    assert fit.std_errors.values == pytest.approx(each.std_errors.values, rel=0.01)
    assert (fit.bic, fit.null_log_likelihood) == pytest.approx(
        (each.bic, each.null_log_likelihood), abs=0.5
    )
    assert "counts, of 1,000 in all" in fit.notes[0]


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_have_the_errors_of_their_markets(markets, whole):
    model, data = MixedLogit(**NAMES, fixed=["price"]), markets.assign(sold=markets.sold + 0.0)
    data["sold"] += data.brand == 0
    counted = model.fit(data, errors="robust")
    fit = model.fit(data.assign(sold=data.sold * whole / 26))
    assert fit.errors == "robust"
    assert fit.table().values == pytest.approx(counted.table().values, rel=1e-4)


@pytest.mark.parametrize("whole", [1, 25])
def test_where_keeps_those_who_chose_among_the_rest(markets, whole):
    rest = markets.query("brand > 0").assign(
        total=lambda t: t.groupby("market").sold.transform("sum")
    )
    expected = rest.assign(sold=rest.sold / rest.total.clip(1) ** (whole > 1))
    fit = MixedLogit(**NAMES, fixed=["price"], where="brand > 0").fit(
        markets.assign(sold=markets.sold / whole)
    )
    assert fit.table().values == pytest.approx(
        MixedLogit(**NAMES, fixed=["price"]).fit(expected).table().values
    )


def test_wide_counts(markets):
    wide = markets.pivot(index="market", columns="brand")
    wide.columns = [f"{name}_{brand}" for name, brand in wide.columns]
    fit = MixedLogit(choice="sold", alternatives=[0, 1, 2], fixed=["price"]).fit(wide)
    assert fit.table().equals(MixedLogit(**NAMES, fixed=["price"]).fit(markets).table())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.sold.where(t.index != 4, -1), "0 or more, but row 4 has '-1'"),
        (lambda t: t.sold.where(t.index != 4), "Write 0 where nobody chose it"),
        (lambda t: 100 * (t.groupby("market").price.rank() == 1), "with 0 and 100"),
        (lambda t: t.sold / 40, "add up to 0.625"),
        (lambda t: t.groupby("market").price.rank(), "ranks=True"),
        (lambda t: 1 + (t.groupby("market").price.rank() == 1), "marks the choices with 1 and 2"),
        (lambda t: (t.groupby("market").price.rank() == 1) * (1 + (t.market == 3)), "needs 0/1"),
    ],
)
def test_what_is_neither_is_refused(markets, change, message):
    with pytest.raises(InputError, match=message):
        MixedLogit(**NAMES, fixed=["price"]).fit(markets.assign(sold=change(markets)))
