"""Shifted and zero-bounded tastes, fitted. `test_kernel` checks their derivatives."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import vssframe as vf
from vssframe_mixedlogit import MixedLogit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "spread"), [("negative-lognormal", {"sd.b": 0.6}), ("zero-bounded-triangular", {})]
)
def test_fit_is_the_exact_maximum_in_any_units(plain, kind, spread):
    model = plain(random={"b": kind}, shifts={"b": ["income"]})
    truth = pd.Series({"a": -1.0, "b": -0.8, "b.income": 0.3} | spread)
    table = model.simulate(truth, 150, 10)
    fit = MixedLogit(**model.arguments).fit(table, 128)
    assert fit.converged
    assert (abs(fit.params - truth) < 3 * fit.std_errors).all()
    middle = model.exact_logs(table, fit.params).sum()
    assert fit.log_likelihood == pytest.approx(middle, abs=0.2)
    step = fit.covariance["b.income"] / fit.std_errors["b.income"]
    ends = [model.exact_logs(table, fit.params + s * step).sum() for s in (-1, 1)]
    assert middle - np.array(ends) == pytest.approx([0.5, 0.5], abs=0.1)

    years = table.assign(income=2020 + 2 * table.income)
    raw = MixedLogit(**model.arguments).fit(years, 128)
    change = pd.DataFrame(np.eye(len(truth)), truth.index, truth.index)
    change.loc[["b", "b.income"], "b.income"] = -1010, 0.5
    assert raw.params.values == pytest.approx(change @ fit.params, rel=1e-4)
    assert raw.covariance.values == pytest.approx(
        (change @ fit.covariance @ change.T).values, rel=1e-3
    )
    assert raw.result.jac == pytest.approx(np.linalg.solve(change.T, fit.result.jac), abs=1e-6)
    assert raw.moments().values[:, :2] == pytest.approx(fit.moments().values[:, :2], rel=1e-3)
    assert raw.model.log_likelihood(years, raw.params, 128) == pytest.approx(raw.log_likelihood)


@pytest.mark.parametrize("name", ["b", "b.weight"])
def test_holding_a_location_or_a_shift_at_its_estimate_moves_nothing(simulate, columns, name):
    model, table = columns | {"shifts": {"b": ["weight"], "c": ["weight"]}}, simulate()
    free = MixedLogit(**model).fit(table, 32, placement="population")
    held = MixedLogit(**model, held={name: free.params[name]}).fit(
        table, 32, placement="population"
    )
    assert held.params.values == pytest.approx(free.params.values, abs=1e-3)
    rest = free.params.index.drop(name)
    information = pd.DataFrame(np.linalg.inv(free.classical_covariance), *free.covariance.axes)
    expected = np.linalg.inv(information.loc[rest, rest])
    assert held.classical_covariance.loc[rest, rest].values == pytest.approx(expected, abs=1e-4)


def test_a_shift_of_a_normal_coefficient_is_an_interaction(simulate, columns):
    table = simulate()
    fit = MixedLogit(**columns, shifts={"b": ["income"]}).fit(table, 64, placement="population")
    other = MixedLogit(**columns | {"fixed": ["a", "b.income"]}, derived={"b.income": "b * income"})
    other = other.fit(table, 64, placement="population")
    pd.testing.assert_frame_equal(fit.table(), other.table().loc[fit.params.index], atol=2e-3)
    found, expected = (each.elasticities(table, "b").values for each in (fit, other))
    assert found == pytest.approx(expected, abs=1e-4)


def test_moments_and_willingness_to_pay_are_the_average_persons(simulate, columns):
    random = {"a": "negative-lognormal", "b": "zero-bounded-triangular"}
    model = columns | {"fixed": ["c"], "random": random, "weights": "weight"}
    table = simulate()
    fit = MixedLogit(**model, shifts={"a": ["income"], "b": ["income"]}).fit(table, 64)
    people, b = table.groupby("person").first(), fit.params
    for data, income in (
        (None, np.average(people.income, weights=people.weight)),
        (table.assign(income=2).drop(columns=["chosen", "weight"]), 2),
    ):
        price = stats.lognorm(b["sd.a"], scale=np.exp(b["a"] + b["a.income"] * income))
        taste = stats.triang(0.5, 0, 2 * (b["b"] + b["b.income"] * income))
        expected = [-price.mean(), price.std(), taste.mean(), taste.std()]
        assert fit.moments(data=data).estimate.values == pytest.approx(expected)
        pay = fit.willingness_to_pay("a", data=data)
        assert pay.estimate["b"] == pytest.approx(taste.mean() * price.expect(lambda p: 1 / p))
    assert set(pay.statistic) == {"mean for the average person"}
    assert "own moments for the average person" in fit.summary()


@pytest.mark.parametrize(
    ("shifts", "message"),
    [
        ({"b": ["a"]}, "'a' must be the same throughout a person's rows"),
        ({"d": ["income"]}, "'d', which is no coefficient"),
        ({"b": "income"}, r"such as \['income'\]"),
        (["income"], "shifts must map"),
        ({"b": ["one"]}, "cannot identify 'b.one'"),
        ({"b": ["income", "twice"]}, "cannot identify 'b.income', 'b.twice'"),
    ],
)
def test_faulty_shifts(simulate, columns, shifts, message):
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**columns, shifts=shifts).fit(simulate(20).eval("one = 1\ntwice = 2 * income"))
