"""Fits on draws that follow the posteriors, against quadrature."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import vssframe as vf
from vssframe.cli import main
from vssframe_mixedlogit import Fit, MixedLogit
from vssframe_mixedlogit._estimation import (
    _maximum,
    _posteriors,
    _renewal,
    _search,
    _simulation_error,
    _strategy,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "situations"),
    [("normal", 3), ("normal", 150), ("lognormal", 20), ("triangular", 20), ("censored-normal", 9)],
)
def test_default_fit_is_the_exact_maximum_with_its_errors(plain, kind, situations):
    model, people = plain(random={"b": kind}), 1200 // max(situations, 12)
    table = model.simulate({"a": -1, "b": 0.3, "sd.b": 1.5}, people, situations)
    fit = MixedLogit(**model.arguments).fit(table, errors="hessian")
    grid = np.broadcast_to(np.linspace(-6, 6, 481)[:, None], (people, 481, 1))
    prior = special.log_softmax(-(grid[0, :, 0] ** 2) / 2)

    def exact(z):
        logs = model.draw_logs(table, fit.params + fit.std_errors * z, grid)
        return special.logsumexp(logs + prior, axis=1).sum()

    steps = 0.2 * np.eye(3)
    slope = np.array([exact(h) - exact(-h) for h in steps]) / 0.4
    bends = [
        [exact(g - h) + exact(h - g) - exact(g + h) - exact(-g - h) for g in steps] for h in steps
    ]
    covariance = np.linalg.inv(np.array(bends) / 0.16)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(exact(np.zeros(3)), abs=0.1)
    assert np.abs(covariance @ slope).max() < 0.05
    assert np.sqrt(np.diag(covariance)) == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_spread_over_seeds_is_the_reported_error_and_far_below_plain(simulate, columns):
    table, model = simulate(60, 40, deviations=(2, 3)), MixedLogit(**columns)
    fits = [model.fit(table, 128, seed) for seed in range(25)]
    spread = np.std([[*fit.params, fit.log_likelihood] for fit in fits], axis=0, ddof=1)
    reported = np.mean([[*fit.simulation_errors, fit.log_likelihood_error] for fit in fits], axis=0)
    assert (np.abs(np.log(spread / reported)) < np.log(1.6)).all()
    others = [model.fit(table, 128, seed, placement="population").params for seed in range(8)]
    assert (np.std(others, axis=0) > 10 * spread[:-1]).all()


def test_a_posterior_with_two_peaks(plain):
    """These choices are either random, at a small scale, or exact, at one rare ratio of tastes."""
    model = plain(fixed=[], random={"a": "lognormal", "b": "lognormal"}, correlated=True)
    params = {"a": 1.0, "b": 1.0, "chol.a.a": 1.5, "chol.b.a": 1.5, "chol.b.b": 0.7}
    table = pd.DataFrame({"situation": np.arange(32) // 4, "alt": list("wxyz") * 8, "person": 0})
    sign = np.repeat([1, -1] * 4, 4) * (table.alt == "w")
    table = table.assign(a=sign * np.repeat([7.0, 5.0] * 4, 4), b=-sign, chosen=table.alt == "w")
    table["available"] = (table.alt < "y").astype(int)
    draws, logs = model.on_grid(table, params)
    small_scale = special.softmax(logs[0])[draws[0, :, 0] < -1].sum()
    assert 0.02 < small_scale < 0.5
    found = [MixedLogit(**model.arguments).log_likelihood(table, params, seed=s) for s in range(30)]
    assert found == pytest.approx([special.logsumexp(logs)] * 30, abs=0.03)


@pytest.mark.slow
@given(power=st.integers(-6, 6), seed=st.integers(0, 99), wtp=st.booleans())
def test_params_repeat_the_log_likelihood_in_any_units(simulate, columns, power, seed, wtp):
    changes = {"random": {"b": "normal", "c": "lognormal"}, "wtp_space": "a" if wtp else None}
    table, model = simulate(40, 8), MixedLogit(**columns | changes)
    scaled = table.assign(a=table.a * 10.0**-power, c=table.c * 10.0**power)
    fit = model.fit(scaled, 32, seed)
    assert fit.placement == "posterior"
    again = model.log_likelihood(scaled, fit.params, 32, seed)
    assert again == pytest.approx(fit.log_likelihood, rel=1e-9)


@pytest.mark.parametrize("wtp_space", [None, "a"])
def test_conditional_means_in_the_users_units(plain, wtp_space):
    model = plain(random={"b": "normal", "c": "lognormal"}, wtp_space=wtp_space)
    truth = {"scale" if wtp_space else "a": 1, "b": 0.5, "c": 0, "sd.b": 1, "sd.c": 0.5}
    table = model.simulate(truth, 60, 12).eval("b = b * 100").eval("c = c / 10")
    fit, table = MixedLogit(**model.arguments).fit(table), table[table.person < 3]
    draws, logs = model.on_grid(table, fit.params)
    weights, found = special.softmax(logs, axis=1), fit.conditional(table)
    for name in "bc":
        taste = model.tastes(fit.params, draws)[name]
        mean = (weights * taste).sum(axis=1)
        deviation = np.sqrt((weights * taste**2).sum(axis=1) - mean**2)
        assert (abs(found[name] - mean) < 0.03 * deviation).all()
        assert found[f"sd.{name}"].values == pytest.approx(deviation, rel=0.03)


def test_draws_go_to_the_people_whose_error_matters(simulate, columns):
    table = simulate(300, 10)
    table["weight"] = np.where(table.person < 6, 200, 1)
    model = MixedLogit(**columns, weights="weight")
    fit = model.fit(table, "auto")
    assert fit.draws < fit.mean_draws < 2 * fit.draws
    assert model.fit(table.eval("weight = weight * 1e6"), "auto").notes == fit.notes
    even = model.fit(table, round(fit.mean_draws), placement="population")
    assert fit.log_likelihood_error < even.log_likelihood_error / 5


@pytest.mark.parametrize(
    ("changes", "draws", "expected"),
    [
        ({}, 32, "posterior"),
        ({}, "auto", "posterior"),
        ({}, 31, "population"),
        ({}, np.random.default_rng(0).normal(size=(40, 50, 2)), "population"),
        ({"panel": None}, 64, "population"),
        ({"random": {}}, 64, "population"),
    ],
)
def test_default_placement(simulate, columns, changes, draws, expected):
    fit = MixedLogit(**columns | changes).fit(simulate(40), draws)
    assert fit.placement == expected
    assert ("each person's posterior" in fit.summary()) == (expected == "posterior")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"placement": "posterio"}, "Unknown placement 'posterio'.*'posterior'"),
        ({"placement": True}, "Unknown placement True"),
        (
            {"placement": "posterior", "draws": np.zeros((5, 9, 2))},
            "array of draws is used as it is",
        ),
    ],
)
def test_bad_placement(simulate, columns, truth, options, message):
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**columns).fit(simulate(5), **options)
    with pytest.raises(vf.InputError, match=message):
        MixedLogit(**columns).log_likelihood(simulate(5), truth, **options)


@pytest.mark.parametrize(("panel", "placement"), [("person", "population"), (None, "posterior")])
def test_a_saved_fit_remembers_its_placement(simulate, columns, tmp_path, capsys, panel, placement):
    table, data, saved = simulate(60), tmp_path / "data.csv", tmp_path / "fit.json"
    table.to_csv(data, index=False)
    fit = MixedLogit(**columns | {"panel": panel}).fit(data, 64, placement=placement)
    fit.save(saved)
    again = Fit.load(saved).model.log_likelihood(table, fit.params, 64)
    assert again == pytest.approx(fit.log_likelihood, rel=1e-9)
    assert main(["logit", str(data), "--load", str(saved), "--at"]) == 0
    assert capsys.readouterr().out == f"Log-likelihood {fit.log_likelihood:.6f}\n"


@pytest.mark.parametrize("bad", [1e3, 1e154, 1e308])
def test_wild_parameters_give_no_good_value(simulate, columns, truth, bad):
    model = MixedLogit(**columns | {"random": {"b": "lognormal", "c": "normal"}})
    table = simulate(30)
    sane = model.log_likelihood(table, truth, 64)
    for name in truth.index:
        assert not model.log_likelihood(table, {**truth, name: bad}, 64) > sane


@pytest.mark.slow
@pytest.mark.parametrize(("size", "placement"), [(0.5, "population"), (3, "posterior")])
def test_single_choices_get_the_draws_that_reach_the_exact_maximum(plain, size, placement):
    """A taste that few people share, and a large attribute, leave plain draws little to go on."""
    model = plain(random={"b": "normal"}, panel=None)
    table = model.simulate({"a": -1, "b": 2 * size, "sd.b": size}, 1500, 1)
    estimator = MixedLogit(**model.arguments)
    fit = estimator.fit(table)
    exact = estimator.fit(table, 4096, 1, placement="posterior")
    assert exact.log_likelihood == pytest.approx(
        model.exact_logs(table, exact.params).sum(), abs=0.02
    )
    assert fit.placement == placement
    assert fit.draws <= 1024
    assert (abs(fit.params - exact.params) < 0.1 * exact.std_errors).all()
    assert estimator.log_likelihood(table, fit.params, fit.draws) == pytest.approx(
        fit.log_likelihood
    )


@pytest.mark.slow
def test_samples_of_many_people_change_no_result(simulate, columns, monkeypatch):
    table, model = simulate(9000, 3), MixedLogit(**columns)
    fit = model.fit(table, 128)
    for module in (_maximum, _posteriors, _simulation_error, _strategy):
        monkeypatch.setattr(module, "MANY_PEOPLE", 9000)
    monkeypatch.setattr(_search, "_PILOT_PEOPLE", 9000)
    whole = model.fit(table, 128)
    assert (abs(fit.params - whole.params) < 0.02 * whole.std_errors).all()
    assert fit.std_errors.values == pytest.approx(whole.std_errors.values, rel=0.01)
    assert fit.simulation_errors.values == pytest.approx(whole.simulation_errors.values, rel=0.15)
    assert fit.log_likelihood_error == pytest.approx(whole.log_likelihood_error, rel=0.1)


def test_a_placement_that_has_not_settled_is_no_success(simulate, columns, monkeypatch):
    monkeypatch.setattr(_renewal, "_MOST_RUNS", 1)
    table = simulate(30, 100, deviations=(3, 4))
    model = MixedLogit(**columns | {"random": dict.fromkeys("bc", "uniform")})
    fit = model.fit(table, 64, method=vf.compose("auto"))
    assert not fit.converged
    assert "still rose after the draws had been placed" in fit.message
