"""Rankings, beside the probability of a ranking written from its definition."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

TRUTH = pd.Series({"a": -1.0, "b": 0.5, "sd.b": 1.0})
MODEL = {"choice": "rank", "ranks": True, "fixed": ["a"], "random": {"b": "normal"}}
LONG = MODEL | {"alternative": "alt", "situation": "person", "available": "open"}


@pytest.fixture(scope="module")
def table():
    rng, rows = np.random.default_rng(0), np.arange(4 * 400)
    table = pd.DataFrame(rng.normal(size=(rows.size, 2)), columns=["a", "b"]).assign(
        person=rows // 4, alt=np.tile(list("wxyz"), 400), open=rng.random(rows.size) < 0.9
    )
    taste = rng.normal(TRUTH["b"], TRUTH["sd.b"], 400)[table.person]
    utility = TRUTH["a"] * table.a + taste * table.b + rng.gumbel(size=rows.size)
    return table.assign(rank=utility.where(table.open).groupby(table.person).rank(ascending=False))


def defined(table, draws, places):
    tastes = (TRUTH["b"] + TRUTH["sd.b"] * draws[..., 0])[:, None]
    a, b, rank = (table[name].to_numpy().reshape(-1, 4, 1) for name in ("a", "b", "rank"))
    odds, chance = np.exp(TRUTH["a"] * a + tastes * b), 1.0
    for place in range(1, places + 1):
        best, rest = ((odds * among).sum(axis=1) for among in (rank == place, rank >= place))
        chance = chance * np.divide(best, rest, out=np.ones_like(best), where=rest > 0)
    return np.log(chance.mean(axis=1)).sum()


@pytest.mark.parametrize(("places", "others"), [(4, None), (2, None), (2, 0), (1, 2), (2, 3)])
def test_full_and_partial_rankings_in_both_layouts(table, places, others):
    draws = np.random.default_rng(1).normal(size=(400, 20, 1))
    expected = pytest.approx(defined(table, draws, places))
    told = table.assign(rank=table["rank"].mask(table["rank"] > places, others))
    shuffled = told.sample(frac=1, random_state=0)
    order = shuffled.person.unique()
    assert MixedLogit(**LONG).log_likelihood(shuffled, TRUTH, draws[order]) == expected
    wide = told.pivot(index="person", columns="alt")
    wide.columns = wide.columns.map(".".join)
    model = MixedLogit(**MODEL, alternatives=list("wxyz"), available="open")
    assert model.log_likelihood(wide, TRUTH, draws) == expected


def test_fit_recovers_the_tastes_and_predicts_the_first_place(table):
    fit = MixedLogit(**LONG).fit(table, 64)
    assert (abs(fit.params - TRUTH) < 3 * fit.std_errors).all()
    assert fit.summary().startswith("Mixed logit: 400 rankings")
    sizes = table.groupby("person").open.sum()
    assert fit.null_log_likelihood == pytest.approx(-special.gammaln(sizes + 1).sum())
    assert fit.model.log_likelihood(table, fit.params, 64) == pytest.approx(fit.log_likelihood)
    first = (table["rank"] == 1).groupby(table.alt).mean()
    assert fit.shares(table.drop(columns="rank")).values == pytest.approx(first.values, abs=0.05)


def test_where_may_leave_gaps_in_a_ranking(table):
    told = table.assign(rank=table["rank"].where(table["rank"] <= 2))
    kept = told[told.alt != "w"].assign(rank=lambda t: t.groupby("person")["rank"].rank())
    kept = kept[kept.groupby("person")["rank"].transform("count") > 0]
    model = LONG | {"fixed": ["a", "b"], "random": {}}
    fit = MixedLogit(**model, where="alt != 'w'").fit(told)
    assert fit.params.equals(MixedLogit(**model).fit(kept).params)


@pytest.mark.parametrize(
    ("ranks", "message"),
    [
        ([1, 1, 2, 3], r"person = 0 has the ranks \(1, 1, 2, 3\). Only the last place"),
        ([1, 2, 2, None], "Only the last place"),
        ([1, None, None, 4], "without gaps"),
        ([0, 0, 0, 0], "needs a best alternative"),
        ([2, 2, 2, 2], "needs a best alternative"),
        ([1, 2.5, 3, 4], "needs a rank .* row 1 has '2.5'"),
        ([1, -2, 3, 4], "needs a rank"),
        ([1, "second", 3, 4], "needs a rank"),
    ],
)
def test_faulty_ranking(table, ranks, message):
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**LONG).fit(table[:4].assign(rank=ranks, open=1))


def test_an_unavailable_alternative_has_no_rank(table):
    with pytest.raises(vf.InputError, match="ranked alternative that is unavailable: 'z'"):
        MixedLogit(**LONG).fit(table[:4].assign(rank=[1, 2, 3, 4], open=[1, 1, 1, 0]))
