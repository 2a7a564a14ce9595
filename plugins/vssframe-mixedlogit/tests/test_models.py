"""Every kind of model, fitted to choices simulated from known parameters."""

import numpy as np
import pandas as pd
import pytest

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

BASIC = {"a": -1.0, "b": 0.5, "c": 1.0, "sd.b": 0.8, "sd.c": 1.2}
KINDS = ["normal", "lognormal", "negative-lognormal", "uniform", "triangular", "censored-normal"]
CHOLESKY = {"chol.b.b": 0.8, "chol.c.b": -0.6, "chol.c.c": 0.7}
MODELS = {
    **{k: ({"random": {"b": k, "c": "normal"}}, BASIC | {"sd.b": 1.3}) for k in KINDS[3:]},
    **{k: ({"random": {"b": k, "c": "normal"}}, BASIC | {"b": -0.3}) for k in KINDS[:3]},
    "plain": ({"fixed": ["a", "b"], "random": {}}, {"a": -1.0, "b": 0.5}),
    "correlated": (
        {"random": {"b": "normal", "c": "lognormal"}, "correlated": True},
        {"a": -1.0, "b": 0.5, "c": -0.2} | CHOLESKY,
    ),
    "wtp": ({"wtp_space": "a"}, {"scale": 1.5, "b": 0.5, "c": 1.0, "sd.b": 0.8, "sd.c": 1.2}),
    "wtp random scale": (
        {"fixed": ["c"], "random": {"a": "lognormal", "b": "normal"}, "wtp_space": "a"},
        {"c": 1.0, "scale": 0.2, "b": -0.5, "sd.scale": 0.6, "sd.b": 0.8},
    ),
    "labelled": (
        {"constants": True, "person_variables": ["income"], "random": {"asc.z": "normal"}},
        {"a": -1.0, "asc.x": 0.4, "asc.y": -0.5}
        | {"income.x": 0.3, "income.y": 0.0, "income.z": -0.6, "asc.z": 0.2, "sd.asc.z": 1.1},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_known_parameters_are_recovered(plain, name):
    changes, truth = MODELS[name]
    model = plain(**changes)
    fit = MixedLogit(**model.arguments).fit(model.simulate(truth, 1500, 8), draws=256)
    assert fit.converged
    assert list(fit.params.index) == list(truth)
    assert (abs(fit.params - pd.Series(truth)) < 3.5 * fit.std_errors).all()
    assert (fit.std_errors < 0.2).all()


@pytest.mark.parametrize("name", MODELS)
def test_units_only_rescale_and_params_reproduce_the_likelihood(plain, name):
    changes, truth = MODELS[name]
    model = plain(**changes)
    table, estimator = model.simulate(truth, 200, 8), MixedLogit(**model.arguments)
    draws = np.random.default_rng(0).normal(size=(200, 70, len(model.arguments["random"])))
    scaled = table.assign(a=table.a * 1e4, b=table.b * 1e-4, income=table.income * 1e4)
    fits = [estimator.fit(data, draws) for data in (table, scaled)]
    for fit, data in zip(fits, (table, scaled), strict=True):
        expected = model.log_likelihood(data, fit.params, draws)
        assert fit.converged
        assert fit.log_likelihood == pytest.approx(expected, rel=1e-11)
        assert estimator.log_likelihood(data, fit.params, draws) == pytest.approx(expected, 1e-11)
    assert fits[1].log_likelihood == pytest.approx(fits[0].log_likelihood, abs=1e-5)
    if "a" in truth:
        assert fits[1].table().loc["a", "estimate":"std_error"].values == pytest.approx(
            fits[0].table().loc["a", "estimate":"std_error"].values / 1e4, rel=1e-4
        )


def test_plain_logit_is_the_same_in_either_space(simulate, columns):
    arguments = columns | {"fixed": ["a", "b", "c"], "random": {}}
    ratios = MixedLogit(**arguments).fit(simulate()).willingness_to_pay("a")
    direct = MixedLogit(**arguments, wtp_space="a").fit(simulate())
    wanted = ["estimate", "std_error"]
    assert direct.table().loc[["b", "c"], wanted].values == pytest.approx(
        ratios[wanted].values, rel=1e-3
    )
    assert direct.willingness_to_pay()[wanted].values == pytest.approx(ratios[wanted].values, 1e-3)


def test_constants_alone_are_the_logs_of_the_odds():
    table = pd.DataFrame({"mode": ["bus"] * 10 + ["car"] * 30 + ["rail"] * 20})
    model = MixedLogit(choice="mode", alternatives=["bus", "car", "rail"], constants=True)
    fit = model.fit(table)
    assert fit.params.to_dict() == pytest.approx(
        {"asc.car": np.log(3), "asc.rail": np.log(2)}, 1e-4
    )
    assert fit.std_errors["asc.car"] == pytest.approx((1 / 10 + 1 / 30) ** 0.5, rel=1e-4)
    assert fit.null_log_likelihood == pytest.approx(-60 * np.log(3))


def test_whole_weights_equal_repeated_people(simulate, columns):
    table, draws = simulate(), np.random.default_rng(0).normal(size=(150, 40, 2))
    table.loc[table.person < 5, "weight"] = 0
    weighted = MixedLogit(**columns, weights="weight").fit(table, draws, errors="hessian")
    copies = pd.concat(table[table.weight > n].assign(copy=n) for n in range(3))
    order = copies.drop_duplicates(["copy", "person"]).person.to_numpy()
    repeated = MixedLogit(**columns).fit(
        copies.assign(person=copies.person + 1000 * copies["copy"]), draws[order], errors="hessian"
    )
    assert weighted.log_likelihood == pytest.approx(repeated.log_likelihood)
    assert (weighted.aic, weighted.bic) == pytest.approx((repeated.aic, repeated.bic))
    assert weighted.params.values == pytest.approx(repeated.params.values, abs=2e-4)
    assert weighted.std_errors.values == pytest.approx(repeated.std_errors.values, rel=1e-3)


def test_held_parameters_stay_and_the_rest_are_optimal(simulate, columns, plain):
    table, draws = simulate(), np.random.default_rng(0).normal(size=(150, 40, 2))
    held = {"a": -0.7, "sd.c": 0.0}
    fit = MixedLogit(**columns, held=held).fit(table, draws, start={"a": 5})
    assert fit.params[list(held)].to_dict() == held
    assert list(fit.std_errors.dropna().index) == ["b", "c", "sd.b"]
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)
    assert fit.summary().count("held") == 2
    for step in np.vstack((np.eye(5), -np.eye(5)))[[1, 2, 3, 6, 7, 8]]:
        assert plain().log_likelihood(table, fit.params + 1e-3 * step, draws) < fit.log_likelihood


def test_a_held_coefficient_may_be_collinear(simulate, columns):
    table = simulate().assign(again=lambda t: t.a)
    model = MixedLogit(**columns | {"fixed": ["a", "again"]}, held={"again": 2})
    expected = MixedLogit(**columns).fit(table, 64).params["a"] - 2
    assert model.fit(table, 64).params["a"] == pytest.approx(expected, abs=1e-3)


def test_unavailable_rows_equal_absent_ones(simulate, columns):
    table = simulate()
    absent = MixedLogit(**columns | {"available": None}).fit(table[table.available == 1], 64)
    marked = table.astype({"a": object})
    marked.loc[table.available == 0, ["a", "b"]] = ["n/a", np.nan]
    assert MixedLogit(**columns).fit(marked, 64).table().equals(absent.table())


@pytest.mark.slow
def test_lognormal_of_the_wrong_sign_is_reported(simulate, columns):
    fit = MixedLogit(**columns | {"fixed": ["b", "c"], "random": {"a": "lognormal"}}).fit(
        simulate()
    )
    assert not fit.converged
    assert "'a' tends to zero" in fit.message


def test_a_price_that_attracts_is_pointed_out(simulate, columns):
    model, table = MixedLogit(**columns, wtp_space="a"), simulate()
    fit = model.fit(table.assign(a=-table.a), 256)
    assert fit.params["scale"] == pytest.approx(-model.fit(table, 256).params["scale"], abs=0.02)
    assert "scale is negative" in fit.summary()


def test_naming_a_component_of_auto_gives_the_same_fit(simulate, columns):
    model, table = MixedLogit(**columns), simulate()
    auto = model.fit(table, draws=128)
    for slot in ("direction", "step_rule", "sample_scheduler", "stopping_test"):
        solver = vf.compose(**{slot: auto.result.solver[slot]["name"]})
        named = model.fit(table, draws=128, method=solver)
        assert (named.params.tolist(), named.result.cost) == (
            auto.params.tolist(),
            auto.result.cost,
        )


def test_another_direction_changes_that_slot_alone(simulate, columns):
    model, table = MixedLogit(**columns), simulate()
    auto, other = (model.fit(table, method=m) for m in ("auto", vf.compose(direction="lbfgs")))
    assert other.result.solver["direction"]["name"] == "lbfgs"
    assert other.result.solver | {"direction": None} == auto.result.solver | {"direction": None}
    assert (abs(other.params - auto.params) < 0.05 * auto.std_errors).all()
