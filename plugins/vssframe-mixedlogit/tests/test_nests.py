"""Nests and scales, and what every kind of model predicts, against the model in NumPy."""

import json

import numpy as np
import pandas as pd
import pytest

import vssframe as vf
from vssframe.cli import main
from vssframe_mixedlogit import Fit, MixedLogit

FIXED = {"fixed": ["a", "b", "c"], "random": {}}
TASTES = {"a": -1, "b": 0.5, "c": 1}
NESTS = {"nests": {"n": ["w", "x"]}}
MODELS = {
    "nests": (FIXED | NESTS, TASTES | {"lambda.n": 0.4}),
    "scales": (FIXED | {"scales": "source"}, TASTES | {"scale.source.1": 2, "scale.source.2": 0.5}),
    "mixed nests": (NESTS, TASTES | {"lambda.n": 0.5, "sd.b": 0.8, "sd.c": 1}),
    "everything": (
        NESTS
        | {"fixed": ["b", "c"], "random": {}, "scales": "source", "wtp_space": "a"}
        | {"classes": 2, "common": ["a", "c"], "weights": "weight"},
        {"scale": 1, "c": 1, "b.class1": 1, "b.class2": -1, "membership.class2": -0.6}
        | {"lambda.n": 0.6, "scale.source.1": 1.5, "scale.source.2": 0.7},
    ),
}


@pytest.fixture(scope="module", params=MODELS)
def fitted(request, plain):
    changes, truth = MODELS[request.param]
    model = plain(**changes)
    table = model.simulate(truth, 250, 8)
    fit = MixedLogit(**model.arguments).fit(table, starts=4 if "classes" in changes else None)
    draws = np.random.default_rng(0).normal(size=(250, 4, len(model.arguments["random"])))
    return model, table, fit, draws, pd.Series(truth)


def test_known_parameters_are_recovered(fitted):
    *_, fit, _, truth = fitted
    assert fit.converged
    assert (abs(fit.params - truth) / fit.std_errors).max(skipna=False) < 3
    assert "outside" not in fit.summary()


def test_predictions_elasticities_and_their_errors(fitted, tmp_path):
    model, table, fit, draws, _ = fitted
    table, draws = table[table.person < 20], draws[:20]
    fit.save(tmp_path / "fit.json")
    fit, weights = Fit.load(tmp_path / "fit.json"), table.weight ** ("weights" in model.arguments)

    def shares(params, factor=1):
        changed = table.assign(b=table.b.where(table.alt != "x", table.b * factor))
        totals = (weights * model.probabilities(changed, params, draws)).groupby(table.alt).sum()
        return totals.to_numpy() / totals.sum()

    def elasticities(params):
        return np.log(shares(params, 1.001) / shares(params, 1 / 1.001)) / np.log(1.001**2)

    assert fit.predict(table, draws).values == pytest.approx(
        model.probabilities(table, fit.params, draws)
    )
    found = (
        fit.shares(table, draws, errors=True),
        fit.elasticities(table, "b", draws, errors=True).xs("x", level=1),
    )
    for table_of, function in zip(found, (shares, elasticities), strict=True):
        steps = 1e-5 * np.eye(fit.params.size)
        slopes = (
            np.array([function(fit.params + h) - function(fit.params - h) for h in steps]) / 2e-5
        )
        errors = np.sqrt(np.diag(slopes.T @ fit.covariance.values @ slopes))
        assert (
            pytest.approx(np.array([function(fit.params), errors]), rel=1e-3) == table_of.values.T
        )


def test_logsums(fitted):
    model, table, fit, draws, _ = fitted
    person = table.person.to_numpy()[::4]
    expected = sum(
        model.log_probabilities(table, own, draws)[1].mean(axis=1) * np.exp(prior)[person]
        for own, prior in model.classes(table, fit.params)
    )
    found = fit.logsums(table, draws)
    assert found.values == pytest.approx(expected)
    assert found.index.names == ["person", "situation"]


def test_the_problem_has_the_fits_maximum(fitted):
    _, table, fit, _, _ = fitted
    problem = fit.model.problem(table, 256)
    result = vf.minimize(problem, (fit.params + 0.1)[::-1], seed=3)
    assert result.success
    assert problem.x0.index.equals(fit.params.index)
    assert (abs(result.params - fit.params) / fit.std_errors).max() < (0.5 if fit.draws else 0.01)
    value = fit.model.log_likelihood(table, result.params, 256, 3, placement="population")
    assert -result.fun * 250 * fit.weight_unit == pytest.approx(value)


def test_a_lambda_outside_utility_theory_is_named(plain):
    model = plain(**FIXED, **NESTS)
    fit = MixedLogit(**model.arguments).fit(model.simulate(TASTES | {"lambda.n": 2}, 200))
    assert fit.converged
    assert any("lambda.n is" in note and "outside (0, 1]" in note for note in fit.notes)


def test_the_command_and_a_model_file(plain, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = plain(**MODELS["everything"][0])
    model.simulate(MODELS["everything"][1], 100, 8).to_csv("choices.csv", index=False)
    keys = {k: v for k, v in model.arguments.items() if k not in ("random", "nests")}
    lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
    (tmp_path / "model.toml").write_text("\n".join([*lines, 'nests = {n = ["w", "x"]}']))
    options = ["logit", "choices.csv", "--model", "model.toml", "--starts", "4", "--json"]
    more = "--nests n=w,x --classes 2 --shares --elasticities b --with-errors --compare-classes"
    found = []
    for extra in ([], [*more.split(), "--logsums", "sums.csv", "--conditional", "people.csv"]):
        assert main(options + extra) == 0
        found.append(json.loads(capsys.readouterr().out))
    fit = MixedLogit(**model.arguments).fit("choices.csv", starts=4)
    assert found[0]["params"] == found[1]["params"] == fit.params.to_dict()
    assert found[1]["shares"] == fit.shares("choices.csv", errors=True).to_dict("index")
    assert found[1]["numbers_of_classes"]["2"]["bic"] == pytest.approx(fit.bic)
    assert pd.read_csv("sums.csv").logsum.values == pytest.approx(fit.logsums("choices.csv").values)
    assert set(pd.read_csv("people.csv")["class"]) == {1, 2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nests": ["w", "x"]}, "nests must map names to alternatives"),
        ({"nests": {"n": "wx"}}, "list of two or more"),
        ({"nests": {"n": ["w", "v"]}}, "'v', which is no alternative"),
        ({"nests": {"n": ["w", "x"], "m": ["x", "y"]}}, "'x' twice"),
        ({"nests": {"n": list("wxyz")}}, "holds all the alternatives"),
        (NESTS | {"held": {"lambda.n": 0}}, "utilities are divided by it"),
        (NESTS | {"alternative": None}, "nests need labels"),
        (NESTS | {"ranks": True}, "without nests"),
        ({"common": ["lambda"]}, "has no nests"),
        ({"scales": "alt"}, "must be the same throughout a situation"),
    ],
)
def test_bad_arguments(simulate, columns, changes, message):
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**columns | changes).fit(simulate(20))
