"""Predictions, people's coefficients, the plot and the exported table."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import special, stats

import vssframe as vf
from vssframe_mixedlogit import MixedLogit

DRAWS = np.random.default_rng(5).normal(size=(40, 70, 2))
MODELS = {
    "normal": {"weights": "weight"},
    "labelled": {"constants": True, "person_variables": ["income"]},
    "shapes": {"random": {"b": "triangular", "c": "lognormal"}},
    "wtp": {"wtp_space": "a", "correlated": True},
    "shifts": {
        "random": {"b": "zero-bounded-triangular", "c": "lognormal"},
        "shifts": {"b": ["income"], "c": ["weight"]},
    },
}


@pytest.fixture(scope="module", params=MODELS)
def fitted(request, simulate, plain):
    model = plain(**MODELS[request.param])
    return model, MixedLogit(**model.arguments).fit(simulate(300), 64), simulate(40, seed=1)


@pytest.fixture(scope="module")
def fit(simulate, columns):
    return MixedLogit(**columns, constants=True).fit(simulate(), 64)


def test_probabilities_and_shares_need_no_choices(fitted):
    model, fit, new = fitted
    expected = pd.Series(model.probabilities(new, fit.params, DRAWS))
    shuffled = new.drop(columns="chosen").sample(frac=1, random_state=0)
    predicted = fit.predict(shuffled, DRAWS[shuffled.person.unique()])
    assert predicted.index.equals(shuffled.index)
    assert predicted.sort_index().values == pytest.approx(expected.values, abs=1e-13)
    weighted = (expected * new.get(model.arguments.get("weights"), 1)).groupby(new.alt).sum()
    assert fit.shares(new, DRAWS).to_dict() == pytest.approx((weighted / weighted.sum()).to_dict())
    many = np.random.default_rng(0).normal(size=(40, 4000, 2))
    assert fit.predict(new, 1024).values == pytest.approx(
        model.probabilities(new, fit.params, many), abs=0.03
    )


@pytest.mark.parametrize("attribute", ["a", "c"])
def test_elasticities_equal_differences_of_shares(fitted, attribute):
    _, fit, new = fitted
    table = fit.elasticities(new, attribute, DRAWS)
    for changed in "wxyz":
        low, high = (
            np.log(fit.shares(new.assign(**{attribute: new[attribute] * factor}), DRAWS))
            for factor in (np.exp(h * (new.alt == changed)) for h in (-1e-5, 1e-5))
        )
        assert table[changed].values == pytest.approx((high - low).values / 2e-5, abs=1e-7)


def test_conditional_coefficients_are_posterior_moments(fitted):
    model, fit, new = fitted
    people = fit.conditional(new.assign(person=39 - new.person), DRAWS).iloc[::-1]
    posterior = special.softmax(model.draw_logs(new, fit.params, DRAWS), axis=1)
    assert list(people.index) == list(range(39, -1, -1))
    for name in "bc":
        tastes = model.tastes(fit.params, DRAWS, new)[name]
        mean = (posterior * tastes).sum(axis=1)
        variance = (posterior * (tastes - mean[:, None]) ** 2).sum(axis=1)
        assert people[name].values == pytest.approx(mean)
        assert people[f"sd.{name}"].values == pytest.approx(variance**0.5)


def test_new_data_may_lack_an_alternative_but_not_add_one(fit, simulate):
    new = simulate(10).assign(available=1, a=1e4)
    shares = fit.shares(new[new.alt != "w"])
    assert (list(shares.index), shares.sum()) == (list("xyz"), pytest.approx(1))
    fewer = simulate().query("alt != 'z'").groupby("situation").filter(lambda s: s.chosen.any())
    assert -len(fewer) < fit.model.log_likelihood(fewer, fit.params) < 0
    with pytest.raises(vf.InputError, match="no coefficients for the alternative 'tram'"):
        fit.predict(new.replace({"alt": {"z": "tram"}}))
    with pytest.raises(vf.InputError, match="situation = 0 has no available"):
        fit.predict(new.assign(available=new.situation > 0))
    with pytest.raises(vf.InputError, match="'income' is not an attribute"):
        fit.elasticities(new, "income")


LAWS = {
    "normal": stats.norm,
    "lognormal": lambda m, s: stats.lognorm(s, scale=np.exp(m)),
    "uniform": lambda m, s: stats.uniform(m - s, 2 * s),
    "triangular": lambda m, s: stats.triang(0.5, m - s, 2 * s),
    "censored-normal": stats.norm,
    "zero-bounded-triangular": lambda m: stats.triang(0.5, 0, 2 * m),
}


@pytest.mark.parametrize("kind", LAWS)
def test_plot_draws_the_density(simulate, columns, tmp_path, kind):
    table = simulate().rename(columns={"c": "$\\oops$"})
    fit = MixedLogit(**columns | {"random": {"$\\oops$": kind}}).fit(table, 64)
    (axes,) = fit.plot(tmp_path / "tastes.svg" if kind == "normal" else None).axes
    x, density = axes.lines[0].get_data()
    assert density[1:-1] == pytest.approx(LAWS[kind](*fit.params[1:]).pdf(x[1:-1]), rel=0.01)
    assert kind != "normal" or "<svg" in (tmp_path / "tastes.svg").read_text(encoding="utf-8")


def test_exported_table_holds_the_numbers_and_names_stay_text(simulate, columns, tmp_path):
    name = "=1+2|<b>_%"
    fit = MixedLogit(**columns | {"fixed": [name]}).fit(simulate().rename(columns={"a": name}), 64)
    for suffix in ("csv", "tsv", "xlsx", "md", "tex"):
        fit.export(tmp_path / f"t.{suffix}")
    for read in (pd.read_csv(tmp_path / "t.csv"), pd.read_table(tmp_path / "t.tsv")):
        assert read.parameter[0] == f"'{name}"
        assert read.iloc[:, 1:].values == pytest.approx(fit.table().values, rel=1e-12)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert (sheet["A2"].value, sheet["A2"].data_type) == (name, "s")
    assert sheet["B2"].value == pytest.approx(fit.params[name])
    assert r"| =1+2\|\<b\>\_% |" in (tmp_path / "t.md").read_text(encoding="utf-8")
    assert r"\textless{}b\textgreater{}\_\% &" in (tmp_path / "t.tex").read_text(encoding="utf-8")


def test_export_marks_a_failed_fit_and_refuses_bad_paths(simulate, columns, tmp_path):
    fit = MixedLogit(**columns).fit(simulate(), 64, max_iter=1)
    fit.export(tmp_path / "t.csv")
    assert "NOT CONVERGED" in (tmp_path / "t.csv").read_text(encoding="utf-8")
    for path, message in (("t.doc", "must end in"), ("no/t.csv", "No such file")):
        with pytest.raises(vf.InputError, match=message):
            fit.export(tmp_path / path)
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_willingness_to_pay_asks_for_the_price_and_lists_the_candidates(simulate, plain):
    fit = MixedLogit(**plain().arguments).fit(simulate(100), 32)
    with pytest.raises(vf.InputError, match=r"Name the attribute that is the price.*\ba\b.*\bb\b"):
        fit.willingness_to_pay()
    assert list(fit.willingness_to_pay("a").index) == ["b", "c"]
