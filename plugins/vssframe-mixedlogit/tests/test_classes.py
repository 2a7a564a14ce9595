"""Latent classes: their estimates, order, shares and reports, against the model in NumPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

from vssframe import InputError
from vssframe_mixedlogit import Fit, MixedLogit

MODEL = {
    "fixed": ["a", "b", "c"],
    "random": {},
    "classes": 2,
    "membership": ["income"],
    "common": ["a"],
}
TRUTH = {"a": -1, "b.class1": 1.5, "c.class1": 0.2, "b.class2": -0.8, "c.class2": 1.2}
TRUTH |= {"membership.class2": -0.8, "membership.income.class2": 1.0}


def no_draws(table):
    return np.zeros((table.person.nunique(), 1, 0))


@pytest.fixture(scope="module")
def fitted(plain):
    model = plain(**MODEL, weights="weight")
    table = model.simulate(TRUTH, 300, 8)
    return model, table, MixedLogit(**model.arguments).fit(table)


def test_it_is_the_maximum_with_the_sandwich_by_person(fitted):
    model, table, fit = fitted
    weights = table.groupby("person").weight.first().to_numpy()

    def logs(x):
        return weights * model.person_logs(table, dict(zip(TRUTH, x, strict=True)), no_draws(table))

    def scores(x):
        return np.array([logs(x + h) - logs(x - h) for h in 1e-4 * np.eye(x.size)]) / 2e-4

    assert fit.params.index.tolist() == list(TRUTH)
    x = fit.params.to_numpy()
    bread = np.linalg.inv(optimize.approx_fprime(x, lambda x: -scores(x).sum(axis=1), 1e-5))
    assert fit.log_likelihood == pytest.approx(logs(x).sum())
    assert bread @ scores(x).sum(axis=1) == pytest.approx(0, abs=1e-3)
    assert fit.covariance.values == pytest.approx(bread @ np.cov(scores(x)) @ bread * 300, abs=2e-5)
    assert (abs(fit.params - pd.Series(TRUTH)) < 3 * fit.std_errors).all()


def test_shares_and_posteriors(fitted):
    model, table, fit = fitted
    people = table.groupby("person").first()

    def share(p):
        utility = p["membership.class2"] + p["membership.income.class2"] * people.income
        return np.average(special.expit(utility), weights=people.weight)

    expected = fit.table(share).iloc[0]
    assert fit.class_shares.loc["class2"].values == pytest.approx(expected.values[:2], rel=1e-5)
    posteriors = special.softmax(model.class_logs(table, fit.params, no_draws(table)), axis=0).T
    found = fit.conditional(table)
    assert found[["class1", "class2"]].values == pytest.approx(posteriors)
    assert (found["class"] == posteriors.argmax(axis=1) + 1).all()
    assert found.b.values == pytest.approx(posteriors @ fit.params[["b.class1", "b.class2"]])


def test_willingness_to_pay_by_class(fitted):
    fit = fitted[2]
    table = fit.willingness_to_pay("a")
    assert table.index.tolist() == ["b.class1", "c.class1", "b.class2", "c.class2"]
    assert table.estimate.values == pytest.approx(-fit.params[table.index].values / fit.params["a"])
    assert table["median"].values == pytest.approx(table.estimate.values)


def test_the_order_of_the_classes_is_that_of_their_size(fitted):
    model, table, fit = fitted
    swapped = {"b.class1": -1, "c.class1": 1, "b.class2": 1, "c.class2": 0, "a": -1}
    swapped |= {"membership.class2": 1, "membership.income.class2": -1}
    estimator = MixedLogit(**model.arguments)
    for other in (estimator.fit(table, start=swapped), estimator.fit(table, seed=1, starts=5)):
        assert other.params.values == pytest.approx(fit.params.values, abs=1e-3)
    held = MixedLogit(**model.arguments, held={"b.class1": -0.8}).fit(table, starts=8)
    assert held.params["c.class1"] > 1
    assert held.class_shares.share["class1"] < 0.5


def test_bic_finds_the_number_of_classes(fitted):
    model, table, fit = fitted
    criteria = MixedLogit(**model.arguments | {"classes": 3}).compare_classes(table, starts=8)
    assert criteria.parameters.tolist() == [3, 7, 11]
    assert criteria.bic.idxmin() == 2
    assert criteria.bic[2] == pytest.approx(fit.bic)
    with pytest.raises(InputError, match="compare_classes"):
        fit.likelihood_ratio_test(
            MixedLogit(**model.arguments | {"classes": 1, "membership": [], "common": []}).fit(
                table
            )
        )


@pytest.mark.slow
def test_random_tastes_within_classes(plain, tmp_path):
    model = plain(fixed=["a"], random={"b": "normal"}, classes=2)
    truth = {"a.class1": -2, "b.class1": 1, "sd.b.class1": 1, "a.class2": 0.5, "b.class2": -1}
    table = model.simulate(truth | {"sd.b.class2": 0.6, "membership.class2": -0.5}, 200, 10)
    estimator = MixedLogit(**model.arguments)
    fit = estimator.fit(table, starts=8)
    assert (
        abs(fit.params - pd.Series(truth)).dropna() < 3 * fit.std_errors[list(truth)].sort_index()
    ).all()
    assert fit.log_likelihood == pytest.approx(model.exact_logs(table, fit.params).sum(), abs=0.2)
    assert estimator.log_likelihood(table, fit.params, fit.draws) == pytest.approx(
        fit.log_likelihood
    )
    assert fit.moments().estimate["sd.b.class2"] == pytest.approx(fit.params["sd.b.class2"])
    assert len(fit.plot().axes) == 2
    fit.save(tmp_path / "fit.json")
    assert Fit.load(tmp_path / "fit.json").summary() == fit.summary()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"classes": 0}, "classes must be a whole number of 1 or more"),
        ({"classes": 10**6}, "at most 100"),
        ({"classes": 1}, "no effect unless classes"),
        ({"common": ["d"]}, "common names 'd'"),
        ({"common": ["a", "b", "c"]}, "classes cannot differ"),
        ({"membership": ["a"]}, "must be the same throughout a person's rows"),
        ({"membership": ["one"], "derived": {"one": "1"}}, "out of membership"),
        ({"fixed": [], "random": dict.fromkeys("ab", "normal"), "correlated": True}, "Either all"),
    ],
)
def test_bad_arguments(fitted, changes, message):
    with pytest.raises(InputError, match=message):
        MixedLogit(**fitted[0].arguments | changes).fit(fitted[1])
